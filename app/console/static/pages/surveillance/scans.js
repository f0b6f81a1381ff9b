// Starting a scan, and what each scan did and did not examine.
import { call, get } from "../../api.js";
import { badge, facts, h, link, panel, quiet } from "../../dom.js";
import { addDays, counted, figure, time, today } from "../../format.js";
import { asEntity, form, inputs, listOf } from "../../forms.js";
import { named } from "../../links.js";
import { go, refresh } from "../../place.js";
import { pagedTable, roomy, table } from "../../tables.js";
import { ALERT_COLUMNS, ALERTS, SCANS, whenScanEnds } from "./alerts.js";

async function start({ from, to, isins, entities }) {
  const scan = await call("POST", SCANS, {
    from,
    to,
    isins: isins ? listOf(isins) : null,
    entities: entities ? listOf(entities).map(asEntity) : null,
  });
  go("scans", { id: scan.id });
}

async function* oneScan(id, signal) {
  const scan = await get(`${SCANS}/${encodeURIComponent(id)}`);
  const title = `Scan of ${scan.from} to ${scan.to}`;
  if (scan.status === "running") {
    const said = h("p", { role: "status" }, scan.summary);
    const { done: value, total: max } = scan.progress;
    const bar = h("progress", { max, value, ariaLabel: "Days scanned" });
    whenScanEnds(scan, signal, refresh, (now) => {
      [said.textContent, bar.value] = [now.summary, now.progress.done];
    });
    return yield panel(title, said, bar);
  }
  const { examined } = scan;
  yield panel(
    title,
    h("p", badge(scan.status), ` ${scan.summary}`),
    facts({
      Venues: examined.venues.join(", ") || null,
      Orders: figure(examined.orders),
      Trades: figure(examined.trades),
      "Started (UTC)": time(scan.started_at),
    }),
  );
  const alerts = await pagedTable(ALERTS, { scan: id, episodes: false }, ALERT_COLUMNS);
  yield panel("Alerts", alerts);
  const columns = [
    ["Day", "day"],
    ["Venue", (each) => named(each.venue ?? each.entity)],
    ["What, and why", "detail", "wrap"],
  ];
  yield panel(
    "What it could not examine",
    table(
      columns,
      scan.not_examined,
      "The scan reported nothing that it could not examine.",
      "omissions",
    ),
  );
}

export async function* scans({ id }, { signal }) {
  if (id) return yield* oneScan(id, signal);
  const yesterday = addDays(today(), -1);
  yield panel(
    "New scan",
    quiet("A scan looks for signs of market abuse in all the order books that you may read."),
    form("Scan", start, inputs({ from: yesterday, to: yesterday }, "from to isins entities")),
  );
  const columns = [
    ["Started (UTC)", (scan) => link(time(scan.started_at), "scans", { id: scan.id })],
    ["Days", (scan) => `${scan.from} to ${scan.to}`],
    ["State", (scan) => badge(scan.status)],
    ["Found", (scan) => (scan.status === "done" ? counted(scan.alerts, "alert") : null)],
    roomy(["Result", "summary", "wrap long"]),
  ];
  yield panel("Earlier scans", await pagedTable(SCANS, {}, columns, "There has been no scan."));
}
