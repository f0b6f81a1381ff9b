// Navigation. A page is a function of the address's query that yields its parts in turn.
import { address, call, get, onHub, session } from "./api.js";
import { button, h, link, panel, problem, quiet } from "./dom.js";
import { field, form, tidied } from "./forms.js";
import { FORMER_NAMES, menuFor } from "./menu.js";
import { carriedTo, noteCarried, place, remember } from "./place.js";
import { searchBox } from "./search-box.js";
import { noteRow, returnToRow } from "./tables.js";

const [main, header, nav, footer, menu] = ["main", "header", "nav", "footer", ".menu"].map((name) =>
  document.querySelector(name),
);
const prefersDark = matchMedia("(prefers-color-scheme: dark)");
let leaving = new AbortController();
let current;

async function* signIn() {
  const methods = await get("/console/sign-in-methods");
  const enter = async (values) => {
    session.current = await call("POST", "/console/session", values);
    start();
  };
  const key = h("input", { name: "key", type: "password", required: true, autocomplete: "off" });
  const help = quiet(
    "The hub's operator decides who may sign in. New to the tape? Read ",
    link("how to access it", "access"),
    ".",
  );
  yield quiet("Order books, trading activity and the consolidated tape under MiFIR.");
  const href = onHub(address("/auth/login", { next: location.hash }));
  const ways = [
    methods.provider && h("p", h("a.primary", { href }, "Sign in through your organisation")),
    methods.key && form("Sign in", enter, field("Key", key)),
  ];
  yield h("div.narrow", panel(null, ways, help));
  if (!methods.provider) key.focus();
}

function drawMenu() {
  noteCarried(current.carries, place().query);
  const entry = ({ name, title, carries }) => {
    const href = name === "api" ? onHub("/docs") : `#${address(name, carriedTo(carries))}`;
    return h("a", { href, ariaCurrent: name === current.name ? "page" : null }, title);
  };
  const groups = menuFor(session.current).map(({ title, pages }) =>
    h("div", h("h2", title), pages.filter((page) => !page.isUnlisted).map(entry)),
  );
  // In place where it can be, or a click that is under way would be lost.
  const [old, made] = [nav, h("div", groups)].map((node) => [...node.querySelectorAll("a")]);
  if (old.length !== made.length) return nav.replaceChildren(...groups);
  for (const [n, { href, ariaCurrent }] of made.entries())
    Object.assign(old[n], { href, ariaCurrent });
}

function switchTheme() {
  const isDark = localStorage.theme ? localStorage.theme === "dark" : prefersDark.matches;
  document.documentElement.dataset.theme = localStorage.theme = isDark ? "light" : "dark";
  dispatchEvent(new Event("themed"));
}

async function signOut() {
  sessionStorage.clear();
  await call("DELETE", "/console/session").finally(() => location.assign(onHub("/")));
}

function start() {
  const who = session.current;
  const about = who && [
    who.group && who.name,
    who.role,
    who.country,
    ...who.entities,
    who.pseudonyms_only && "pseudonyms only",
  ];
  footer.replaceChildren(
    quiet(who ? about.filter(Boolean).join(" · ") : h("a", { href: onHub("/") }, "Sign in")),
    h("div.row", button("Theme", switchTheme), who && button("Sign out", signOut)),
  );
  if (who && who.role !== "subscriber") header.replaceChildren(searchBox());
  show();
}

// An entity that the key cannot read would otherwise look like one with nothing to report.
async function* withinScope(page, query, tools) {
  const { entity } = query;
  if (entity && page.ofEntities) {
    const { items } = await get("/v1/search", { kind: "entity", q: entity, most: 100 });
    const known = items.find((hit) => hit.value === entity);
    const others = [" ", link("Show every entity", page.name), " · ", link("Requests", "requests")];
    if (!known)
      return yield h(
        "p.notice",
        `${entity} is not an entity with a key or data that this key may read.`,
        others,
      );
    if (known.under_request) {
      const words = `This key reads ${entity} only under a request: the order events of its instruments and days, and no reports, totals or gaps.`;
      yield h("p.notice", words, others);
      if (page.ofEntities !== "or granted") return;
    }
  }
  yield* page.show(query, tools);
}

async function show() {
  leaving.abort();
  leaving = new AbortController();
  const { signal } = leaving;
  const asked = FORMER_NAMES[place().name] ?? place().name;
  const pages = menuFor(session.current).flatMap((group) => group.pages);
  const named = pages.find((page) => page.name === asked);
  current = named ?? (session.current ? pages[0] : { title: "Sign in", show: signIn, carries: [] });
  document.title = `${current.title} · mifir-hub`;
  main.replaceChildren(h("h1", current.title));
  if (session.current && !named) {
    const missing = new Error(
      `There is no page “${asked}” for this key, so this is its first page.`,
    );
    if (asked) main.append(problem(missing));
    history.replaceState(null, "", `#${current.name}`);
  }
  if (current.name) remember({}, { name: current.name });
  else drawMenu();
  menu.ariaExpanded = "false";
  main.ariaBusy = "true";
  main.focus({ preventScroll: true });
  scrollTo(0, 0);
  const { row: _, ...query } = tidied(Object.entries(place().query));
  // A page that has been left must not write to the address of the next.
  const keep = (changes) => signal.aborted || remember(changes);
  try {
    for await (const part of withinScope(current, query, { signal, keep })) {
      if (signal.aborted) return;
      main.append(part);
    }
  } catch (error) {
    if (!signal.aborted) main.append(problem(error));
  }
  if (signal.aborted) return;
  main.ariaBusy = "false";
  returnToRow();
}

document.documentElement.dataset.theme = localStorage.theme ?? "";
history.scrollRestoration = "manual";
session.current = await get("/console/session").catch(() => null);
addEventListener("hashchange", show);
addEventListener("remembered", drawMenu);
prefersDark.onchange = () => dispatchEvent(new Event("themed"));
main.addEventListener("click", noteRow);
menu.onclick = () => {
  menu.ariaExpanded = String(menu.ariaExpanded !== "true");
};
nav.onclick = () => {
  menu.ariaExpanded = "false";
};
start();
