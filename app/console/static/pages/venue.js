// A venue's pages: sending files, and what became of them.
import { address, call, csrf, get, onHub, session } from "../api.js";
import { attempt, badge, h, link, panel } from "../dom.js";
import { figure, time } from "../format.js";
import { confirmed, field, filters, inputs } from "../forms.js";
import { numeric, pagedTable } from "../tables.js";
import { VERDICTS, verdict } from "./verdict.js";

const MESSAGES = ["113", "040", "120", "121", "122", "124"].map(
  (number) => `auth.${number}.001.01`,
);
// fetch cannot report an upload's progress.
function upload(file, table, dryRun, bar) {
  return new Promise((resolve, reject) => {
    const request = Object.assign(new XMLHttpRequest(), { responseType: "json" });
    const body = new FormData();
    for (const [name, value] of table) if (value.size ?? value) body.append(name, value);
    body.append("file", file);
    request.open("POST", address(onHub("/v1/submissions"), { dry_run: dryRun }));
    for (const header of Object.entries({ ...csrf(), Prefer: "wait=1" }))
      request.setRequestHeader(...header);
    request.upload.onprogress = ({ loaded, total }) => {
      if (loaded < total) bar.value = loaded / total;
      else bar.removeAttribute("value");
    };
    request.onerror = () =>
      reject(new Error("The upload broke off. Look under Submissions before you send it again."));
    request.onload = () => {
      const reply = request.response?.submission ?? request.response;
      if (reply?.sha256) resolve(reply);
      else reject(new Error(reply?.detail ?? `The hub answered ${request.status}.`));
    };
    request.send(body);
  });
}

export function* submit() {
  const chooser = h("input", { type: "file" });
  const result = h("div", { ariaLive: "polite" });
  const zone = h("div.drop", "Drop a file here, or choose one.", field("File", chooser));
  zone.ondragover = (event) => {
    event.preventDefault();
    zone.classList.add("over");
  };
  zone.ondragleave = () => zone.classList.remove("over");
  zone.ondrop = (event) => {
    event.preventDefault();
    zone.ondragleave();
    chooser.files = event.dataTransfer.files;
  };
  const choices = { decimal: ["", "point", "comma"], date_order: ["", "dmy", "mdy"] };
  const table = h(
    "form",
    { onsubmit: (event) => event.preventDefault() },
    inputs({}, "entity report_id from to decimal date_order encoding sheet", choices),
    field("Mapping", h("input", { type: "file", name: "mapping" })),
  );
  const send = (dryRun) =>
    attempt(result, async () => {
      const [file] = chooser.files;
      if (!file) throw new Error("Choose a file first.");
      const bar = h("progress", { ariaLabel: "Progress" });
      result.replaceChildren(bar);
      const submission = await upload(file, new FormData(table), dryRun, bar).finally(() =>
        bar.remove(),
      );
      if (dryRun) result.replaceChildren(await verdict(submission, file));
      else location.hash = `submissions?id=${submission.id}`;
    });
  yield h(
    "p.quiet",
    "auth.113, auth.040 or a tape message, as XML or JSON; or order events or daily totals, as " +
      "CSV, xlsx or Parquet. Plain, gzipped or zipped.",
  );
  yield panel(
    null,
    zone,
    h("details", h("summary", "Options for a table"), table),
    h(
      "div.row",
      h("button", { onclick: send(true) }, "Check only"),
      h("button.primary", { onclick: send(false) }, "Submit"),
    ),
  );
  yield result;
}

