// Fields, filters and confirmations.
import { address } from "./api.js";
import { attempt, button, h, refresh } from "./dom.js";

let fields = 0;
export function field(label, control) {
  control.id = `field-${++fields}`;
  return h("div.field", h("label", { htmlFor: control.id }, label), control);
}

function input(name, label, value, choices) {
  const type = ["from", "to", "day"].includes(name) ? "date" : "text";
  const options = choices?.map((choice) => h("option", { value: choice }, choice || "any"));
  const control = options
    ? h("select", { name }, options)
    : h("input", { name, type, spellcheck: false });
  if (value) control.value = value;
  return field(label, control);
}

export function form(action, onSubmit, ...controls) {
  const go = h("button.primary", action);
  const node = h("form", controls, go);
  const values = () =>
    Object.fromEntries([...new FormData(node)].map(([k, v]) => [k, v.trim?.() ?? v]));
  const holder = h("div", node);
  const submit = attempt(holder, () => onSubmit(values()));
  node.onsubmit = async (event) => {
    event.preventDefault();
    // Not `disabled`, which would take the keyboard's focus away.
    if (go.ariaDisabled) return;
    go.ariaDisabled = "true";
    await submit();
    go.ariaDisabled = null;
  };
  return holder;
}

const LABELS = {
  isin: "ISIN",
  report_id: "Report id",
  order_id: "Order id",
  message_type: "Message",
  decimal: "Decimal mark",
  date_order: "Date order",
};
export const inputs = (query, names, choices = {}) =>
  names
    .split(" ")
    .map((n) => input(n, LABELS[n] ?? n[0].toUpperCase() + n.slice(1), query[n], choices[n]));

// Filters live in the address, so that any view can be bookmarked or sent to a colleague.
export function filters(query, names, choices) {
  const go = (values) => {
    const target = address(location.hash.split("?")[0], values);
    if (target === location.hash) refresh();
    else location.hash = target;
  };
  return form("Show", go, inputs(query, names, choices));
}

export function confirmed(words, question, action) {
  return button(words, () => {
    const dialog = h("dialog", { onclose: () => dialog.remove() }, h("p", question));
    const go = attempt(dialog, async () => {
      await action();
      dialog.close();
      refresh();
    });
    dialog.append(
      h(
        "p.row",
        button("Keep it", () => dialog.close()),
        h("button.primary", { onclick: go }, `Yes, ${words.toLowerCase()}`),
      ),
    );
    document.body.append(dialog);
    dialog.showModal();
  });
}
