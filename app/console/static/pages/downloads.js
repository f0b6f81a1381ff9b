// Every export, with all of its parameters.
import { download, get, session } from "../api.js";
import { h, link, panel, quiet } from "../dom.js";
import { form, inputs, listOf, moreInputs } from "../forms.js";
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
  as_of: "“As of” gives the data as it was at an earlier ledger position or time.",
  since:
    "“Changes since” gives only what changed after a ledger position. The name of each downloaded file contains its position.",
  after: "“After output number” gives only the tape's later outputs.",
  as_authority:
    "“Send on as an authority” names your country as the sender, so that you can submit the file to another hub.",
};

// The hub's search gives no more than this.
const MOST_ENTITIES = 100;

async function entitiesFor(what, { entity, since, as_of }) {
  if (entity || what === "tape") return [entity];
  const { items } = await get("/v1/search", { kind: "entity", most: MOST_ENTITIES });
  if (items.length >= MOST_ENTITIES)
    throw new Error("This key reads too many entities to download them all at once. Name one.");
  // A request covers order events, but no totals.
  const readable = items.filter((hit) => what === "order-book" || !hit.under_request);
  if (readable.length > 1 && (since || /^\d+$/.test(as_of)))
    throw new Error("Each entity has its own ledger positions. Name the entity.");
  return readable.map((hit) => hit.value);
}

// An export is of one entity and at most one ISIN, so a wider question takes several exports.
async function downloadAll(what, values) {
  const isins = [...new Set(listOf(values.isin))];
  const names = [];
  for (const entity of await entitiesFor(what, values)) {
    for (const isin of isins.length ? isins : [null]) {
      try {
        names.push(...(await download(`/v1/${what}/export`, { ...values, entity, isin })));
      } catch (error) {
        if (!names.length) throw error;
        const stop = [entity, isin].filter(Boolean).join(", ");
        throw new Error(`The download is incomplete. It stopped at ${stop}: ${error.message}`);
      }
    }
  }
  if (!names.length) throw new Error("Nothing matches, so there is no file to download.");
  return names;
}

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
    const names = await downloadAll(what, values);
    const several = ` These are ${names.length} files: allow them all if your browser asks.`;
    saved.replaceChildren(
      `Your browser is saving ${names.join(", ")}.${names.length > 1 ? several : ""}`,
    );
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
  const { format: _, ...shared } = query;
  const tab = ([name, { title }]) =>
    Object.assign(link(title, "downloads", { ...shared, what: name }), {
      ariaCurrent: name === what ? "true" : null,
    });
  yield quiet(
    "The format zip contains all ISO 20022 pages, with their checksums. A download may be of any size. " +
      "If you name no entity, each entity with matching data gets a file of its own.",
  );
  yield h("div.row.tabs", Object.entries(EXPORTS).map(tab));
  yield panel(EXPORTS[what].title, downloadForm(what, query, keep));
}
