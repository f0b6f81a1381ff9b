// What became of the files that were sent.
import { call, session } from "../api.js";
import { badge, h, link, panel, quiet } from "../dom.js";
import { figure, some, time } from "../format.js";
import { confirmed, filters } from "../forms.js";
import { ENTITY, toSubmission } from "../links.js";
import { coded, numeric, pagedTable, roomy } from "../tables.js";
import { decided, VERDICTS, verdict } from "./verdict.js";

const FILES = ["auth.113.001.01", "auth.040.001.01"];
const OF_THE_TAPE = ["120", "121", "122", "124"].map((number) => `auth.${number}.001.01`);
const STATUS = ["Status", (item) => badge(item.status)];

export async function* submissions(query, { signal }) {
  if (query.id) {
    const progress = h("div");
    const onProgress = ({ records_checked: count }) =>
      progress.replaceChildren(
        panel(
          VERDICTS.RCVD,
          h("p", `${figure(count)} records checked`),
          h("progress", { ariaLabel: "Progress" }),
        ),
      );
    yield progress;
    const submission = await decided(query.id, onProgress, signal);
    progress.remove();
    return yield await verdict(submission);
  }
  const { messages = OF_THE_TAPE.includes(query.message_type) ? "tape" : "files", ...asked } =
    query;
  const hows = {
    messages: ["files", "tape", "all"],
    status: ["", ...Object.keys(VERDICTS)],
    message_type: ["", ...FILES, ...OF_THE_TAPE],
    with_errors: "check",
  };
  yield filters(
    { ...query, messages },
    "entity messages from to with_errors",
    hows,
    "status message_type",
  );
  const tape = messages === "all" || asked.message_type ? null : messages === "tape";
  const columns = [
    ["Received (UTC)", (s) => toSubmission(time(s.received_at), s.id)],
    STATUS,
    ["File", "file_name", "wrap"],
    ENTITY,
    roomy(coded("Message", "message_type")),
    numeric("Records accepted", (s) => s.counts.accepted),
    numeric("Records rejected", (s) => s.counts.rejected),
    numeric("Findings", "findings_total"),
  ];
  yield panel(
    null,
    await pagedTable("/v1/submissions", { ...asked, tape }, columns, "No submission matches."),
  );
}

export const lacking = (set) => [
  ...set.missing_ranges.map(({ first, last }) =>
    first === last ? `page ${first}` : `pages ${first} to ${last}`,
  ),
  ...(set.last_page ? [] : ["the last page"]),
  ...set.disputed_pages.map((number) => `page ${number} again, to confirm it`),
];

export async function* pageSets(query) {
  const giveUp = (set) =>
    confirmed("Give up", "Give this set up? Its pages will be rejected.", () =>
      call("DELETE", `/v1/page-sets/${set.id}`),
    );
  const columns = [
    ENTITY,
    STATUS,
    [
      "Missing",
      (set) => (set.status === "open" ? h("span.warn", some(lacking(set), 20)) : null),
      "wrap",
    ],
    [
      "Pages received",
      (set) =>
        set.pages.map((page) => [toSubmission(`page ${page.number}`, page.submission_id), " "]),
      "wrap",
    ],
    ["Opened (UTC)", (set) => time(set.opened_at)],
    ["Name", "name"],
    ["Period", (set) => [...new Set([set.first_day, set.last_day])].join(" to ")],
    ["", (set) => set.status === "open" && mayReport(set) && giveUp(set)],
  ];
  yield quiet(
    "An order book that is sent in pages can be read only when all its pages have arrived.",
  );
  yield filters(query, "entity status", {
    status: ["", "open", "applied", "rejected", "abandoned"],
  });
  yield panel(null, await pagedTable("/v1/page-sets", query, columns, "No page set matches."));
}

function mayReport({ entity }) {
  const { role, country, pseudonyms_only: isLimited } = session.current;
  return !isLimited && (role !== "authority" || entity === `NCA:${country}`);
}

export async function* reports(query) {
  const earlier = ({ history, history_total: total }) =>
    total > history.length && h("div", `${total - history.length} earlier changes`);
  const change = (c) =>
    h(
      "div",
      toSubmission(
        `${c.action === "new" ? "Version" : "Cancelled version"} ${c.version}, ${time(c.at)}`,
        c.submission_id,
      ),
    );
  const actions = ({ entity, report_id, events }) =>
    h(
      "div.row.tight",
      link("Replace", "submit", { replace: true, entity, report_id }),
      confirmed(
        "Cancel report",
        `Cancel “${report_id}” of ${entity}? Its ${figure(events)} events will no longer appear in lists and exports. The hub keeps them in the history.`,
        () => call("POST", "/v1/order-book/cancellations", { entity, report_id }),
      ),
    );
  const columns = [
    [
      "Report id",
      ({ entity, report_id, status }) =>
        status === "active" ? link(report_id, "events", { entity, report_id }) : report_id,
      "wrap",
    ],
    STATUS,
    ENTITY,
    numeric("Version", "version"),
    numeric("Events", "events"),
    roomy(["First event (UTC)", (r) => time(r.first_event_at)]),
    ["History", (r) => [earlier(r), ...r.history.map(change)]],
    ["", (r) => r.status === "active" && mayReport(r) && actions(r)],
  ];
  yield filters(query, "entity report_id status", { status: ["", "active", "cancelled"] });
  yield panel(
    null,
    await pagedTable(
      "/v1/order-book/reports",
      { ...query, newest_first: true },
      columns,
      "No report matches.",
    ),
  );
}
