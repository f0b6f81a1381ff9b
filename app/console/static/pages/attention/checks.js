// The checks behind "Needs attention". Each returns a list of problems. A problem has a `status`, an
// `entity`, its `words`, the `target` page with its query, and its share of the check's `count`.
import { get } from "../../api.js";
import { addDays, counted, some, time, today } from "../../format.js";
import { debts } from "../deliveries.js";
import { SOURCES } from "../operator/reference.js";
import { lacking } from "../reporting.js";

const DAYS = 21;
const MOST_FILES = 100;
const MOST_ROWS = 1000;

const item = (status, entity, words, target, count = 1) => ({
  status,
  entity,
  words,
  target,
  count,
});
// This stands for the rows beyond the first page of an answer.
const more = (status, things, target) => ({
  ...item(status, null, `There are more ${things}.`, target, 0),
  isCut: true,
});

// Today's totals are not due yet. Where nothing recent was delivered, the latest weeks that were.
export async function lastWeeks({ entity, from, to }) {
  const yesterday = addDays(today(), -1);
  if (from > yesterday) return { entity, from, to };
  if (from || to)
    return {
      entity,
      from: from ?? addDays(to, 1 - DAYS),
      to: to && to < yesterday ? to : yesterday,
    };
  const [latest] = (await get("/v1/coverage", { entity, limit: 1, to: yesterday })).items;
  const last = latest?.day < addDays(yesterday, 1 - DAYS) ? latest.day : yesterday;
  return { entity, from: addDays(last, 1 - DAYS), to: last };
}

async function missingDeliveries(query, { deliveries }) {
  const problem = ({ entity, silent, missing_days: days }) => {
    const words = silent
      ? `It has never delivered anything, and has missed ${counted(days.length, "trading day")}.`
      : `A delivery is missing for ${some(days)}.`;
    const target = ["calendar", { ...query, entity }];
    return item(silent ? "silent" : "missing", entity, words, target, days.length);
  };
  return (await deliveries).items.filter((each) => each.missing_days.length).map(problem);
}

const withErrors = ({ entity, from, to }) => ({
  entity,
  from: from ?? addDays(today(), 1 - DAYS),
  to,
  with_errors: true,
});

async function rejections(query) {
  const asked = withErrors(query);
  const [files, tape] = await Promise.all(
    [false, true].map((tape) => get("/v1/submissions", { ...asked, tape, limit: MOST_FILES })),
  );
  const problem = (sent) => {
    const what = `${sent.file_name ?? "A file"}, received ${time(sent.received_at)},`;
    const verdict = sent.status === "PART" ? "partly rejected" : "rejected";
    const words = `${what} was ${verdict} (${some(Object.keys(sent.findings_by_rule))}).`;
    return item(sent.status, sent.entity, words, ["submissions", { id: sent.id }]);
  };
  const ofTape = ["submissions", { ...asked, messages: "tape" }];
  const messages = tape.items.length;
  return [
    ...files.items.map(problem),
    files.next && more("RJCT", "rejected files", ["submissions", asked]),
    messages > 0 &&
      item(
        "RJCT",
        null,
        `Records were rejected in ${counted(messages, "tape message")}.`,
        ofTape,
        messages,
      ),
    tape.next && more("RJCT", "such tape messages", ofTape),
  ].filter(Boolean);
}

async function openPageSets({ entity }) {
  const { items } = await get("/v1/page-sets", { entity, status: "open", limit: MOST_ROWS });
  return items.map((set) => {
    const words = `A page set has been waiting since ${time(set.opened_at)} for ${some(lacking(set))}.`;
    return item("open", set.entity, words, ["page-sets", { entity: set.entity, status: "open" }]);
  });
}

