// The first page of an authority or a venue: counts, a trend, and a row for each problem.
import { address, get, session } from "../../api.js";
import { answerBox, badge, h, link, panel, problem, quiet } from "../../dom.js";
import { counted } from "../../format.js";
import { filters } from "../../forms.js";
import { named } from "../../links.js";
import { refresh } from "../../place.js";
import { folded, roomy } from "../../tables.js";
import { tile } from "../../trend.js";
import { deliveriesOf, deliveryTrend } from "../deliveries.js";
import { countOpenAlerts, openAlerts } from "../surveillance/alerts.js";
import { checksFor, lastWeeks } from "./checks.js";

const ROWS_SHOWN = 20;

function opener({ entity, words, target }) {
  const ariaLabel = `Open ${[entity, words].filter(Boolean).join(": ")}`;
  return Object.assign(link("Open", ...target), { ariaLabel });
}

const COLUMNS = [
  roomy(["Status", (item) => badge(item.status)]),
  ["Entity", (item) => named(item.entity)],
  ["Problem", "words", "wrap fill"],
  ["", opener],
];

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
  const words = `The hub is still checking ${counted(files.length, "file")}. This page will refresh when it is done. `;
  return h("p.notice", words, link("See the files", "submissions", { status: "RCVD" }));
}

// A check that fails shows a dash and its error, so that it cannot look like an all-clear.
async function resultOf({ title, page, run }, query, shared) {
  try {
    const href = `#${address(...page(query, await shared.weeks.catch(() => query)))}`;
    const items = await run(query, shared);
    const count = items.reduce((sum, item) => sum + item.count, 0);
    return { items, tile: tile(title, href, { count, isCut: items.some((item) => item.isCut) }) };
  } catch (error) {
    const failure = problem(new Error(`${title}: ${error.message}`));
    return { items: [], failure, tile: tile(title, null, {}, "warn") };
  }
}

export async function* attention(query, { signal }) {
  const isVenue = session.current.role === "venue";
  const [tiles, alertTile, alerts] = [h("div.tiles"), h("div.contents"), answerBox()];
  const [days, list] = [answerBox(), answerBox()];
  const showAlerts = () =>
    alerts.show(async () => {
      const href = "#alerts?status=open";
      alertTile.replaceChildren(tile("Open alerts", href, await countOpenAlerts()));
      return openAlerts(signal, showAlerts);
    });
  tiles.append(alertTile);
  yield await stillChecking(signal);
  yield tiles;
  const trendPanel = panel("Deliveries by day", days.node);
  yield isVenue ? trendPanel : h("div.beside", panel("Open alerts", alerts.node), trendPanel);
  const period = query.from || query.to ? "the chosen period" : "the last three weeks";
  const scope = quiet(
    `Missing days, rejections, totals and gaps are counted in ${period}. Totals and gaps are checked only up to yesterday, and missing days for at most a year. `,
    "The other counts show what is open now, whatever the period.",
    !isVenue && " Alerts are counted for all entities.",
  );
  yield panel("Problems", list.node, scope);
  yield filters(query, "entity from to");

  const shared = { weeks: lastWeeks(query), deliveries: deliveriesOf(query) };
  const showProblems = async () => {
    const checks = checksFor(session.current);
    const results = await Promise.all(checks.map((check) => resultOf(check, query, shared)));
    tiles.append(...results.map((result) => result.tile));
    const items = results.flatMap((result) => result.items);
    const failures = results.flatMap((result) => result.failure ?? []);
    if (failures.length && !items.length) return failures;
    return [failures, folded(COLUMNS, items, "The hub found no problem.", "problems", ROWS_SHOWN)];
  };
  await Promise.all([
    !isVenue && showAlerts(),
    days.show(async () => deliveryTrend(await shared.deliveries)),
    list.show(showProblems),
  ]);
}
