// Every export, with all of its parameters.
import { download, get, session } from "../api.js";
import { h, link, panel, quiet } from "../dom.js";
import { form, inputs, moreInputs } from "../forms.js";
import { EVENT_CHOICES } from "./orders.js";

const FORMATS = ["zip", "xml", "json", "csv", "parquet"];
const LEDGER = "as_of since page_size envelope";
const FEEDS = ["ebbo", "trades", "auctions", "instrument-statuses", "system-statuses"];
const EXPORTS = {
  "order-book": {
    title: "Order book (auth.113)",
    usual: "entity isin from to format pseudonymise",
    more: `venue report_id order_id transaction_id member client event_type side ${LEDGER} as_authority`,
  },
  "trading-activity": {
    title: "Daily totals (auth.040)",
    usual: "entity isin from to format",
    more: `venue ${LEDGER}`,
  },
  tape: {
    title: "Tape",
    usual: "feed isin from to format",
    more: "venue currency after envelope",
    formats: ["csv", "xml", "json"],
  },
};
const ABOUT = {
  as_of: "As of: a past ledger position or instant.",
  since: "Since: only the change after a position, which is the number in an earlier file's name.",
  after: "After: only what follows a sequence number.",
  as_authority: "As authority: headed with your country, to pass on to another hub.",
};

export function downloadForm(what, query, keep = () => {}) {
  const { usual, formats = FORMATS } = EXPORTS[what];
  const isAuthority = session.current.role === "authority";
  const more = EXPORTS[what].more.replace(isAuthority ? "" : " as_authority", "");
  const hows = {
    ...EVENT_CHOICES,
    format: formats,
    feed: FEEDS,
    envelope: ["true", "false"],
    as_authority: "check",
  };
  const saved = h("p", { role: "status" });
  const start = async (values) => {
    saved.replaceChildren();
    keep({
      pseudonymise: null,
      as_authority: null,
      ...values,
      envelope: values.envelope === "false" ? false : null,
    });
    const names = await download(`/v1/${what}/export`, values);
    saved.replaceChildren(`Your browser is saving ${names.join(", ")}.`);
  };
  const node = form("Download", start, inputs(query, usual, hows));
  const further = moreInputs(query, more, hows, "More options");
  further.append(
    quiet(
      more
        .split(" ")
        .flatMap((name) => ABOUT[name] ?? [])
        .join(" "),
    ),
  );
  node.firstChild.append(further);
  return [node, saved];
}

export async function* downloads(asked, { keep }) {
  const { what: named, ...query } = asked;
  const what = named in EXPORTS ? named : "order-book";
  const entity =
    query.entity ?? (await get("/v1/search", { kind: "entity", most: 1 })).items[0]?.value;
  const { format: _, ...shared } = query;
  const tab = ([name, { title }]) =>
    Object.assign(link(title, "downloads", { ...shared, what: name }), {
      ariaCurrent: name === what ? "true" : null,
    });
  yield quiet(
    "A zip holds every ISO 20022 page, with checksums. A file goes straight to disk, however large.",
  );
  yield h("div.row.tabs", Object.entries(EXPORTS).map(tab));
  yield panel(EXPORTS[what].title, downloadForm(what, { ...query, entity }, keep));
}
