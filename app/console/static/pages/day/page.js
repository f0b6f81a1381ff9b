// The page for one instrument's day.
import { get } from "../../api.js";
import { plotly } from "../../charts.js";
import { answerBox, h, panel, problem } from "../../dom.js";
import { filters } from "../../forms.js";
import { alternatives, elsewhere, settled } from "./choice.js";
import { toolbar } from "./tools.js";
import { DayView } from "./view.js";

const HOWS = { phase: ["continuous", "auction"], pseudonymise: "check" };

export async function* instrumentDay(asked, page) {
  plotly().catch(() => {});
  const found = await settled(asked).catch((error) => error);
  const query = found instanceof Error ? asked : { ...asked, ...found };
  yield filters(
    query,
    "isin day entity",
    HOWS,
    "venue book currency phase other_legs pseudonymise",
  );
  if (found instanceof Error) return yield problem(found);
  if (!found) return yield panel(null, elsewhere(query));
  page.keep({ ...found, near: null });
  const view = new DayView(query, page);
  const named = query.other_legs ? `Strategy ${query.isin},${query.other_legs}` : query.isin;
  const [title, others] = [h("h2", `${named} · ${query.entity} · ${query.day}`), answerBox()];
  const prices = [view.chart.node, view.caption.node, toolbar(view)];
  yield h("div.heading", title, others.node);
  yield h(
    "div.day",
    h("section.prices", prices),
    h("div.cursor", view.trade.node, h("section.book", view.book.node)),
    h("section.trades", h("h2", "Trades"), view.trades.node),
  );
  yield view.events.node;
  const naming = get("/v1/instruments", { isin: query.isin }).then(
    ({ items }) => items[0]?.name && !query.other_legs && title.prepend(`${items[0].name} · `),
  );
  await Promise.all([naming, view.open()]);
  await others.show(() => alternatives(query));
}
