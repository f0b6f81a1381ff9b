import { get } from "../api.js";
import { depthChart } from "../charts.js";
import { attempt, empty, facts, h, link, panel } from "../dom.js";
import { figure, time } from "../format.js";
import { field, filters } from "../forms.js";
import { numeric, pagedTable, table } from "../tables.js";

const BOOK = "/v1/order-book";
const EVENT_COLUMNS = [
  ["Time (UTC)", (e) => time(e.time, 9)],
  ["Venue", "venue"],
  ["ISIN", "isin"],
  [
    "Order",
    (e) => e.order_id && link(e.order_id, "order", { entity: e.entity, order_id: e.order_id }),
  ],
  ["Event", "event_type"],
  ["Side", "side"],
  numeric("Limit", "limit_price", 2),
  numeric("Remaining", "remaining_quantity"),
  numeric("Traded", "traded_quantity"),
  ["Member", "member"],
];

// Somewhere to start: the latest report, and its first event.
async function latest(entity) {
  const [report] = (
    await get(`${BOOK}/reports`, { entity, status: "active", newest_first: true, limit: 1 })
  ).items;
  if (!report) return {};
  const [event] = (
    await get(`${BOOK}/events`, { entity: report.entity, report_id: report.report_id, limit: 1 })
  ).items;
  return {
    entity: report.entity,
    isin: event.isin.slice(0, 12),
    day: report.first_event_at.slice(0, 10),
  };
}

export async function* events(query) {
  yield filters(query, "entity venue isin from to report_id order_id member client");
  yield panel(
    null,
    await pagedTable(
      `${BOOK}/events`,
      query,
      EVENT_COLUMNS,
      "No event of an active report matches.",
    ),
  );
}

export async function* order(query) {
  yield filters(query, "entity order_id isin from to");
  if (!query.order_id)
    return yield panel(null, empty("Give an order id, or follow one from Order events."));
  const life = await get(`${BOOK}/order-life`, query);
  const [first] = life.events;
  const parties =
    first &&
    facts({
      ISIN: first.isin,
      Venue: first.venue,
      Member: first.member,
      Client: first.client,
      "Initial quantity": figure(first.initial_quantity),
    });
  const own = [
    numeric("Displayed", "displayed_quantity"),
    numeric("Trade price", "transaction_price", 2),
    ["Trade id", "transaction_id"],
    ["Report", "report_id", "wrap"],
  ];
  yield panel(
    `Order ${life.order_id}`,
    parties,
    table([EVENT_COLUMNS[0], ...EVENT_COLUMNS.slice(4, 9), ...own], life.events, life.note),
  );
}

function ladder(book) {
  if (!book.bids.length && !book.offers.length)
    return panel(null, empty(book.note ?? "Nothing is on display."), unplaced(book));
  const rows = Array.from({ length: Math.max(book.bids.length, book.offers.length) }, (_, n) => ({
    bid: book.bids[n],
    offer: book.offers[n],
  }));
  const price = (title, side, tone) => [
    title,
    (row) => h(`span.${tone}`, figure(row[side]?.price, 2)),
    "number",
  ];
  return h(
    "div.columns",
    panel(
      `Displayed depth, ${book.unit}`,
      depthChart(book.bids, book.offers),
      facts({
        "Hidden on the bid": figure(book.hidden_bid_quantity),
        "Hidden on the offer": figure(book.hidden_offer_quantity),
      }),
      unplaced(book),
    ),
    panel(
      "Price ladder",
      table(
        [
          numeric("Orders", (r) => r.bid?.orders),
          numeric("Quantity", (r) => r.bid?.quantity),
          price("Bid", "bid", "good"),
          price("Offer", "offer", "bad"),
          numeric("Quantity", (r) => r.offer?.quantity),
          numeric("Orders", (r) => r.offer?.orders),
        ],
        rows,
      ),
    ),
  );
}

const unplaced = (book) =>
  book.unplaced.length > 0 &&
  h(
    "p.quiet",
    "Not placed: ",
    book.unplaced.map((u) => `${figure(u.orders)} ${u.reason.replaceAll("_", " ")}`).join(", "),
  );

export async function* depth(query) {
  const wanted = query.isin && query.day ? query : { ...(await latest(query.entity)), ...query };
  yield filters(wanted, "entity venue isin book day");
  if (!wanted.isin || !wanted.day)
    return yield panel(null, empty("No order book has been delivered yet."));
  const { day, ...instrument } = wanted;
  const view = h("div");
  const clock = h("input", { type: "text", value: "14:00:00" });
  const slider = h("input", {
    type: "range",
    min: 0,
    max: 86399,
    value: 14 * 3600,
    ariaLabel: "Time of day",
  });
  let asked = 0;
  const draw = attempt(view, async () => {
    const turn = ++asked;
    const book = await get(`${BOOK}/depth`, {
      ...instrument,
      at: `${day}T${clock.value}Z`,
      levels: 15,
    });
    if (turn === asked) view.replaceChildren(ladder(book));
  });
  slider.oninput = () => {
    clock.value = new Date(slider.value * 1000).toISOString().slice(11, 19);
  };
  slider.onchange = draw;
  clock.onchange = () => {
    slider.value = Date.parse(`1970-01-01T${clock.value}Z`) / 1000;
    draw();
  };
  yield panel(null, field("Time (UTC), to the nanosecond", clock), slider);
  await draw();
  yield view;
}

export async function* members(query) {
  const { day } = query.from ? {} : await latest(query.entity);
  const wanted = { from: day, to: day, ...query };
  yield filters(wanted, "entity venue isin from to");
  yield panel(
    "Members",
    await pagedTable(`${BOOK}/members`, wanted, [
      ["Day", "day"],
      ["Entity", "entity"],
      [
        "Member",
        (m) =>
          link(m.member, "events", { entity: m.entity, member: m.member, from: m.day, to: m.day }),
      ],
      numeric("Orders", "orders"),
      numeric("Modified", "modifications"),
      numeric("Cancelled", "cancellations"),
      numeric("Trades", "trades"),
      numeric("Orders a trade", "order_to_trade_ratio", 4),
    ]),
  );
  yield panel(
    "Gaps in sequence numbers",
    await pagedTable(`${BOOK}/sequence-gaps`, wanted, [
      ["Day", "day"],
      ["Venue", "venue"],
      ["Book", "book"],
      numeric("First missing", "first_missing"),
      numeric("Last missing", "last_missing"),
    ]),
  );
}
