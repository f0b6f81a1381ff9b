// Navigation. A page is a function of the address's query that yields its parts in turn.
import { address, call, get, onHub, session } from "./api.js";
import { button, h, link, panel, problem, quiet } from "./dom.js";
import { field, form, tidied } from "./forms.js";
import { FORMER_NAMES, menuFor, pageNamed } from "./menu.js";
import { loadNames } from "./names.js";
import { carriedTo, noteCarried, place, remember } from "./place.js";
import { searchBox } from "./search-box.js";
import { noteRow, returnToRow } from "./tables.js";

const [main, header, nav, footer, menu] = ["main", "header", "nav", "footer", ".menu"].map((name) =>
  document.querySelector(name),
);
const tabs = h("nav.row.tabs", { ariaLabel: "Pages of this section" });
const prefersDark = matchMedia("(prefers-color-scheme: dark)");
let leaving = new AbortController();
let current;

async function* signIn() {
  const methods = await get("/console/sign-in-methods");
  const enter = async (values) => {
    session.current = await call("POST", "/console/session", values);
    await start();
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

// Changes the links in place where it can, or a click that is under way would be lost.
function setLinks(holder, links) {
  const old = [...holder.children];
  const words = (nodes) => nodes.map((node) => node.textContent).join();
  if (words(old) !== words(links)) return holder.replaceChildren(...links);
  for (const [n, { href, ariaCurrent }] of links.entries())
    Object.assign(old[n], { href, ariaCurrent });
}

function drawMenu() {
  noteCarried(current.carries, place().query);
  const entry = (title, { name, carries }, isCurrent) => {
    const href = name === "api" ? onHub("/docs") : `#${address(name, carriedTo(carries))}`;
    return h("a", { href, ariaCurrent: isCurrent ? "page" : null }, title);
  };
  const sections = menuFor(session.current);
  const siblings = sections.find(({ pages }) => pages.includes(current))?.pages ?? [];
  setLinks(
    nav,
    sections.map(({ title, pages }) => entry(title, pages[0], pages === siblings)),
  );
  setLinks(
    tabs,
    siblings.map((page) => entry(page.title, page, page === current)),
  );
  tabs.hidden = siblings.length < 2;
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

async function start() {
  const who = session.current;
  if (who) await loadNames();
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
        `${entity} is not an entity that you may read, or it has neither a key nor data.`,
        others,
      );
    if (known.under_request) {
      const words = `You may read ${entity} only under a request. That covers the order events of the requested instruments and days, but no reports, totals or gaps.`;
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
  const [first] = menuFor(session.current)[0].pages;
  const named = pageNamed(asked, session.current);
  current = named ?? (session.current ? first : { title: "Sign in", show: signIn, carries: [] });
  document.title = `${current.title} · mifir-hub`;
  main.replaceChildren(h("div.title", h("h1", current.title), tabs));
  if (session.current && !named) {
    const missing = new Error(
      `There is no page “${asked}” for your role, so this is your first page.`,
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
