// Requests for order data: making, passing on, delivering and following them.
import { call, get, session } from "../api.js";
import { badge, facts, h, link, panel, quiet } from "../dom.js";
import { figure, some, time, today } from "../format.js";
import { confirmed, filters, form, input, listOf, searchFor } from "../forms.js";
import { market, named, to } from "../links.js";
import { carriedTo, go } from "../place.js";
import { pagedTable, roomy, table } from "../tables.js";

const REQUESTS = "/v1/requests";
const STATUSES = ["", "waiting", "passed_on", "declined", "withdrawn", "expired"];
const status = (item) => [badge(item.status), " ", item.overdue && badge("overdue")];
const period = (r) => (r.last_day ? `${r.first_day} to ${r.last_day}` : `${r.first_day} onwards`);
const due = (r) => (r.status === "waiting" ? r.pass_on_by : r.days?.next_due);

function required(node) {
  node.querySelector("input").required = true;
  return node;
}
const reason = () => required(Object.assign(input("reason"), { className: "field long" }));
const terms = () => [
  input("delivery_days", null, null, "Working days allowed for delivery"),
  input("expires", null, null, "Expires after"),
  input("pseudonyms_only", null, "check"),
];
const termsOf = ({ delivery_days, expires, pseudonyms_only }) => ({
  pseudonyms_only: Boolean(pseudonyms_only),
  ...(delivery_days && { delivery_days }),
  ...(expires && { expires_at: `${expires}T23:59:59Z` }),
});

function newRequest() {
  const ask = async ({ venue, isins, first_day, last_day, reason, ...others }) => {
    const end = last_day ? { last_day } : { ongoing: true };
    const body = { venue, isins: listOf(isins), first_day, reason, ...end, ...termsOf(others) };
    go("requests", { id: (await call("POST", REQUESTS, body)).id });
  };
  const { entity, isin, day } = carriedTo(["entity", "isin", "day"]);
  const controls = [
    required(input("venue", entity, searchFor("market"))),
    required(input("isins", isin)),
    required(input("first_day", day)),
    input("last_day", day, null, "Last day (empty for no end)"),
    reason(),
    terms(),
  ];
  const about =
    "A venue in your own country receives the request at once. For a venue abroad, that country's authority first decides whether to pass it on, within four working days.";
  return panel("New request", quiet(about), form("Send the request", ask, controls));
}

function actions(request) {
  const { role, country, pseudonyms_only: isLimited } = session.current;
  const step = (name, body) => call("POST", `${REQUESTS}/${request.id}/${name}`, body);
  const mayDecide =
    !isLimited &&
    (role === "admin" || (role === "authority" && request.venue_authority === `NCA:${country}`));
  const isWaiting = request.status === "waiting";
  const mayWithdraw =
    role !== "venue" && (request.status === "passed_on" || (isWaiting && !mayDecide));
  return h(
    "div.row",
    isWaiting &&
      mayDecide && [
        confirmed(
          "Pass on",
          `Send this request to ${request.venue}? ${request.asking_authority} can then read the requested instruments and days. You may restrict the request below.`,
          (values) => step("pass-on", termsOf(values)),
          terms,
        ),
        confirmed(
          "Decline",
          "Decline this request? The venue will never see it.",
          (values) => step("decline", values),
          reason,
        ),
      ],
    mayWithdraw &&
      confirmed(
        "Withdraw",
        "Withdraw this request? The authority that asked will at once lose its access under it.",
        (values) => step("withdraw", values),
        reason,
      ),
  );
}

function dayColumns(request) {
  const { role, pseudonyms_only: isLimited } = session.current;
  const read = ({ day, entities, missing_isins, nil_isins }) => {
    const isins = request.isins.filter((isin) => ![...missing_isins, ...nil_isins].includes(isin));
    return entities.map((entity) =>
      h(
        "div.row",
        isins.slice(0, 5).map((isin) => to("instrument", isin, { entity, day })),
        link("Download", "downloads", {
          entity,
          isin: isins.join(","),
          from: day,
          to: day,
        }),
      ),
    );
  };
  const nil = ({ day, status, missing_isins }) =>
    status === "owed" &&
    day < today() &&
    role !== "authority" &&
    !isLimited &&
    confirmed(
      "Declare no events",
      `State that ${some(missing_isins)} had no order event on ${day}?`,
      () => call("POST", `${REQUESTS}/${request.id}/nil`, { days: [day] }),
    );
  return [
    ["Day", "day"],
    ["Status", status],
    ["Due by", "due"],
    ["Still missing", (day) => some(day.missing_isins) || null, "wrap"],
    ["Delivered", read],
    ["", nil],
  ];
}

const MARKETS = [
  ["Instrument", "isin"],
  market("Market", "most_relevant_market"),
  ["Reason", "reason", "wrap"],
];

async function* oneRequest(id) {
  const path = `${REQUESTS}/${encodeURIComponent(id)}`;
  const request = await get(path);
  yield panel(
    [`${request.asking_authority} asks `, named(request.venue)],
    h("p", status(request)),
    facts({
      Instruments: request.isins.map((isin) => [
        to("instrument", isin, { venue: request.venue }),
        " ",
      ]),
      Days: period(request),
      "Venue's authority": request.venue_authority,
      [request.status === "waiting" ? "To be passed on by" : "Next day due by"]: due(request),
      "Natural persons are shown": request.pseudonyms_only
        ? "As pseudonyms"
        : "With their real ids",
      "Expires (UTC)": time(request.expires_at),
    }),
    request.notes.map((note) => quiet(note)),
    request.calendar_guess && quiet(request.calendar_guess),
    h("details", h("summary", "Most relevant markets"), table(MARKETS, request.markets)),
    actions(request),
  );
  const steps = [
    ["Time (UTC)", (step) => time(step.at)],
    ["Step", (step) => step.action.replace("_", " ")],
    ["By", (step) => [step.party, step.by_name ?? step.by].filter(Boolean).join(", ")],
    ["Reason", "reason", "wrap"],
  ];
  yield panel("Steps", table(steps, request.steps));
  if (!request.days) return;
  const { delivered, nil, owed } = request.days;
  const title = `Days: ${figure(delivered)} delivered, ${figure(nil)} without events, ${figure(owed)} owed`;
  yield panel(title, await pagedTable(`${path}/days`, {}, dayColumns(request)));
}

export async function* requests(query) {
  if (query.id) return yield* oneRequest(query.id);
  yield filters(query, "venue status overdue", {
    venue: searchFor("market"),
    status: STATUSES,
    overdue: "check",
  });
  const columns = [
    ["Asked (UTC)", (r) => link(time(r.asked_at), "requests", { id: r.id })],
    ["Status", status],
    ["Venue", (r) => named(r.venue, link(r.venue, "requests", { venue: r.venue }))],
    ["Asked by", "asking_authority"],
    [
      "Instruments",
      (r) => [
        r.isins.slice(0, 2).map((isin) => [to("instrument", isin, r), " "]),
        r.isins.length > 2 && `and ${r.isins.length - 2} more`,
      ],
      "wrap",
    ],
    roomy(["Days", period]),
    ["Due by", due],
  ];
  yield panel(null, await pagedTable(REQUESTS, query, columns, "No request matches."));
  if (session.current.role === "authority") yield newRequest();
}
