// Which instrument and day the page shows, where the address leaves that open.
import { get } from "../../api.js";
import { empty, h, link } from "../../dom.js";
import { addDays, counted, parseInstant } from "../../format.js";
import { instrumentOf } from "../../links.js";

const DAYS = "/v1/order-book/days";
const NEARBY_DAYS = 10;
const MOST_OTHERS = 8;

const legsOf = ({ isin, other_legs }) => (other_legs ? `${isin},${other_legs}` : isin);

// The busiest book that fits, of the day `near` or else of the latest. Null if none does.
export async function settled(query) {
  const { entity, venue, isin, near } = query;
  const named = query.day ?? parseInstant(query.at)?.day;
  if (entity && isin && named) return { day: named };
  const booksOf = async (day, limit = 10_000) =>
    (await get(DAYS, { entity, venue, isin, from: day, to: day, limit })).items;
  let books = (named ?? near) ? await booksOf(named ?? near) : [];
  if (!books.length && !named) {
    const [latest] = await booksOf(null, 1);
    books = latest ? await booksOf(latest.day) : [];
  }
  const own = books.filter((each) => each.isin === legsOf(query));
  const [busiest] = (own.length ? own : books).toSorted((a, b) => b.events - a.events);
  return busiest ? { ...instrumentOf(busiest), day: busiest.day } : null;
}

export function elsewhere({ entity, venue, isin, day }) {
  const where = [
    isin && `of ${isin}`,
    (venue ?? entity) && `at ${venue ?? entity}`,
    day && `on ${day}`,
  ];
  const ways = [
    day && (venue ?? entity) && link("That day at any venue", "day", { isin, day }),
    day && link("Its latest day", "day", { isin }),
    link("Its daily totals", "transparency", { isin }),
  ];
  const words = `No active report has an order event ${where.filter(Boolean).join(" ")}`.trim();
  return [empty(`${words}.`), isin && h("p.row", ways)];
}

// Links to the book's days nearby, and to the instrument's other books that day.
export async function alternatives(query) {
  const { entity, isin, day, pseudonymise } = query;
  const [from, to] = [-NEARBY_DAYS, NEARBY_DAYS].map((count) => addDays(day, count));
  const { items } = await get(DAYS, { isin, from, to, limit: 1000 });
  const isOwn = (each) => each.entity === entity && each.isin === legsOf(query);
  const offer = (each, words) =>
    link(words, "day", { ...instrumentOf(each), day: each.day, pseudonymise });
  const earlier = items.find((each) => isOwn(each) && each.day < day);
  const later = items.findLast((each) => isOwn(each) && each.day > day);
  const others = items.filter((each) => !isOwn(each) && each.day === day).slice(0, MOST_OTHERS);
  const named = (each) =>
    each.isin === legsOf(query) ? each.entity : `${each.entity} ${each.isin}`;
  return h(
    "div.row",
    earlier && offer(earlier, `← ${earlier.day}`),
    later && offer(later, `${later.day} →`),
    others.map((each) => offer(each, `${named(each)}: ${counted(each.events, "event")}`)),
  );
}
