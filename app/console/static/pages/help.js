// The pages that explain the hub: what a key may do, the rules, and the API.
import { get, onHub } from "../api.js";
import { badge, h, panel } from "../dom.js";
import { roomy, table } from "../tables.js";

export function* access() {
  const curl = (path, flag) =>
    h(
      "pre",
      { tabIndex: 0 },
      `curl --fail-with-body ${flag} -H "Authorization: Bearer $KEY" "${onHub("/v1/tape/")}${path}"`,
    );
  yield h("p.quiet", "Instructions under Article 9(3) of Regulation (EU) 2025/1155.");
  yield panel(
    "1. Get a key",
    h(
      "p",
      "Ask this hub's operator for a subscriber key. It reads the whole tape, and nothing else. Sign in here with it to see the tape on screen.",
    ),
  );
  yield panel(
    "2. Follow it live",
    h(
      "p",
      "The stream consists of server-sent events, which are numbered without gaps. To resume it, send the last number in the header Last-Event-ID. Add format=xml or format=json for ISO 20022 (auth.120, 121, 123 and 124).",
    ),
    curl("stream?feed=ebbo", "-N"),
  );
  yield panel(
    "3. Download it",
    h(
      "p",
      "The feeds are ebbo, auctions, trades, instrument-statuses and system-statuses. The formats are csv, xml and json.",
    ),
    curl("export?feed=trades&format=csv", "-OJ"),
    h("p", "Every parameter is in the ", h("a", { href: onHub("/docs") }, "API reference"), "."),
  );
}

export async function* rules() {
  const { items, version } = await get("/v1/rules");
  yield h(
    "p.quiet",
    `An error rejects data. A warning is reported, but the data is accepted. These rules have the version ${version}.`,
  );
  yield panel(
    null,
    table(
      [
        ["Rule", (rule) => [h("div", rule.id), badge(rule.severity)]],
        [
          "The rule, and what to do if it is broken",
          (rule) => [rule.check, h("div.quiet", rule.remedy)],
          "wrap",
        ],
        roomy(["Source", "source", "wrap"]),
      ],
      items,
    ),
  );
}

// Links that users have kept may name this page.
export function api() {
  location.replace(onHub("/docs"));
  return [];
}
