// Building blocks. Data only ever becomes a text node, so markup in it stays text.
import { address } from "./api.js";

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
export const facts = (pairs) =>
  h(
    "dl",
    Object.entries(pairs).map(([name, value]) => h("div", h("dt", name), h("dd", value ?? "–"))),
  );

const TONES = {
  good: "ACPT active applied normal matched ACTV live",
  warn: "WARN PART ACTC warning open locked one_sided no_report POTG reconnecting",
  bad: "RJCT CRPT error rejected crossed different suspicious HALT SUSP RMOV OTAG revoked disconnected",
};
export function badge(code) {
  const tone = Object.keys(TONES).find((name) => TONES[name].split(" ").includes(code));
  return h(`span.badge.${tone ?? "quiet"}`, code.replaceAll("_", " "));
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