export async function* submissions(query, signal) {
  if (query.id) {
    const progress = panel(VERDICTS.RCVD);
    let submission = await get(`/v1/submissions/${encodeURIComponent(query.id)}`);
    if (submission.status === "RCVD") yield progress;
    while (submission.status === "RCVD" && !signal.aborted) {
      progress.replaceChildren(
        progress.firstChild,
        h("p", `${figure(submission.records_checked)} records checked`),
        h("progress"),
      );
      await new Promise((resume) => setTimeout(resume, 500));
      submission = await get(`/v1/submissions/${submission.id}`);
    }
    progress.remove();
    yield await verdict(submission);
    return;
  }
  yield filters(query, "entity status message_type from to", {
    status: ["", ...Object.keys(VERDICTS)],
    message_type: ["", ...MESSAGES],
  });
  yield panel(
    null,
    await pagedTable(
      "/v1/submissions",
      query,
      [
        ["Received (UTC)", (s) => link(time(s.received_at), "submissions", { id: s.id })],
        ["Status", (s) => badge(s.status)],
        ["Entity", "entity"],
        ["Message", "message_type"],
        ["File", "file_name", "wrap"],
        numeric("Accepted", (s) => s.counts.accepted),
        numeric("Rejected", (s) => s.counts.rejected),
        numeric("Findings", "findings_total"),
      ],
      "No submission matches. Start under “Submit a file”.",
    ),
  );
}

export async function* pageSets(query) {
  const gaps = (set) =>
    [
      ...set.missing_pages.slice(0, 40),
      ...(set.last_page ? [] : ["the last page"]),
      ...set.disputed_pages.map((number) => `${number} again, to confirm it`),
    ].join(", ");
  yield h("p.quiet", "A book sent in pages becomes visible only when every page has come.");
  yield filters(query, "entity status", {
    status: ["", "open", "applied", "rejected", "abandoned"],
  });
  yield panel(
    null,
    await pagedTable(
      "/v1/page-sets",
      query,
      [
        ["Opened (UTC)", (set) => time(set.opened_at)],
        ["Status", (set) => badge(set.status)],
        ["Entity", "entity"],
        ["Name", "name", "wrap"],
        ["From", "first_day"],
        ["To", "last_day"],
        [
          "Pages received",
          (set) =>
            set.pages.map((page) => [
              link(page.number, "submissions", { id: page.submission_id }),
              " ",
            ]),
          "wrap",
        ],
        ["Missing", (set) => (set.status === "open" ? h("span.warn", gaps(set)) : null), "wrap"],
        [
          "",
          (set) =>
            set.status === "open" &&
            confirmed("Give up", "Give this set up? Its pages will be rejected.", () =>
              call("DELETE", `/v1/page-sets/${set.id}`),
            ),
        ],
      ],
      "No page set matches.",
    ),
  );
}

export async function* reports(query) {
  const earlier = ({ history, history_total }) =>
    history_total > history.length && h("div", `${history_total - history.length} earlier changes`);
  const change = (c) =>
    h(
      "div",
      link(
        `${c.action === "new" ? "Version" : "Cancelled version"} ${c.version}, ${time(c.at)}`,
        "submissions",
        { id: c.submission_id },
      ),
    );
  const cancel = ({ entity, report_id, events }) =>
    confirmed(
      "Cancel report",
      `Cancel “${report_id}” of ${entity}? Its ${figure(events)} events leave every list and export, and stay in the history.`,
      () => call("POST", "/v1/order-book/cancellations", { entity, report_id }),
    );
  const mayCancel = (r) =>
    r.status === "active" &&
    (session.current.role !== "authority" || r.entity === `NCA:${session.current.country}`);
  yield filters(query, "entity report_id status", { status: ["", "active", "cancelled"] });
  yield panel(
    null,
    await pagedTable(
      "/v1/order-book/reports",
      { ...query, newest_first: true },
      [
        ["Entity", "entity"],
        [
          "Report id",
          (r) => link(r.report_id, "events", { entity: r.entity, report_id: r.report_id }),
          "wrap",
        ],
        numeric("Version", "version"),
        ["Status", (r) => badge(r.status)],
        numeric("Events", "events"),
        ["First event (UTC)", (r) => time(r.first_event_at)],
        ["History", (r) => [earlier(r), ...r.history.map(change)]],
        ["", (r) => mayCancel(r) && cancel(r)],
      ],
      "No report matches.",
    ),
  );
}
