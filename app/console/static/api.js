// The hub's own API, called with the session cookie.

export const session = { current: null };

export function address(path, parameters = {}) {
  const given = Object.entries(parameters).filter(([, value]) => value !== "" && value != null);
  return given.length ? `${path}?${new URLSearchParams(given)}` : path;
}

export const csrf = () => ({ "X-CSRF-Token": session.current?.csrf_token ?? "" });

export async function call(method, path, body) {
  const isJson = body !== undefined && !(body instanceof Blob);
  const response = await fetch(path, {
    method,
    headers: { ...csrf(), ...(isJson && { "Content-Type": "application/json" }) },
    body: isJson ? JSON.stringify(body) : body,
  }).catch(() => {
    throw new Error("The hub cannot be reached. Check your connection and try again.");
  });
  const reply = response.status === 204 ? null : await response.json().catch(() => null);
  if (reply?.code === "unauthenticated" && session.current) location.reload();
  if (!response.ok) throw new Error(reply?.detail ?? `The hub answered ${response.status}.`);
  return reply;
}

export const get = (path, parameters) => call("GET", address(path, parameters));

// Hands the file to the browser, which streams it to disk, once it is known that there is one.
export async function download(path, parameters) {
  const url = address(path, parameters);
  const probe = await fetch(url);
  if (probe.status === 204) throw new Error("Nothing matches, so there is no file to download.");
  if (!probe.ok) throw new Error((await probe.json()).detail);
  await probe.body.cancel();
  if (probe.headers.has("Link")) throw new Error("This takes several pages. Choose the zip format.");
  Object.assign(document.createElement("a"), { href: url, download: "" }).click();
}
