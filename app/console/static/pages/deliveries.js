// What has been delivered, what is missing, and what a venue owes.
import { get } from "../api.js";
import { badge, empty, h, link, panel, quiet } from "../dom.js";
import { figure, some } from "../format.js";
import { filters } from "../forms.js";
import { named, to } from "../links.js";
import { roomy, table } from "../tables.js";
import { trend } from "../trend.js";

const KINDS = [
  ["order_book", "Order book", "events"],
  ["totals", "Daily totals", "reconciliation"],
];
const MOST_ENTITIES = 1000;
const MOST_BARS = 31;

export const deliveriesOf = (query) => get("/v1/deliveries", { ...query, limit: MOST_ENTITIES });

// Draws a bar for each day on which an order book or daily totals were delivered or missed.
export function deliveryTrend({ items }) {
  const byDay = Map.groupBy(
    items.flatMap((each) => each.days),
    ({ day }) => day,
  );
  const bar = ([day, entries]) => {
    const statuses = entries.flatMap((entry) => KINDS.map(([kind]) => entry[kind]));
    const [delivered, missing] = ["delivered", "missing"].map(
      (status) => statuses.filter((each) => each === status).length,
    );
    const words = `${day}: ${delivered} delivered, ${missing} missing`;
    const parts = Object.entries({ good: delivered, bad: missing });
    return delivered + missing ? { label: day.slice(8), day, words, parts } : [];
  };
  const bars = [...byDay].slice(0, MOST_BARS).reverse().flatMap(bar);
  if (!bars.length) return empty("Nothing was delivered or expected in this period.");
  return [
    trend(bars),
    quiet(
      h("span.good", "■ Delivered"),
      " ",
      h("span.bad", "■ Missing"),
      h("br"),
      `Order books and daily totals, ${bars[0].day} to ${bars.at(-1).day}`,
    ),
  ];
}

function calendar({ entity, silent, days, missing_days: missing, calendar_guess: guess }, shown) {
  const column = (day) => [
    h("span", new Date(day).toUTCString().slice(0, 3), h("br"), day.slice(5)),
    ([kind, title, page]) => {
      const status = days.find((each) => each.day === day)[kind];
      if (status === "not_expected") return null;
      if (status !== "delivered") return badge(status);
      const mark = link("✓", page, { entity, from: day, to: day });
      return h("span.tick", Object.assign(mark, { ariaLabel: `${title} of ${day}` }));
    },
    "centre",
  ];
  const about = silent
    ? "It has a key, but has never delivered anything."
    : `Missing: ${some(missing, 6)}.`;
  return panel(
    [named(entity), " ", missing.length > 0 && badge(silent ? "silent" : "missing")],
    missing.length > 0 && h("p.bad", about),
    table([["Kind", 1, "pinned"], ...shown.map(column)], KINDS, null, entity),
    guess && quiet(guess),
  );
}

export async function* deliveries(query) {
  yield quiet(
    "Once a venue has sent order books or daily totals, the hub expects them for every trading " +
      "day. A dash means that nothing was expected. The latest day is on the left.",
  );
  yield filters(query, "entity from to");
  const { items, note } = await deliveriesOf(query);
  if (!items.length) return yield panel(null, empty(note));
  const isUsed = (day) => day.order_book !== "not_expected" || day.totals !== "not_expected";
  const used = new Set(items.flatMap((each) => each.days.filter(isUsed).map((day) => day.day)));
  const shown = [...used].sort().reverse();
  for (const each of items.toSorted((a, b) => b.missing_days.length - a.missing_days.length))
    yield calendar(each, shown);
}

export async function debts() {
  const [{ items: running }, { items: entities }] = await Promise.all([
    get("/v1/requests", { status: "passed_on", limit: 1000 }),
    deliveriesOf({}),
  ]);
  const daily = entities.flatMap(({ entity, days }) =>
    days.flatMap((each) =>
      KINDS.filter(([kind]) => ["missing", "due"].includes(each[kind])).map(([kind, title]) => ({
        entity,
        day: each.day,
        title,
        status: each[kind],
      })),
    ),
  );
  return { requests: running.filter((request) => request.days.owed), daily };
}

export async function* owed() {
  const { requests, daily } = await debts();
  const daysOf = async (request) => {
    const { items } = await get(`/v1/requests/${request.id}/days`, { status: "owed", limit: 1000 });
    return items.map((day) => ({ ...day, request }));
  };
  const days = (await Promise.all(requests.map(daysOf)))
    .flat()
    .sort((a, b) => a.due.localeCompare(b.due));
  const columns = [
    ["Due by", "due"],
    ["Status", (day) => badge(day.overdue ? "overdue" : "owed")],
    ["Order events of", (day) => link(day.day, "requests", { id: day.request.id })],
    roomy(["Venue", (day) => named(day.request.venue)]),
    ["Instruments", (day) => some(day.missing_isins), "wrap"],
    roomy(["Asked by", (day) => day.request.asking_authority]),
  ];
  yield quiet(
    "To deliver a day, ",
    link("submit", "submit"),
    " its order events. If it had no events, open the day and say so.",
  );
  yield panel(
    `Days that authorities have requested: ${figure(days.length)}`,
    table(columns, days, "You owe no requested day.", "requested"),
  );
  yield panel(
    `Daily deliveries that are missing or due: ${figure(daily.length)}`,
    table(
      [
        ["Day", "day"],
        ["Status", (debt) => badge(debt.status)],
        ["Kind", "title"],
        ["Entity", (debt) => to("entity", debt.entity)],
      ],
      daily,
      "In the last three weeks, no trading day since your first delivery is missing.",
    ),
  );
}
