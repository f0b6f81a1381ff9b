// Fields, filters and confirmations.
import { get, session } from "./api.js";
import { attempt, button, h } from "./dom.js";
import { instant, parseInstant } from "./format.js";
import { meaningOf } from "./names.js";
import { go, place, refresh } from "./place.js";

const LABELS = {
  isin: "ISIN",
  isins: "ISINs",
  report_id: "Report id",
  order_id: "Order id",
  transaction_id: "Trade id",
  message_type: "Message",
  decimal: "Decimal mark",
  date_order: "Order in dates",
  actor: "Who",
  after: "After output number",
  as_authority: "Send on as an authority",
  as_of: "As of position or time",
  book: "Order book id",
  envelope: "With the ISO 20022 header",
  messages: "Kind of message",
  numbering: "Numbers run within each",
  other_legs: "Other ISINs of a strategy",
  overdue: "Only overdue",
  page_size: "Records in each page",
  pseudonymise: "Show persons as pseudonyms",
  pseudonyms_only: "Show persons only as pseudonyms",
  received: "Day received",
  scan: "Scan id",
  since: "Changes since position",
  with_errors: "Only with errors",
};
// The kind of thing that the hub's search suggests for a field.
const SUGGESTED = {
  entity: "entity",
  entities: "market",
  venue: "venue",
  isin: "instrument",
  isins: "instrument",
  other_legs: "instrument",
  book: "book",
  member: "member",
  client: "client",
  order_id: "order",
  transaction_id: "trade",
  report_id: "report",
};
const CHOICE_WORDS = { "": "any", true: "yes", false: "no", auto: "(detect)" };
const CURRENCIES = async () => Intl.supportedValuesOf("currency").map((value) => ({ value }));
const COUNTS = /^(since|after|page_size|year|delivery_days)$/;
const IN_CAPITALS = /^(isins?|venue|member|country|currency|other_legs)$/;
const DATES = /^(from|to|day|first_day|last_day|received|expires)$/;
export const TYPING_PAUSE = 200;

let fields = 0;
export function field(label, control, ...more) {
  control.id = `field-${++fields}`;
  const name = h("label", { htmlFor: control.id }, label);
  return control.type === "checkbox"
    ? h("div.field.check", control, name)
    : h("div.field", name, control, more);
}

const labelOf = (name) =>
  LABELS[name] ?? name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");
export const listOf = (text) => text.split(/[\s,;]+/).filter(Boolean);

export function searchFor(kind) {
  return async (q, form) => {
    const entity = form?.elements.entity?.value.toUpperCase();
    const scope = kind !== "entity" && /^[A-Z0-9]{4}$/.test(entity) ? { entity } : {};
    return (await get("/v1/search", { q, kind, most: 20, ...scope })).items;
  };
}

// `find` gives items with a `value` and perhaps a `name`. A field for several completes the last.
function suggestions(control, find) {
  const list = h("datalist", { id: `suggestions-${++fields}` });
  control.setAttribute("list", list.id);
  let waiting;
  control.onfocus = control.oninput = () => {
    clearTimeout(waiting);
    waiting = setTimeout(async () => {
      const typed = control.value;
      const before = /^(isins|entities|other_legs)$/.test(control.name)
        ? typed.replace(/[^, ]*$/, "")
        : "";
      const found = await find(typed.slice(before.length), control.form).catch(() => []);
      if (typed !== control.value) return;
      const named = new Map(found.map(({ value, name }) => [before + value, name]));
      list.replaceChildren(...[...named].map(([value, name]) => h("option", { value }, name)));
    }, TYPING_PAUSE);
  };
  return list;
}

// `how` is a list of choices, "check", or a function that suggests values.
export function input(name, value, how, label = labelOf(name)) {
  if (how === "check")
    return field(
      label,
      h("input", { name, type: "checkbox", value: true, checked: value === "true" }),
    );
  if (Array.isArray(how)) {
    // One that the address names must show, or the form would misstate the question.
    const choices = [...new Set([...how, value ?? how[0]])].map((choice) =>
      h(
        "option",
        { value: choice, selected: choice === value },
        CHOICE_WORDS[choice] ?? meaningOf(choice),
      ),
    );
    return field(label, h("select", { name }, choices));
  }
  const isDay = DATES.test(name) && !(value?.length > 10);
  const type = isDay ? "date" : COUNTS.test(name) ? "number" : "text";
  const control = h("input", { name, type, value: value ?? "", spellcheck: false });
  const maySearch = SUGGESTED[name] && session.current.role !== "subscriber";
  const find =
    how ?? (name === "currency" ? CURRENCIES : null) ?? (maySearch && searchFor(SUGGESTED[name]));
  control.autocomplete = "off";
  return field(label, control, find && suggestions(control, find));
}

export const inputs = (query, names, hows = {}) =>
  names.split(" ").map((name) => input(name, query[name], hows[name]));

// Folded away, unless one of them has a value.
export function moreInputs(query, names, hows, title = "More filters") {
  const open = names.split(" ").some((name) => query[name]);
  return h("details", { open }, h("summary", title), h("div.row", inputs(query, names, hows)));
}

export const asEntity = (text) => (text.includes(":") ? text : text.toUpperCase());

function tidy(name, text) {
  if (name === "entity") return asEntity(text);
  if (IN_CAPITALS.test(name)) return text.toUpperCase();
  // A time may be pasted as the console prints it.
  const found = /^(from|to|as_of)$/.test(name) && parseInstant(text);
  return found ? instant(found.day, found.at) : text;
}

export const tidied = (entries) =>
  Object.fromEntries([...entries].map(([k, v]) => [k, v.trim ? tidy(k, v.trim()) : v]));
export const valuesOf = (node) => tidied(new FormData(node));

export function form(action, onSubmit, ...controls) {
  const start = h("button.primary", action);
  const node = h("form", controls, start);
  const holder = h("div", node);
  const submit = attempt(holder, () => onSubmit(valuesOf(node)));
  node.onsubmit = async (event) => {
    event.preventDefault();
    // Not `disabled`, which would take the keyboard's focus away.
    if (start.ariaDisabled) return;
    start.ariaDisabled = "true";
    await submit();
    start.ariaDisabled = null;
  };
  return holder;
}

export function filters(query, names, hows, more) {
  const show = (values) => go(place().name, values);
  const node = form("Show", show, inputs(query, names, hows));
  if (more) node.firstChild.append(moreInputs(query, more, hows));
  return node;
}

// A button that asks first. `action` gets the values of any `controls`, and `then` its result.
export function confirmed(words, question, action, controls = () => [], then = refresh) {
  return button(words, () => {
    const dialog = h("dialog", { ariaLabel: words, onclose: () => dialog.remove() });
    const act = async (values) => {
      const result = await action(values);
      dialog.close();
      await then(result);
    };
    const leave = button("Not now", () => dialog.close());
    dialog.append(h("p", question), form(`Yes, ${words.toLowerCase()}`, act, controls(), leave));
    document.body.append(dialog);
    dialog.showModal();
  });
}
