// One alert, as it is shown on the page of its instrument's day.
import { call, get, saveFile } from "../../api.js";
import { attempt, badge, button, h, link, panel, quiet } from "../../dom.js";
import { clock, DAY, figure, parseInstant, SECOND, time } from "../../format.js";
import { field } from "../../forms.js";
import { linked, market, to } from "../../links.js";
import { coded, numeric, table } from "../../tables.js";
import { ALERTS } from "./alerts.js";

// An episode that repeats one trade is a moment long, so its neighbours are drawn with it.
const DRAWN_TOGETHER = ["wash_trade", "matched_orders"];
const NEIGHBOURS_WITHIN = 600 * SECOND;
const timeOf = (text) => parseInstant(text).at;

function drawnPart(alert, episode) {
  const isNear = (each) => Math.abs(timeOf(each.start) - timeOf(episode.start)) < NEIGHBOURS_WITHIN;
  const own = DRAWN_TOGETHER.includes(alert.indicator) ? alert.episodes.filter(isNear) : [episode];
  const onTheDay = (text) => (parseInstant(text).day < alert.day ? 0 : timeOf(text));
  return {
    start: Math.min(...own.map((each) => onTheDay(each.start))),
    end: Math.max(...own.map((each) => onTheDay(each.end))),
    participant: alert.participant,
    orders: own.flatMap((each) => each.orders),
    trades: own.flatMap((each) => each.trades),
  };
}

// Returns the alert that the address names, and the day's view of the chosen episode.
export async function openAlert(query) {
  const alert = await get(`${ALERTS}/${encodeURIComponent(query.alert)}`);
  const number = Math.min(Math.max(1, Number(query.episode) || 1), alert.episodes.length);
  const episode = alert.episodes[number - 1];
  const drawn = drawnPart(alert, episode);
  const margin = Math.round(Math.max((drawn.end - drawn.start) / 4, SECOND / 100));
  // The book is shown just before the first of the participant's trades, or half way.
  const own = episode.trades.find((trade) => trade.side);
  const at = own ? timeOf(own.time) - 1 : Math.round((drawn.start + drawn.end) / 2);
  const firstView = {
    entity: (episode.orders[0] ?? episode.trades[0]).entity,
    from: clock(Math.max(0, drawn.start - margin)),
    to: clock(Math.min(DAY - 1, drawn.end + margin)),
    at: clock(Math.max(0, at)),
    venues: alert.entities.length > 1 ? "true" : null,
  };
  // Once the address has an entity, it holds the view as the user left it.
  const view = { isin: alert.isin, day: alert.day, ...(query.entity ? {} : firstView) };
  return { alert, number, episode, drawn, view };
}

export function alertHeading({ alert, number, episode }) {
  const step = (words, other) =>
    other >= 1 &&
    other <= alert.episodes.length &&
    link(words, "day", { alert: alert.id, episode: other });
  const others = alert.counterparties.map((id) => [" with ", to("client", id)]);
  return h(
    "section.alert",
    h(
      "h2",
      `${alert.title} by `,
      to("client", alert.participant),
      others,
      ` · score ${alert.score}`,
    ),
    alert.data_changed && h("p.notice", alert.data_note),
    h(
      "div.row",
      h("span", h("strong", `Episode ${number} of ${alert.episode_count}: `), episode.summary),
      step("← Previous episode", number - 1),
      step("Next episode →", number + 1),
    ),
  );
}

export const PICTURE_KEY =
  "Thick lines are the episode's orders, from entry to end; ✕ is a cancellation. The participant's trades are ▲ a purchase, ▼ a sale and ★ a trade with itself.";

const MEASURES = [
  ["Measure", "name", "wrap"],
  ["Value", (each) => `${figure(each.value)} ${each.unit}`, "wrap"],
  ["Threshold", (each) => `${each.comparison} ${figure(each.threshold)}`],
];

function reviews(alert) {
  const line = ({ decision, reason, at, by, by_name }) =>
    h("li", badge(decision), ` ${reason} `, h("span.quiet", `${time(at)}, by ${by_name ?? by}`));
  return [
    h("h2", "Review ", badge(alert.status)),
    alert.status_note && h("p.notice", alert.status_note),
    alert.reviews.length > 0 && h("ul", alert.reviews.map(line)),
  ];
}

export function reviewPanel({ alert }) {
  const [node, history] = [h("section.review"), h("div", { role: "status" }, reviews(alert))];
  const reason = h("input", { name: "reason", type: "text", required: true });
  const decide = (words, decision) => {
    const send = async () => {
      if (!reason.reportValidity()) return;
      const path = `${ALERTS}/${alert.id}/reviews?scan=${alert.scan}`;
      const reviewed = await call("POST", path, { decision, reason: reason.value });
      reason.value = "";
      history.replaceChildren(h("div", reviews(reviewed)));
    };
    return button(words, attempt(node, send));
  };
  const evidence = attempt(node, () => saveFile(`${ALERTS}/${alert.id}/evidence`));
  const why = field("Reason", reason);
  why.classList.add("long", "whole");
  node.append(
    history,
    h(
      "div.row",
      why,
      decide("Dismiss", "dismissed"),
      decide("Escalate", "escalated"),
      button("Download the evidence", evidence),
    ),
  );
  return node;
}

export function measuresPanel({ alert, episode }) {
  const ofTheDay = alert.measures.filter(({ name }) =>
    episode.measures.every((own) => own.name !== name),
  );
  return panel(
    "Why this raised an alert",
    h("p", alert.summary),
    table(MEASURES, [...episode.measures, ...ofTheDay], null, "measures"),
    quiet(
      `${alert.source}. An alert is a reason to look. It does not prove that the law was broken.`,
    ),
  );
}

export function ordersPanel({ alert, episode }) {
  const orders = episode.orders.map((order) => ({ ...order, isin: alert.isin, day: alert.day }));
  const at = (name) => (order) => order[name] && time(order[name], 6).slice(11);
  const columns = [
    linked("Order", "order", "order_id"),
    ["Role in the episode", "role"],
    market("Venue", "venue"),
    coded("Side", "side"),
    numeric("Limit", "price", 2),
    numeric("Quantity", "quantity"),
    numeric("Traded", "filled"),
    ["Entered (UTC)", at("entered")],
    ["Ended", at("ended")],
    ["How it ended", "ending"],
    linked("Member", "member", "member"),
  ];
  return panel(
    "The episode's orders",
    table(columns, orders, "Its trades name no order.", "orders"),
    alert.episodes_note && quiet(alert.episodes_note),
  );
}
