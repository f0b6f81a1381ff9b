// What needs a look. Each check gives items of [badge, entity, words, page, query].
import { get, session } from "../api.js";
import { answerBox, badge, h, link, panel, quiet } from "../dom.js";
import { addDays, counted, figure, some, time, today } from "../format.js";
import { filters } from "../forms.js";
import { refresh } from "../place.js";
import { table } from "../tables.js";
import { openAlerts } from "./surveillance/alerts.js";

const DAYS = 21;
const MOST_ITEMS = 8;
const MOST_ROWS = 1000;
const REFERENCE = {
  markets: "ISO's MIC list",
  instruments: "ESMA's instrument list",
  rates: "The ECB's rate table",
};

// Today's totals are not due yet. Where nothing recent was delivered, the latest weeks that were.
async function lastWeeks({ entity, from, to }) {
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

async function missingDeliveries(query) {
  const { items } = await get("/v1/deliveries", { ...query, limit: MOST_ROWS });
  const about = ({ silent, missing_days: days }) =>
    silent
      ? `Has never delivered anything; ${counted(days.length, "trading day")} missing`
      : `Missing for ${some(days)}`;
  return items
    .filter((each) => each.missing_days.length)
    .map((each) => [
      each.silent ? "silent" : "missing",
      each.entity,
      about(each),
      "calendar",
      { ...query, entity: each.entity },
    ]);
}

async function rejections({ entity, from, to }) {
  const asked = { entity, from: from ?? addDays(today(), 1 - DAYS), to, with_errors: true };
  const [files, tape] = await Promise.all([
    get("/v1/submissions", { ...asked, tape: false, limit: MOST_ITEMS + 1 }),
    get("/v1/submissions", { ...asked, tape: true, limit: 100 }),
  ]);
  const about = (s) =>
    `${s.file_name ?? s.message_type ?? "A file"} of ${time(s.received_at)}: ` +
    `${s.status === "PART" ? "partly rejected" : "rejected"}, ${some(Object.keys(s.findings_by_rule))}`;
  const ofTape = `${tape.next ? "Over " : ""}${counted(tape.items.length, "tape message")} with rejected records`;
  return [
    ...files.items
      .slice(0, MOST_ITEMS)
      .map((s) => [s.status, s.entity, about(s), "submissions", { id: s.id }]),
    files.items.length > MOST_ITEMS && ["RJCT", null, "More rejected files", "submissions", asked],
    tape.items.length > 0 && ["RJCT", null, ofTape, "submissions", { ...asked, messages: "tape" }],
  ].filter(Boolean);
}

export const lacking = (set) => [
  ...set.missing_ranges.map(({ first, last }) =>
    first === last ? `page ${first}` : `pages ${first} to ${last}`,
  ),
  ...(set.last_page ? [] : ["the last page"]),
  ...set.disputed_pages.map((number) => `page ${number} again, to confirm it`),
];

async function openPageSets({ entity }) {
  const { items } = await get("/v1/page-sets", { entity, status: "open", limit: MOST_ROWS });
  return items.map((set) => [
    "open",
    set.entity,
    `Waiting since ${time(set.opened_at)} for ${some(lacking(set))}`,
    "page-sets",
    { entity: set.entity, status: "open" },
  ]);
}

async function differences(_, weeks) {
  const period = await weeks;
  const asked = { ...period, only_differences: true, limit: MOST_ROWS };
  const { items, next } = await get("/v1/trading-activity/reconciliation", asked);
  const groups = Map.groupBy(items, (row) => `${row.day} ${row.venue} ${row.status}`);
  const item = (rows) => {
    const [{ day, venue, status }] = rows;
    const isins = some(
      rows.map((row) => row.isin),
      2,
    );
    const words =
      status === "different"
        ? `Totals differ from the trades on ${day}`
        : `Trades but no totals on ${day}`;
    return [status, venue, `${words}: ${isins}`, "reconciliation", { venue, from: day, to: day }];
  };
  const rest = next ? [["different", null, "More differences", "reconciliation", period]] : [];
  return [...rest, ...[...groups.values()].reverse().map(item)];
}

async function gaps(_, weeks) {
  const period = await weeks;
  const { items, next } = await get("/v1/order-book/sequence-gaps", {
    ...period,
    limit: MOST_ROWS,
  });
  const item = (rows) => {
    const [{ day, entity }] = rows;
    const numbers = rows.reduce((sum, gap) => sum + gap.last_missing - gap.first_missing + 1, 0);
    const words = `${counted(numbers, "sequence number")} missing on ${day}, in ${counted(rows.length, "gap")}`;
    return ["gap", entity, words, "gaps", { entity, from: day, to: day }];
  };
  const groups = Map.groupBy(items, (gap) => `${gap.entity} ${gap.day}`);
  const rest = next ? [["gap", null, "More gaps", "gaps", period]] : [];
  return [...rest, ...[...groups.values()].map(item)];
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
      ? `${r.asking_authority}'s request waits for ${r.venue_authority} to pass it on by ${r.pass_on_by}`
      : `${r.asking_authority}'s request has ${counted(r.days.overdue, "day")} overdue`;
  return lists
    .flatMap((list) => list.items)
    .map((r) => [r.overdue ? "overdue" : "waiting", r.venue, about(r), "requests", { id: r.id }]);
}

async function oldReference() {
  const { items } = await get("/v1/reference/age");
  const about = ({ kind, as_of, days }) =>
    `${REFERENCE[kind]} is of ${as_of}, ${figure(days)} days old`;
  return items.filter((age) => age.old).map((age) => ["old", null, about(age), "reference"]);
}

const CHECKS = [
  ["Missing deliveries", missingDeliveries],
  ["Rejections", rejections, true],
  ["Stuck page sets", openPageSets, true],
  ["Differences", differences],
  ["Sequence gaps", gaps],
  ["Overdue and waiting requests", requests],
  ["Old reference data", oldReference],
];

function listed(items, name) {
  if (!items.length) return h("p.good", "✓ None");
  const columns = [
    ["What", ([code]) => badge(code), "state"],
    [
      "Details",
      ([, entity, words, ...target]) =>
        link([entity && h("strong", `${entity}: `), words], ...target),
      "wrap",
    ],
  ];
  const [first, others] = [items.slice(0, MOST_ITEMS + 2), items.slice(MOST_ITEMS + 2)];
  return [
    table(columns, first, null, name),
    others.length > 0 &&
      h(
        "details",
        h("summary", `${figure(others.length)} more`),
        table(columns, others, null, `${name}-more`),
      ),
  ];
}

// Until they are decided, their days look missing.
async function stillChecking(signal) {
  const waiting = async () => (await get("/v1/submissions", { status: "RCVD", tape: false })).items;
  const files = session.current.pseudonyms_only ? [] : await waiting();
  if (!files.length) return "";
  const timer = setInterval(async () => {
    const left = await waiting().catch(() => files);
    if (!signal.aborted && !left.some((each) => files.some(({ id }) => id === each.id))) refresh();
  }, 2000);
  signal.addEventListener("abort", () => clearInterval(timer));
  const words = `Still being checked: ${counted(files.length, "file")}. This page will then refresh.`;
  return h("p.notice", link(words, "submissions", { status: "RCVD" }));
}

export async function* attention(query, { signal }) {
  const alerts = answerBox();
  const showAlerts = () => alerts.show(() => openAlerts(signal, showAlerts));
  yield panel("Open alerts", alerts.node);
  await showAlerts();
  yield quiet(
    query.from || query.to
      ? "The checks below cover the chosen period; that of deliveries covers its last year at most."
      : "The checks below cover the last three weeks.",
  );
  yield filters(query, "entity from to");
  yield await stillChecking(signal);
  const allowed = CHECKS.filter(
    ([, , needsFiles]) => !(needsFiles && session.current.pseudonyms_only),
  );
  const boxes = allowed.map(answerBox);
  yield h(
    "section.checks",
    allowed.map(([title], n) => h("div", h("h2", title), boxes[n].node)),
  );
  const weeks = lastWeeks(query);
  await Promise.all(
    allowed.map(([, check], n) =>
      boxes[n].show(async () => listed(await check(query, weeks), check.name)),
    ),
  );
}
