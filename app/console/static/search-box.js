// The one box that finds anything. `/` goes to it from anywhere.
import { get } from "./api.js";
import { badge, h, problem } from "./dom.js";
import { TYPING_PAUSE } from "./forms.js";
import { TARGETS } from "./links.js";
import { carriedTo, go } from "./place.js";

const SHOWN_OF_A_KIND = 5;

function option(hit, number, choose) {
  const where = [
    hit.kind !== "instrument" && hit.isin,
    hit.kind !== "entity" && hit.entity,
    hit.day,
  ];
  return h(
    "li",
    { role: "option", id: `hit-${number}`, onclick: () => choose(hit) },
    h("span.kind", hit.kind),
    h("strong", hit.value),
    hit.name && h("span", hit.name),
    hit.cancelled && badge("cancelled"),
    h("span.quiet", where.filter(Boolean).join(" · ")),
  );
}

export function searchBox() {
  const list = h("ul", { role: "listbox", id: "hits", ariaLabel: "Matches" });
  const note = h("div", { role: "status" });
  const popup = h("div.hits", { hidden: true }, list, note);
  const box = h("input", {
    type: "search",
    role: "combobox",
    ariaLabel: "Search",
    ariaExpanded: "false",
    autocomplete: "off",
    spellcheck: false,
    maxLength: 140,
    placeholder: "Search for an instrument, a venue, a firm, an order, a trade or a report",
  });
  box.setAttribute("aria-controls", list.id);
  let hits = [];
  let active = -1;
  let waiting;

  function open(isOpen) {
    popup.hidden = !isOpen;
    box.ariaExpanded = String(isOpen);
    mark(-1);
  }
  function mark(number) {
    active = number;
    for (const [n, item] of [...list.children].entries()) item.ariaSelected = String(n === active);
    if (active < 0) return box.removeAttribute("aria-activedescendant");
    box.setAttribute("aria-activedescendant", `hit-${active}`);
    list.children[active].scrollIntoView({ block: "nearest" });
  }
  function leave(...target) {
    clearTimeout(waiting);
    box.value = "";
    open(false);
    go(...target);
  }
  function choose(hit) {
    const [page, query] = TARGETS[hit.kind](hit.value, hit);
    const { day: near } = carriedTo(["day"]);
    // An instrument opens on the day at hand, if it has events then.
    leave(page, hit.kind === "instrument" && near ? { ...query, day: null, near } : query);
  }

  async function find() {
    const q = box.value;
    const found = await get("/v1/search", { q, most: SHOWN_OF_A_KIND }).catch((error) => error);
    if (q !== box.value || document.activeElement !== box) return;
    hits = found.items ?? [];
    list.replaceChildren(...hits.map((hit, number) => option(hit, number, choose)));
    list.hidden = !hits.length;
    const words = [!hits.length && "Nothing matches.", found.note].filter(Boolean).join(" ");
    note.replaceChildren(found.items ? words : problem(found));
    open(true);
  }
  box.oninput = () => {
    clearTimeout(waiting);
    open(false);
    if (box.value.trim()) waiting = setTimeout(find, TYPING_PAUSE);
  };
  box.onblur = () => open(false);
  box.onkeydown = (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.key === "Escape") open(false);
    if (!step || popup.hidden || !hits.length) return;
    event.preventDefault();
    mark((Math.max(active, step < 0 ? 0 : -1) + step + hits.length) % hits.length);
  };
  // Or the box would lose the focus, and close the list, before a click on it arrives.
  popup.onmousedown = (event) => event.preventDefault();
  const onsubmit = (event) => {
    event.preventDefault();
    if (active >= 0) choose(hits[active]);
    else leave("search", { q: box.value.trim() });
  };
  document.onkeydown = (event) => {
    if (event.key !== "/" || event.target.closest("input, textarea, select")) return;
    event.preventDefault();
    box.focus();
  };
  return h("form", { role: "search", onsubmit }, box, popup);
}
