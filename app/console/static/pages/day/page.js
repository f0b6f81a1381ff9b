// The page for one instrument's day.
import { get } from "../../api.js";
import { plotly } from "../../charts.js";
import { answerBox, h, panel, problem, quiet } from "../../dom.js";
import { filters } from "../../forms.js";
import { named } from "../../links.js";
import {
  alertHeading,
  measuresPanel,
  openAlert,
  ordersPanel,
  PICTURE_KEY,
  reviewPanel,
} from "../surveillance/alert.js";
import { episodePicture } from "../surveillance/picture.js";
import { alternatives, elsewhere, settled } from "./choice.js";
import { layerChoices } from "./layers.js";
import { toolbar } from "./tools.js";
import { DayView } from "./view.js";

const HOWS = { phase: ["continuous", "auction"], pseudonymise: "check" };

export async function* instrumentDay(address, page) {
  plotly().catch(() => {});
  const opened = address.alert ? await openAlert(address) : null;
  const asked = { ...address, ...opened?.view };
  const found = await settled(asked).catch((error) => error);
  const query = found instanceof Error ? asked : { ...asked, ...found };
  const more = "venue book currency phase other_legs pseudonymise";
  yield opened ? alertHeading(opened) : filters(query, "isin day entity", HOWS, more);
  if (found instanceof Error) return yield problem(found);
  if (!found) return yield panel(null, elsewhere(query));
  page.keep({ ...opened?.view, ...found, near: null });
  const picture = opened && ((start, end) => episodePicture(opened.drawn, start, end));
  const view = new DayView(query, page, picture);
  const instrument = query.other_legs ? `Strategy ${query.isin},${query.other_legs}` : query.isin;
  const [title, others] = [
    h("h2", `${instrument} · `, named(query.entity), ` · ${query.day}`),
    answerBox(),
  ];
  const prices = [
    view.chart.node,
    opened && quiet(PICTURE_KEY),
    view.caption.node,
    layerChoices(view),
    toolbar(view),
  ];
  yield h("div.heading", title, others.node);
  yield h(
    opened ? "div.day.with-alert" : "div.day",
    h("section.prices", prices),
    h("div.events", view.events.node),
    h(
      "div.cursor",
      opened && [reviewPanel(opened), measuresPanel(opened)],
      view.trade.node,
      h("section.book", view.book.node),
    ),
    h("section.trades", h("h2", "Trades"), view.trades.node),
  );
  if (opened) yield ordersPanel(opened);
  const naming = get("/v1/instruments", { isin: query.isin }).then(
    ({ items }) => items[0]?.name && !query.other_legs && title.prepend(`${items[0].name} · `),
  );
  await Promise.all([naming, view.open()]);
  await others.show(() => alternatives(query));
}
