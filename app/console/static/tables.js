// Tables, whole or a page at a time. Back returns to the row whose link was followed.
import { get, saveFile } from "./api.js";
import { attempt, button, empty, h, meaning, quiet } from "./dom.js";
import { figure } from "./format.js";
import { place, remember } from "./place.js";

const PAGE_ROWS = 50;
const MOST_ROWS_ASKED = 10_000;

// A column is [title, cell, class]; a cell is a field's name or a function of the item.
export const numeric = (title, cell, decimals) => [
  title,
  (item) => figure(typeof cell === "function" ? cell(item) : item[cell], decimals),
  "number",
];
export const coded = (title, name) => [title, (item) => meaning(item[name])];
// Left out on a narrow screen.
export const roomy = ([title, cell, kind = ""]) => [title, cell, `${kind} roomy`];

export function table(columns, items, ifEmpty = "Nothing to show.", name = "table") {
  if (!items.length) return empty(ifEmpty);
  const cells = (tag, content) => columns.map((c) => h(tag, { className: c[2] ?? "" }, content(c)));
  const row = (item) =>
    h(
      "tr",
      cells("td", ([, cell]) => (typeof cell === "function" ? cell(item) : item[cell]) ?? "–"),
    );
  const head = h(
    "tr",
    cells("th", ([title]) => title || h("span.unseen", "Actions")),
  );
  const node = h("table", h("thead", head), h("tbody", items.map(row)));
  node.dataset.name = name;
  return h("div.scroll", { tabIndex: 0 }, node);
}

// Shows the first rows, with the others folded away.
export function folded(columns, items, ifEmpty, name, rowsShown = 10) {
  const others = items.slice(rowsShown);
  return [
    table(columns, items.slice(0, rowsShown), ifEmpty, name),
    others.length > 0 &&
      h(
        "details",
        h("summary", `${figure(others.length)} more`),
        table(columns, others, null, `${name}-more`),
      ),
  ];
}

function rowLeft() {
  const [, name, index] = place().query.row?.match(/^(.*)\.(\d+)$/) ?? [];
  return { name, index: Number(index) };
}

export async function pagedTable(path, query, columns, ifEmpty, rows = PAGE_ROWS) {
  const holder = h("div");
  const name = path.split("/").pop();
  const items = [];
  async function more(cursor, limit = rows) {
    const page = await get(path, { limit, ...query, cursor });
    items.push(...page.items);
    const scrolled = holder.querySelector(".scroll")?.scrollTop ?? 0;
    const showMore = attempt(holder, () => more(page.next));
    const note = items.length > 0 && page.note && quiet(page.note);
    const shown = table(columns, items, ifEmpty ?? page.note ?? undefined, name);
    holder.replaceChildren(h("div", shown, page.next && button("Show more", showMore), note));
    shown.scrollTop = scrolled;
  }
  const left = rowLeft();
  const pages = left.name === name ? Math.floor(left.index / rows) + 1 : 1;
  await more(null, Math.min(pages * rows, MOST_ROWS_ASKED));
  return holder;
}

// Saves all of a list's rows, and not only those that are shown.
export function csvButton(path, query) {
  const node = h("div.after");
  const save = () => saveFile(path, { ...query, format: "csv" });
  node.append(button("Download as CSV", attempt(node, save)));
  return node;
}

export function noteRow(event) {
  const followed = event.target.closest("tbody a");
  if (!followed || event.defaultPrevented) return;
  const name = followed.closest("table").dataset.name;
  const row = `${name}.${followed.closest("tr").sectionRowIndex}`;
  remember({ row }, { state: { followed: followed.href } });
}

export function returnToRow() {
  const { name, index } = rowLeft();
  const rows = [...document.querySelectorAll("table")].find((t) => t.dataset.name === name);
  if (!rows) return;
  const same = (node) =>
    [...(node?.querySelectorAll("a") ?? [])].find((a) => a.href === history.state?.followed);
  const there = rows.tBodies[0].rows[index];
  // Newer rows may have pushed it down.
  const followed = same(there) ?? same(rows) ?? there?.querySelector("a");
  followed?.closest("tr").classList.add("chosen");
  followed?.focus();
  followed?.scrollIntoView({ block: "center" });
}
