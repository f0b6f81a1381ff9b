// The address holds a page's name and all its state, so that any view can be sent to a colleague.
import { address } from "./api.js";

export function place() {
  const [, name, search] = location.hash.match(/^#?([^?]*)\??(.*)/);
  return { name, query: Object.fromEntries(new URLSearchParams(search)) };
}

// Changes the address without leaving the page.
export function remember(changes, { name = place().name, state = history.state } = {}) {
  history.replaceState(state, "", `#${address(name, { ...place().query, ...changes })}`);
  dispatchEvent(new Event("remembered"));
}

export const refresh = () => dispatchEvent(new Event("hashchange"));

export function go(name, query) {
  const target = `#${address(name, query)}`;
  if (target === location.hash) refresh();
  else location.hash = target;
}

// The entity, instrument and day last looked at, which the menu takes to the next page.
const carried = () => JSON.parse(sessionStorage.carried ?? "{}");

export function noteCarried(names, query) {
  const now = carried();
  for (const name of names) {
    if (name === "from") now.day = query.from === query.to ? query.from?.slice(0, 10) : undefined;
    else now[name] = query[name];
  }
  sessionStorage.carried = JSON.stringify(now);
}

export function carriedTo(names) {
  const { day, ...others } = carried();
  const all = { ...others, day, from: day };
  const query = Object.fromEntries(names.map((name) => [name, all[name]]));
  return names.includes("from") ? { ...query, to: day } : query;
}
