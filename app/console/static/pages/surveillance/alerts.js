// The list of alerts, and the open ones that lead the first page.
import { get } from "../../api.js";
import { badge, h, link, panel, quiet } from "../../dom.js";
import { filters } from "../../forms.js";
import { ISIN, linked } from "../../links.js";
import { csvButton, numeric, pagedTable, roomy, table } from "../../tables.js";

export const ALERTS = "/v1/surveillance/alerts";
export const SCANS = "/v1/surveillance/scans";
const ON_THE_FIRST_PAGE = 8;
const MOST_COUNTED = 200;

export const ALERT_COLUMNS = [
  ["Alert", (alert) => link(alert.title, "day", { alert: alert.id })],
  numeric("Score", "score"),
  linked("Participant", "client", "participant"),
  ISIN,
  ["Day", "day"],
  roomy(["Venues", (alert) => alert.venues.join(", ")]),
  ["Review", (alert) => [badge(alert.status), alert.data_changed && [" ", badge("data_changed")]]],
];

export async function* alerts(query) {
  const { items } = await get("/v1/surveillance/indicators");
  const hows = {
    indicator: ["", ...items.map(({ name }) => name)],
    status: ["", "open", "dismissed", "escalated"],
  };
  yield quiet(
    "These are the signs of market abuse that scans have found. The strongest comes first.",
  );
  const columns = [...ALERT_COLUMNS, roomy(["What was found", "summary", "wrap long"])];
  yield panel(
    null,
    filters(query, "indicator status isin from to", hows, "participant scan"),
    await pagedTable(ALERTS, { ...query, episodes: false }, columns),
    csvButton(ALERTS, query),
  );
}

export async function countOpenAlerts() {
  const { items, next } = await get(ALERTS, {
    status: "open",
    episodes: false,
    limit: MOST_COUNTED,
  });
  return { count: items.length, isCut: Boolean(next) };
}

// An empty list must never look like an all-clear, so the latest scan is always described.
export async function openAlerts(signal, whenScanned) {
  const [open, scans] = await Promise.all([
    get(ALERTS, { status: "open", episodes: false, limit: ON_THE_FIRST_PAGE }),
    get(SCANS, { limit: 1 }),
  ]);
  const [latest] = scans.items;
  if (latest?.status === "running") whenScanEnds(latest, signal, whenScanned);
  const about = latest
    ? [
        "The ",
        link("latest scan", "scans", { id: latest.id }),
        ` covers ${latest.from} to ${latest.to}. ${latest.summary}`,
      ]
    : ["Nothing has been scanned for market abuse yet. ", link("Start a scan", "scans")];
  return [
    open.items.length > 0 && table(ALERT_COLUMNS.slice(0, 5), open.items, null, "alerts"),
    latest?.status === "done" && !open.items.length && h("p", "No alert awaits a review."),
    quiet(open.next && [link("More open alerts", "alerts", { status: "open" }), " · "], about),
  ];
}

// Asks about a running scan every second. `onProgress` is told each answer until the scan ends.
export function whenScanEnds(scan, signal, onEnd, onProgress = () => {}) {
  const ask = async () => {
    const now = await get(`${SCANS}/${scan.id}`).catch(() => scan);
    if (signal.aborted) return;
    if (now.status !== "running") return onEnd();
    onProgress(now);
    setTimeout(ask, 1000);
  };
  setTimeout(ask, 1000);
}
