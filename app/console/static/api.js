// The hub's own API, called with the session cookie.

export const session = { current: null };

// A path of the hub as a full address, with the prefix of any proxy in front of it.
export const onHub = (path) => new URL(`..${path}`, import.meta.url).href;

export function address(path, parameters = {}) {
  const given = Object.entries(parameters).filter(([, value]) => value !== "" && value != null);
  const query = String(new URLSearchParams(given)).replaceAll("%3A", ":");
  return query ? `${path}?${query}` : path;
}

export const csrf = () => ({ "X-CSRF-Token": session.current?.csrf_token ?? "" });

function send(method, path, body) {
  const isJson = body !== undefined && !(body instanceof Blob || body instanceof FormData);
  return fetch(onHub(path), {
    method,
    headers: { ...csrf(), ...(isJson && { "Content-Type": "application/json" }) },
    body: isJson ? JSON.stringify(body) : body,
  }).catch(() => {
    throw new Error("The hub cannot be reached. Check your connection and try again.");
  });
}

async function refusalIn(response) {
  const problem = await response.json().catch(() => null);
  if (problem?.code === "unauthenticated" && session.current) location.reload();
  return new Error(problem?.detail ?? `The hub answered ${response.status}.`);
}

export async function call(method, path, body) {
  const response = await send(method, path, body);
  if (response.ok) return response.status === 204 ? null : response.json();
  throw await refusalIn(response);
}

export const get = (path, parameters) => call("GET", address(path, parameters));

// Saves an answer that is one file. A refusal becomes an error that says why.
export async function saveFile(path, parameters) {
  const response = await send("GET", address(path, parameters));
  if (!response.ok) throw await refusalIn(response);
  const download = response.headers.get("Content-Disposition").match(/filename="(.*)"/)[1];
  const href = URL.createObjectURL(await response.blob());
  Object.assign(document.createElement("a"), { href, download }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

// A browser drops downloads that start in a burst.
const PAUSE_BETWEEN_FILES = 300;
const pause = (milliseconds) => new Promise((resume) => setTimeout(resume, milliseconds));
let nextTurn = Promise.resolve();

async function save(href) {
  await nextTurn;
  Object.assign(document.createElement("a"), { href, download: "" }).click();
  nextTurn = pause(PAUSE_BETWEEN_FILES);
}

// The browser saves each page itself, as it arrives. A HEAD comes first, because a refusal would
// otherwise show only as a failed download. Returns the files' names: none if nothing matches.
export async function download(path, parameters) {
  const names = [];
  for (let page = address(path, parameters); page; ) {
    const { ok, status, headers } = await send("HEAD", page);
    if (status === 204 && !names.length) break;
    if (status === 204) throw new Error("A page is missing from the export. Download it again.");
    if (!ok) {
      const refusal = await send("GET", page);
      const problem = refusal.ok ? await refusal.body.cancel() : await refusal.json();
      throw new Error(problem?.detail ?? `The hub answered ${status}. Try again.`);
    }
    const following = headers.get("Link")?.match(/\?[^>]*/)[0];
    // Or a report that arrived meanwhile could make this page overlap the next.
    const pinned = following && !names.length && headers.get("Ledger-Position");
    const href = onHub(pinned ? address(path, { ...parameters, as_of: pinned }) : page);
    await save(href);
    names.push(headers.get("Content-Disposition").match(/filename="(.*)"/)[1]);
    page = following && path + following;
  }
  return names;
}
