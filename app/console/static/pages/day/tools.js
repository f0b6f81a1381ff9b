// The buttons and keys that move a day's cursor and zoom its chart.
import { button, h } from "../../dom.js";
import { DAY } from "../../format.js";
import { field } from "../../forms.js";

const STEPS = [
  ["◀ Trade", "previous_trade_at", "Shift+ArrowLeft", "Previous trade"],
  ["◀ Event", "previous_event_at", "ArrowLeft", "Previous event"],
  ["Event ▶", "next_event_at", "ArrowRight", "Next event"],
  ["Trade ▶", "next_trade_at", "Shift+ArrowRight", "Next trade"],
];

export function toolbar(view) {
  const actions = [
    ...STEPS.map(([words, name, key, title]) => [words, key, title, () => view.step(name, title)]),
    ["Zoom in", "+", "Zoom in", () => view.zoomBy(1 / 4)],
    ["Zoom out", "-", "Zoom out", () => view.zoomBy(4)],
    ["Whole day", "0", "Whole day", () => view.zoomBy(DAY)],
  ];
  const onKey = (event) => {
    if (
      event.target.closest("input, select, dialog") ||
      event.altKey ||
      event.ctrlKey ||
      event.metaKey
    )
      return;
    const pressed = (event.shiftKey && event.key.startsWith("Arrow") ? "Shift+" : "") + event.key;
    const found = actions.find(([, key]) => key === pressed);
    if (found) event.preventDefault();
    found?.[3]();
  };
  addEventListener("keydown", onKey, { signal: view.signal });
  const buttons = actions.map(([words, key, title, act]) =>
    button(words, act, { ariaLabel: title, ariaKeyShortcuts: key, title: `${title} (${key})` }),
  );
  const keys = h(
    "span.quiet.roomy",
    "The keys ← and → step through events, or with Shift through trades.",
  );
  return h(
    "div.row.tools",
    field("Time (UTC)", view.clock),
    h("div.row", buttons.slice(0, 4)),
    h("div.row", buttons.slice(4)),
    keys,
    view.said,
  );
}