async function differences(_, { weeks }) {
  const period = await weeks;
  const asked = { ...period, only_differences: true, limit: MOST_ROWS };
  const { items, next } = await get("/v1/trading-activity/reconciliation", asked);
  const problem = (rows) => {
    const [{ day, venue, status }] = rows;
    const isins = rows.map((row) => row.isin);
    const what =
      status === "different"
        ? "The totals differ from the trades"
        : "There are trades but no totals";
    const target = ["reconciliation", { venue, from: day, to: day }];
    return item(status, venue, `${what} on ${day}, in ${some(isins, 2)}.`, target, rows.length);
  };
  const groups = Map.groupBy(items, (row) => `${row.day} ${row.venue} ${row.status}`);
  const rest = next ? [more("different", "differences", ["reconciliation", period])] : [];
  return [...rest, ...[...groups.values()].reverse().map(problem)];
}

async function gaps(_, { weeks }) {
  const period = await weeks;
  const asked = { ...period, limit: MOST_ROWS };
  const { items, next } = await get("/v1/order-book/sequence-gaps", asked);
  const problem = (rows) => {
    const [{ day, entity }] = rows;
    const numbers = rows.reduce((sum, gap) => sum + gap.last_missing - gap.first_missing + 1, 0);
    const words = `The order book of ${day} lacks ${counted(numbers, "sequence number")}.`;
    return item("gap", entity, words, ["gaps", { entity, from: day, to: day }], rows.length);
  };
  const groups = Map.groupBy(items, (gap) => `${gap.entity} ${gap.day}`);
  const rest = next ? [more("gap", "gaps", ["gaps", period])] : [];
  return [...rest, ...[...groups.values()].map(problem)];
}

async function requests({ entity }) {
  const asked = { venue: entity?.length === 4 ? entity : null, limit: MOST_ROWS };
  const lists = await Promise.all(
    [{ overdue: true }, { status: "waiting", overdue: false }].map((which) =>
      get("/v1/requests", { ...asked, ...which }),
    ),
  );
  const about = (r) =>
    r.status === "waiting"
      ? `${r.venue_authority} must decide on a request from ${r.asking_authority} by ${r.pass_on_by}.`
      : `A request from ${r.asking_authority} has ${counted(r.days.overdue, "day")} overdue.`;
  return lists
    .flatMap((list) => list.items)
    .map((r) =>
      item(r.overdue ? "overdue" : "waiting", r.venue, about(r), ["requests", { id: r.id }]),
    );
}

async function requestedDays() {
  const problem = ({ id, venue, overdue, asking_authority: asker, days }) => {
    const words = `${asker} is waiting for ${counted(days.owed, "requested day")}. The next delivery is due by ${days.next_due}.`;
    return item(overdue ? "overdue" : "owed", venue, words, ["requests", { id }], days.owed);
  };
  return (await debts()).requests.map(problem);
}

async function oldReference() {
  const { items } = await get("/v1/reference/age");
  const about = ({ kind, as_of, days }) =>
    `${SOURCES[kind]}: the hub's copy is dated ${as_of}, and is ${counted(days, "day")} old.`;
  return items.filter((age) => age.old).map((age) => item("old", null, about(age), ["reference"]));
}

// `page` gives the page and query that a check's count leads to.
const check = (title, run, page) => ({ title, run, page });

export function checksFor({ role, pseudonyms_only: isLimited }) {
  const isVenue = role === "venue";
  const openSets = ({ entity }) => ["page-sets", { entity, status: "open" }];
  return [
    check("Missing days", missingDeliveries, (query) => ["calendar", query]),
    !isLimited && check("Rejections", rejections, (query) => ["submissions", withErrors(query)]),
    !isLimited && check("Incomplete page sets", openPageSets, openSets),
    check("Wrong or missing totals", differences, (_, weeks) => ["reconciliation", weeks]),
    check("Sequence gaps", gaps, (_, weeks) => ["gaps", weeks]),
    isVenue && check("Requested days owed", requestedDays, () => ["owed"]),
    !isVenue && check("Late or waiting requests", requests, () => ["requests"]),
    !isVenue && check("Old reference lists", oldReference, () => ["reference"]),
  ].filter(Boolean);
}
