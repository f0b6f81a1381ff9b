// What has been delivered, what is missing, and what a venue owes.
import { get } from "../api.js";
import { badge, empty, h, link, panel, quiet } from "../dom.js";
import { figure, some } from "../format.js";
import { filters } from "../forms.js";
import { to } from "../links.js";
import { roomy, table } from "../tables.js";

const KINDS = [
  ["order_book", "Order book", "events"],
  ["totals", "Daily totals", "reconciliation"],
];
const MOST_ENTITIES = 1000;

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
    ? "Has a key, and has never delivered anything."
    : `Missing: ${some(missing, 6)}.`;
  return panel(
    [entity, " ", missing.length > 0 && badge(silent ? "silent" : "missing")],
    missing.length > 0 && h("p.bad", about),
    table([["Kind", 1, "pinned"], ...shown.map(column)], KINDS, null, entity),
    guess && quiet(guess),
  );
}

export async function* deliveries(query) {
  yield quiet(
    "The latest day first. On each trading day a venue is expected to send each kind that it has " +
      "sent before. A dash is a day on which nothing was expected.",
  );
  yield filters(query, "entity from to");
  const { items, note } = await get("/v1/deliveries", { ...query, limit: MOST_ENTITIES });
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
    get("/v1/deliveries", { limit: MOST_ENTITIES }),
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
    roomy(["Venue", (day) => day.request.venue]),
    ["Instruments", (day) => some(day.missing_isins), "wrap"],
    roomy(["Asked by", (day) => day.request.asking_authority]),
  ];
  yield quiet(
    link("Submit", "submit"),
    " a day's order events to deliver it. Open a day to state that it had none.",
  );
  yield panel(
    `Under requests: ${figure(days.length)}`,
    table(columns, days, "Nothing is owed under a request.", "requested"),
  );
  yield panel(
    `Daily deliveries: ${figure(daily.length)}`,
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
