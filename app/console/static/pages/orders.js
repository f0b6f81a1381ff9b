// Order events, one order's life, members, and gaps.
import { get } from "../api.js";
import { empty, facts, h, link, panel, quiet } from "../dom.js";
import { addDays, figure, time } from "../format.js";
import { filters } from "../forms.js";
import { ENTITY, ISIN, instrumentOf, linked, to, toInstant, VENUE } from "../links.js";
import { csvButton, numeric, pagedTable, table } from "../tables.js";

const BOOK = "/v1/order-book";
const EVENT_TYPES = "NEWO TRIG REME REMA REMH CHME CHMO CAME CAMO REMO EXPI PARF FILL RFQS RFQR";
export const EVENT_CHOICES = {
  side: ["", "BUYI", "SELL"],
  event_type: async () => EVENT_TYPES.split(" ").map((value) => ({ value })),
  pseudonymise: "check",
};
const TIME = [
  "Time (UTC)",
  (item) => {
    const [day, clock] = time(item.time, 9).split(" ");
    return toInstant([h("span.roomy", `${day} `), clock], item);
  },
];
const COLUMNS = [
  TIME,
  VENUE,
  ISIN,
  linked("Order", "order", "order_id"),
  ["Event", "event_type"],
  ["Side", "side"],
  numeric("Limit", "limit_price", 2),
  numeric("Remaining", "remaining_quantity"),
  numeric("Displayed", "displayed_quantity"),
  numeric("Traded", "traded_quantity"),
  numeric("Price", "transaction_price", 2),
  linked("Trade", "trade", "transaction_id"),
  linked("Member", "member", "member"),
  linked("Client", "client", "client"),
  linked("Report", "report", "report_id"),
];
const BY_TITLE = Object.fromEntries(COLUMNS.map((column) => [column[0].split(" ")[0], column]));
export const eventColumns = (titles) => titles.split(" ").map((title) => BY_TITLE[title]);

// Where no period is asked for, the latest days with events.
async function withPeriod(query, keep, days = 1) {
  if (query.from || query.to) return query;
  const { entity, venue, isin } = query;
  const [latest] = (
    await get(`${BOOK}/days`, { entity, venue, isin, limit: 1 }).catch(() => ({ items: [] }))
  ).items;
  const period = latest ? { from: addDays(latest.day, 1 - days), to: latest.day } : {};
  keep(period);
  return { ...query, ...period };
}

export async function* events(asked, { keep }) {
  const isNarrow = ["report_id", "order_id", "transaction_id", "member", "client"].some(
    (name) => asked[name],
  );
  const query = isNarrow ? asked : await withPeriod(asked, keep);
  yield filters(
    query,
    "isin from to entity",
    EVENT_CHOICES,
    "venue member client order_id transaction_id report_id event_type side pseudonymise",
  );
  const columns = eventColumns(
    `Time ISIN Event Side Limit Remaining Traded Order Member Trade Client Venue Report`,
  );
  yield panel(
    null,
    await pagedTable(
      `${BOOK}/events`,
      query,
      columns,
      query.client?.startsWith("PSEU")
        ? "No event matches. A pseudonym needs Pseudonymise, and holds only for the recipient that it was given to."
        : "No event of an active report matches.",
    ),
  );
  yield quiet(link("Download these events", "downloads", query));
}

function ordersWithThisId(life) {
  const choice = (each) => {
    const { venue, order_book: book, date_of_receipt: received } = each;
    const which = { ...instrumentOf({ ...each, entity: life.entity }), venue, book, received };
    return link(received, "order", { ...which, order_id: life.order_id });
  };
  const columns = [
    ["Received", choice],
    ["Venue", "venue"],
    ["Book", "order_book"],
    ["ISIN", "isin"],
    ["Member", "member"],
  ];
  return panel(`${life.orders.length} orders have this id`, table(columns, life.orders));
}

export async function* order(query) {
  yield filters(
    query,
    "order_id entity isin",
    EVENT_CHOICES,
    "venue book received from to other_legs pseudonymise",
  );
  if (!query.order_id) {
    const { items } = await get("/v1/search", { kind: "order", entity: query.entity, most: 20 });
    const columns = [linked("Order", "order", "value"), ENTITY, ISIN, ["Day", "day"]];
    return yield panel("Orders of the latest day", table(columns, items));
  }
  const [hit] = query.entity
    ? []
    : (await get("/v1/search", { kind: "order", q: query.order_id })).items;
  const life = await get(`${BOOK}/order-life`, { entity: hit?.entity, ...query });
  if (life.orders.length > 1) return yield ordersWithThisId(life);
  const [first] = life.events;
  if (!first) return yield panel(null, empty(life.note));
  yield panel(
    `Order ${life.order_id}`,
    facts({
      ISIN: to("instrument", first.isin, first),
      Venue: to("venue", first.venue, first),
      Member: to("member", life.orders[0].member, first),
      Client: to("client", first.client, first),
      "Initial quantity": figure(first.initial_quantity),
    }),
    table(
      eventColumns("Time Event Side Limit Remaining Displayed Traded Price Trade Report"),
      life.events,
    ),
    life.note && quiet(life.note),
  );
}

export async function* members(asked, { keep }) {
  const query = await withPeriod(asked, keep);
  yield filters(query, "member isin from to entity", EVENT_CHOICES, "venue pseudonymise");
  const ratios = ["number", "volume"].map((by) => numeric(`Ratio by ${by}`, `ratio_by_${by}`));
  const columns = [
    linked("Member", "member", "member"),
    ["Day", "day"],
    ENTITY,
    numeric("Orders", "orders"),
    numeric("Modified", "modifications"),
    numeric("Cancelled", "cancellations"),
    numeric("Trades", "trades"),
    ...(query.isin ? ratios : [numeric("Orders a trade", "order_to_trade_ratio", 4)]),
  ];
  const hint = !query.isin && quiet("Give an ISIN for the ratios of RTS 9.");
  yield panel(
    null,
    await pagedTable(`${BOOK}/members`, query, columns),
    hint,
    csvButton(`${BOOK}/members`, query),
  );
}

export async function* gaps(asked, { keep }) {
  const query = await withPeriod(asked, keep, 14);
  const numbering = ["auto", "book", "venue", "instrument", "book_and_instrument", "entity"];
  yield quiet("Sequence numbers that no active report holds.");
  yield filters(query, "isin from to entity", { numbering }, "venue numbering");
  const around = (gap) => {
    const [from, to] = [gap.previous_event_at, gap.next_event_at].sort();
    const words = `${time(from, 3).slice(11)} and ${time(to, 3).slice(11)}`;
    return link(words, "events", {
      entity: gap.entity,
      venue: gap.venue,
      isin: gap.isin,
      from,
      to,
    });
  };
  const columns = [
    ["Day", "day"],
    ENTITY,
    numeric("First missing", "first_missing"),
    numeric("Last missing", "last_missing"),
    ["Between (UTC)", around],
    ["Series", (gap) => [gap.venue, gap.book, gap.isin].filter(Boolean).join(" · ") || "all"],
    ["Note", "note", "wrap"],
  ];
  yield panel(null, await pagedTable(`${BOOK}/sequence-gaps`, query, columns));
}
