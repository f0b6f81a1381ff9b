// Which instrument and day the page shows, where the address leaves that open.
import { get } from "../api.js";
import { h, link } from "../dom.js";
import { addDays, counted, parseInstant } from "../format.js";
import { instrumentOf } from "../links.js";

const DAYS = "/v1/order-book/days";
const NEARBY_DAYS = 10;

// The busiest book of the latest day that fits. Null if none does.
export async function settled(query) {
  const { entity, venue, isin } = query;
  const day = query.day ?? parseInstant(query.at)?.day;
  if (entity && isin && day) return { day };
  const [latest] = (await get(DAYS, { entity, venue, isin, from: day, to: day, limit: 1 })).items;
  if (!latest) return null;
  const { items } = await get(DAYS, {
    entity,
    venue,
    isin,
    from: latest.day,
    to: latest.day,
    limit: 10_000,
  });
  const busiest = items.reduce((most, each) => (each.events > most.events ? each : most));
  return {
    ...instrumentOf(busiest),
    day: busiest.day,
    ...(query.other_legs && { other_legs: query.other_legs }),
  };
}

// Links to the instrument's days nearby, and to its book at other entities.
export async function alternatives({ entity, isin, day }) {
  const [from, to] = [-NEARBY_DAYS, NEARBY_DAYS].map((count) => addDays(day, count));
  let { items } = await get(DAYS, { isin, from, to, limit: 1000 });
  if (!items.length) ({ items } = await get(DAYS, { isin, limit: 1 }));
  const own = items.filter((each) => each.entity === entity);
  const offer = (words, each) =>
    each && link(words(each), "day", { ...instrumentOf(each), day: each.day });
  const elsewhere = items.filter(
    (each) => each.entity !== entity && (each.day === day || !own.length),
  );
  return h(
    "div.row",
    offer(
      (each) => `← ${each.day}`,
      own.find((each) => each.day < day),
    ),
    offer(
      (each) => `${each.day} →`,
      own.findLast((each) => each.day > day),
    ),
    elsewhere
      .slice(0, 8)
      .map((other) =>
        offer(
          (each) =>
            `${each.entity}: ${counted(each.events, "event")}${each.day === day ? "" : ` on ${each.day}`}`,
          other,
        ),
      ),
  );
}
