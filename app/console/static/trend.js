// The top of a first page: a row of counts, and a small bar chart. Neither needs plotly.js.
import { h } from "./dom.js";
import { figure } from "./format.js";

// `href` leads to the rows behind the count. With `isCut`, there are more than `count`.
export function tile(title, href, { count, isCut }, tone = count ? "bad" : "good") {
  const number = count == null ? "–" : `${figure(count)}${isCut ? "+" : ""}`;
  return h(href ? "a.tile" : "div.tile", href && { href }, h(`strong.${tone}`, number), title);
}

// Each bar has a `label`, the `words` that describe it, and `parts`, which are pairs of a tone and
// a count, from the bottom up.
export function trend(bars) {
  const total = (bar) => bar.parts.reduce((sum, [, count]) => sum + count, 0);
  const highest = Math.max(1, ...bars.map(total));
  const part = ([tone, count]) => {
    const node = h(`span.${tone}`);
    node.style.height = `${(100 * count) / highest}%`;
    return node;
  };
  const column = ({ label, words, parts }) =>
    h("div", { role: "img", ariaLabel: words, title: words }, h("div", parts.map(part)), label);
  return h("div.trend", bars.map(column));
}
