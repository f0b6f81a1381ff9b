// Building blocks. Data only ever becomes a text node, so markup in it stays text.
import { address } from "./api.js";
import { meaningOf } from "./names.js";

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
export const quiet = (...words) => h("p.quiet", words);
export const problem = (error) => h("p.problem", { role: "alert" }, error.message);
export const link = (words, page, query) => h("a", { href: `#${address(page, query)}` }, words);
export const button = (words, onclick, more = {}) =>
  h("button", { type: "button", onclick }, more, words);
export const facts = (pairs) =>
  h(
    "dl",
    Object.entries(pairs).map(([name, value]) => h("div", h("dt", name), h("dd", value ?? "–"))),
  );

const TONES = {
  good: "ACPT active applied normal matched ACTV live delivered passed_on done ready",
  warn: "WARN PART ACTC warning open locked one_sided no_report POTG reconnecting due owed waiting old running data_changed",
  bad: "RJCT CRPT error rejected crossed different suspicious HALT SUSP RMOV OTAG revoked disconnected missing overdue silent declined gap failed escalated blocked not_ready not_running",
};
export function badge(code) {
  const tone = Object.keys(TONES).find((name) => TONES[name].split(" ").includes(code));
  return h(`span.badge.${tone ?? "quiet"}`, { title: code }, meaningOf(code));
}

export const meaning = (code) => code && h("span", { title: code }, meaningOf(code));

// Runs an action, and shows its failure in `place`.
export const attempt = (place, action) => async () => {
  place.querySelector(":scope > .problem")?.remove();
  try {
    await action();
  } catch (error) {
    place.append(problem(error));
  }
};

// A place for the answer to the latest question. A failure replaces the earlier answer too.
export function answerBox() {
  const node = h("div.answer");
  let latest = 0;
  async function show(question) {
    const turn = ++latest;
    node.ariaBusy = "true";
    const answer = await question().catch(problem);
    if (turn !== latest) return;
    node.replaceChildren(h("div", answer));
    node.ariaBusy = "false";
  }
  return { node, show };
}
