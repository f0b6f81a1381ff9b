// Building blocks. Data only ever becomes a text node, so markup in it stays text.
import { address, get } from "./api.js";

export function h(name, ...content) {
  const [tag, ...classes] = name.split(".");
  const node = document.createElement(tag);
  node.classList.add(...classes);
  for (const item of content.flat(Infinity)) {
    if (item?.constructor === Object) Object.assign(node, item);
    else if (item != null && item !== false) node.append(item);
  }
  return node;
}

export const panel = (title, ...content) => h("section", title && h("h2", title), content);
export const empty = (words) => h("p.empty", words);
export const problem = (error) => h("p.problem", { role: "alert" }, error.message);
export const link = (words, page, query) => h("a", { href: `#${address(page, query)}` }, words);
export const button = (words, onclick) => h("button", { type: "button", onclick }, words);
export const time = (text, digits = 0) =>
  text?.replace("T", " ").replace(/Z$/, "").replace(/\.\d+/, (f) => (digits ? f.slice(0, digits + 1) : ""));

// Digits are grouped as text: a price never passes through a float.
export function figure(value, decimals = 0) {
  if (value == null) return "–";
  const [whole, fraction = ""] = String(value).split(".");
  const padded = fraction.padEnd(decimals, "0");
  return whole.replace(/\B(?=(\d{3})+$)/g, ",") + (padded && `.${padded}`);
}

const TONES = {
  good: "ACPT active applied normal matched ACTV live",
  warn: "WARN PART ACTC warning open locked one_sided no_report POTG reconnecting",
  bad: "RJCT CRPT error rejected crossed different suspicious HALT SUSP RMOV OTAG revoked",
};
export function badge(code) {
  const tone = Object.keys(TONES).find((name) => TONES[name].split(" ").includes(code));
  return h(`span.badge.${tone ?? "quiet"}`, code.replaceAll("_", " "));
}

// A column is [title, cell, class]; a cell is a field's name or a function of the item.
export const numeric = (title, cell, decimals) => [
  title,
  (item) => figure(typeof cell === "function" ? cell(item) : item[cell], decimals),
  "number",
];

export function table(columns, items, ifEmpty = "Nothing to show.") {
  if (!items.length) return empty(ifEmpty);
  const cells = (tag, content) => h("tr", columns.map((c) => h(tag, { className: c[2] ?? "" }, content(c))));
  const row = (item) => cells("td", ([, cell]) => (typeof cell === "function" ? cell(item) : item[cell]) ?? "–");
  return h("div.scroll", h("table", h("thead", cells("th", ([title]) => title)), h("tbody", items.map(row))));
}

export async function pagedTable(path, query, columns, ifEmpty) {
  const holder = h("div");
  const items = [];
  async function more(cursor) {
    const page = await get(path, { limit: 50, ...query, cursor });
    items.push(...page.items);
    const next = page.next ? [button("Show more", attempt(holder, () => more(page.next)))] : [];
    holder.replaceChildren(table(columns, items, page.note ?? ifEmpty), ...next);
  }
  await more();
  return holder;
}

export const facts = (pairs) =>
  h("dl", Object.entries(pairs).map(([name, value]) => h("div", h("dt", name), h("dd", value ?? "–"))));

let fields = 0;
export function field(label, control) {
  control.id = `field-${++fields}`;
  return h("div.field", h("label", { htmlFor: control.id }, label), control);
}

export function input(name, label, value, choices) {
  const type = ["from", "to", "day"].includes(name) ? "date" : "text";
  const options = choices?.map((choice) => h("option", { value: choice }, choice || "any"));
  const control = options ? h("select", { name }, options) : h("input", { name, type, spellcheck: false });
  if (value) control.value = value;
  return field(label, control);
}

export function form(action, onSubmit, ...controls) {
  const node = h("form", controls, h("button.primary", action));
  const values = () => Object.fromEntries([...new FormData(node)].map(([k, v]) => [k, v.trim?.() ?? v]));
  const holder = h("div", node);
  const submit = attempt(holder, () => onSubmit(values()));
  node.onsubmit = (event) => (event.preventDefault(), submit());
  return holder;
}

const LABELS = { isin: "ISIN", report_id: "Report id", order_id: "Order id", message_type: "Message" };
export const inputs = (query, names, choices = {}) =>
  names.split(" ").map((n) => input(n, LABELS[n] ?? n[0].toUpperCase() + n.slice(1), query[n], choices[n]));

// Filters live in the address, so that any view can be bookmarked or sent to a colleague.
export function filters(query, names, choices) {
  const go = (values) => {
    const target = address(location.hash.split("?")[0], values);
    if (target === location.hash) refresh();
    else location.hash = target;
  };
  return form("Show", go, inputs(query, names, choices));
}

export const refresh = () => dispatchEvent(new Event("hashchange"));

// Runs an action, and shows its failure in `place`.
export const attempt = (place, action) => async () => {
  place.querySelector(":scope > .problem")?.remove();
  try {
    await action();
  } catch (error) {
    place.append(problem(error));
  }
};

export function confirmed(words, question, action) {
  return button(words, () => {
    const dialog = h("dialog", { onclose: () => dialog.remove() }, h("p", question));
    const go = attempt(dialog, async () => (await action(), dialog.close(), refresh()));
    dialog.append(h("p.row", button("Keep it", () => dialog.close()), h("button.primary", { onclick: go }, `Yes, ${words.toLowerCase()}`)));
    document.body.append(dialog);
    dialog.showModal();
  });
}
