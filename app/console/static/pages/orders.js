// Order events, one order's life, members, and gaps.

import { rounded } from "../amounts.js";
import { get } from "../api.js";
import { empty, facts, h, link, panel, quiet } from "../dom.js";
import { addDays, figure, time } from "../format.js";
import { filters } from "../forms.js";
import { ENTITY, ISIN, instrumentOf, linked, to, toInstant, VENUE } from "../links.js";
import { coded, csvButton, numeric, pagedTable, table } from "../tables.js";

const BOOK = "/v1/order-book";
const EVENT_TYPES = "NEWO TRIG REME REMA REMH CHME CHMO CAME CAMO REMO EXPI PARF FILL RFQS RFQR";
export const EVENT_CHOICES = {
  side: ["", "BUYI", "SELL"],
  event_type: ["", ...EVENT_TYPES.split(" ")],
  pseudonymise: "check",
};
const TIME = [
  "Time (UTC)",
  (item) => {
    const [day, clock] = time(item.time, 9).split(" ");
    return toInstant([h("span.roomy", `${day} `), clock], item);
  },
];
const ORDER = linked("Order", "order", "order_id");
const TRADE = linked("Trade", "trade", "transaction_id");
const REPORT = linked("Report", "report", "report_id");
// Two columns share one, so that a table with many long ids fits a laptop's screen.
const stacked = (title, ...columns) => [
  title,
  (item) => columns.map(([, cell]) => h("div", cell(item) ?? "–")),
];
const COLUMNS = {
  time: TIME,
  timeAndReport: stacked("Time (UTC), and report", TIME, REPORT),
  instrument: stacked("Instrument and venue", ISIN, VENUE),
  event: [...coded("Event", "event_type"), "event"],
  side: coded("Side", "side"),
  limit: numeric("Limit", "limit_price", 2),
  remaining: numeric("Remaining", "remaining_quantity"),
  displayed: numeric("Displayed", "displayed_quantity"),
  traded: numeric("Traded", "traded_quantity"),
  price: numeric("Price", "transaction_price", 2),
  trade: TRADE,
  orderAndTrade: stacked("Order and trade", ORDER, TRADE),
  parties: stacked(
    "Member and client",
    linked("Member", "member", "member"),
    linked("Client", "client", "client"),
  ),
  report: REPORT,
};
export const eventColumns = (names) => names.split(" ").map((name) => COLUMNS[name]);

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
    "timeAndReport instrument event side limit remaining traded orderAndTrade parties",
  );
  yield panel(
    null,
    await pagedTable(
      `${BOOK}/events`,
      query,
      columns,
      query.client?.startsWith("PSEU")
        ? "No event matches. To search by a pseudonym, tick “Show persons as pseudonyms” under “More filters”. A pseudonym works only for the authority that received it."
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
    VENUE,
    ["Order book", "order_book"],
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
      eventColumns("time event side limit remaining displayed traded price trade report"),
      life.events,
    ),
    life.note && quiet(life.note),
  );
}

export async function* members(asked, { keep }) {
  const query = await withPeriod(asked, keep);
  yield filters(query, "member isin from to entity", EVENT_CHOICES, "venue pseudonymise");
  const ratio = (title, name) => [title, (item) => rounded(item[name]), "number"];
  const ratios = ["number", "volume"].map((by) =>
    ratio(`Order-to-trade ratio by ${by}`, `ratio_by_${by}`),
  );
  const columns = [
    linked("Member", "member", "member"),
    ["Day", "day"],
    ENTITY,
    numeric("New orders", "orders"),
    numeric("Amendments", "modifications"),
    numeric("Cancellations", "cancellations"),
    numeric("Trades", "trades"),
    ...(query.isin ? ratios : [ratio("Orders per trade", "order_to_trade_ratio")]),
  ];
  const hint =
    !query.isin &&
    quiet("Enter an ISIN to see the order-to-trade ratios that the law defines (RTS 9).");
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
  yield quiet(
    "A venue numbers its order events. A gap is a run of numbers that no active report contains.",
  );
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
    numeric("First missing number", "first_missing"),
    numeric("Last missing number", "last_missing"),
    ["Between (UTC)", around],
    [
      "Numbered within",
      (gap) => [gap.venue, gap.book, gap.isin].filter(Boolean).join(" · ") || "the entity",
    ],
    ["Note", "note", "wrap"],
  ];
  yield panel(null, await pagedTable(`${BOOK}/sequence-gaps`, query, columns));
}
