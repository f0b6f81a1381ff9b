// Tables, whole or a page at a time.
import { get } from "./api.js";
import { attempt, button, empty, h } from "./dom.js";
import { figure } from "./format.js";

// A column is [title, cell, class]; a cell is a field's name or a function of the item.
export const numeric = (title, cell, decimals) => [
  title,
  (item) => figure(typeof cell === "function" ? cell(item) : item[cell], decimals),
  "number",
];

export function table(columns, items, ifEmpty = "Nothing to show.") {
  if (!items.length) return empty(ifEmpty);
  const cells = (tag, content) =>
    h(
      "tr",
      columns.map((c) => h(tag, { className: c[2] ?? "" }, content(c))),
    );
  const row = (item) =>
    cells("td", ([, cell]) => (typeof cell === "function" ? cell(item) : item[cell]) ?? "–");
  return h(
    "div.scroll",
    h(
      "table",
      h(
        "thead",
        cells("th", ([title]) => title),
      ),
      h("tbody", items.map(row)),
    ),
  );
}

export async function pagedTable(path, query, columns, ifEmpty) {
  const holder = h("div");
  const items = [];
  async function more(cursor) {
    const page = await get(path, { limit: 50, ...query, cursor });
    items.push(...page.items);
    const next = page.next
      ? [
          button(
            "Show more",
            attempt(holder, () => more(page.next)),
          ),
        ]
      : [];
    holder.replaceChildren(table(columns, items, page.note ?? ifEmpty), ...next);
  }
  await more();
  return holder;
}
