// Draws an alert's episode on a day's chart: each order from its entry to its end, and the trades.
import { asText, colour, tooltip } from "../../charts.js";
import { counted, figure, parseInstant } from "../../format.js";

const timeOf = (text) => parseInstant(text).at;
const toneOf = ({ side }) => (side === "BUYI" ? "good" : "bad");
const sideOf = ({ side }) => (side === "BUYI" ? "buy" : "sell");
const sum = (items, name) => items.reduce((total, item) => total + Number(item[name]), 0);
// Sums of floats only label the picture. The tables give each quantity exactly.
const amount = (number) => figure(Number(number.toPrecision(12)));
const TRADE_MARKS = {
  BUYI: ["triangle-up", "Buys"],
  SELL: ["triangle-down", "Sells"],
  BOTH: ["star", "Trades with itself:"],
};
// With more orders than this, thick lines and large marks would run into each other.
const FEW_ORDERS = 30;

const describe = (order) =>
  tooltip(
    `Order ${order.order_id} at ${order.venue}: ${order.role}`,
    `To ${sideOf(order)} ${figure(order.quantity)}, of which ${figure(order.filled)} traded`,
  );

// The stretches in which an order rested at one price.
function stretches(order, end) {
  const times = [...order.steps.map((step) => timeOf(step.time)), end];
  return order.steps
    .map((step, n) => ({ from: times[n], to: times[n + 1], price: step.price, step }))
    .filter((each, n) => each.price && !(order.ended && n === order.steps.length - 1))
    .filter((each) => each.to > each.from && Number(each.step.remaining) > 0);
}

function orderLines(orders, start, end) {
  const largest = Math.max(...orders.map((order) => Number(order.quantity)));
  const widest = orders.length > FEW_ORDERS ? 3 : 10;
  const widthOf = (order) => Math.max(2, Math.round(widest * Math.sqrt(order.quantity / largest)));
  const alike = Map.groupBy(orders, (order) => `${order.side} ${widthOf(order)}`);
  return [...alike.values()].map((own) => {
    const points = own.flatMap((order) =>
      stretches(order, end).flatMap(({ from, to, price }) => [
        [from - start, Number(price), describe(order)],
        [to - start, Number(price), describe(order)],
        [null, null, ""],
      ]),
    );
    const [x, y, text] = [0, 1, 2].map((n) => points.map((point) => point[n]));
    const line = { width: widthOf(own[0]), color: colour(toneOf(own[0])) };
    return { name: "orders", mode: "lines", x, y, text, hoverinfo: "text", line, opacity: 0.6 };
  });
}

function marks(name, points, start, marker) {
  return {
    name,
    mode: "markers",
    x: points.map(({ time }) => timeOf(time) - start),
    y: points.map(({ price }) => Number(price)),
    text: points.map(({ text }) => text),
    hoverinfo: "text",
    marker,
  };
}

function cancellations(orders, start) {
  const points = orders
    .filter((order) => order.ending === "cancelled" && order.steps.at(-2)?.price)
    .map((order) => ({
      time: order.ended,
      price: order.steps.at(-2).price,
      text: tooltip(`Order ${order.order_id} is cancelled`),
    }));
  const size = orders.length > FEW_ORDERS ? 5 : 11;
  return marks("cancellations", points, start, { symbol: "x", size, color: colour("text") });
}

function tradeMarks(trades, start) {
  const points = trades.map((trade) => ({
    ...trade,
    text: tooltip(`${TRADE_MARKS[trade.side][1]} ${figure(trade.quantity)} at ${trade.venue}`),
  }));
  return marks("own trades", points, start, {
    symbol: trades.map((trade) => TRADE_MARKS[trade.side][0]),
    size: 15,
    color: colour("warn"),
    line: { width: 1, color: colour("text") },
  });
}

function label(words, at, price, isAbove, start) {
  return {
    text: asText(words),
    x: at - start,
    y: Number(price),
    ax: 0,
    ay: isAbove ? -32 : 32,
    arrowhead: 0,
    arrowwidth: 1,
    arrowcolor: colour("quiet"),
    standoff: 6,
    bgcolor: colour("panel"),
    font: { color: colour("text"), size: 12 },
  };
}

// One label for each side's cancelled orders, at the outermost of them.
function cancelledLabels(orders, start, end) {
  const rested = orders.filter((o) => o.ending === "cancelled" && stretches(o, end).length);
  return [...Map.groupBy(rested, (order) => order.side).values()].map((own) => {
    const isAbove = own[0].side === "SELL";
    const outward = (stretch) => (isAbove ? stretch.price : -stretch.price);
    const all = own.flatMap((order) => stretches(order, end));
    const furthest = Math.max(...all.map(outward));
    const outer = all.filter((stretch) => Number(outward(stretch)) === furthest);
    const outermost = outer[outer.length >> 1];
    const venues = [...new Set(own.map((order) => order.venue))].join(", ");
    const what = `${counted(own.length, `${sideOf(own[0])} order`)} for ${amount(sum(own, "quantity"))}`;
    const middle = (Math.max(start, outermost.from) + outermost.to) / 2;
    return label(`${what} at ${venues}, cancelled`, middle, outermost.price, isAbove, start);
  });
}

function tradeLabels(trades, start) {
  return [...Map.groupBy(trades, (trade) => trade.side).values()].map((own) => {
    const { side, time, price } = own[own.length >> 1];
    const venues = [...new Set(own.map((trade) => trade.venue))].join(", ");
    const words = `${TRADE_MARKS[side][1]} ${amount(sum(own, "quantity"))} at ${venues}`;
    return label(words, timeOf(time), price, side !== "BUYI", start);
  });
}

// Where two orders meet, the one that waited is labelled with whose it is.
function waitingLabels({ orders, participant }, start, end) {
  const waited = orders.find((o) => o.role === sideOf(o) && stretches(o, end).length);
  if (!waited) return [];
  const [{ from, price }] = stretches(waited, end);
  const whose = waited.participant === participant ? "Its own" : "The other party's";
  const words = `${whose} ${sideOf(waited)} order for ${figure(waited.quantity)}`;
  return [label(words, Math.max(start, from), price, true, start)];
}

// Plotly makes room for marks but not for labels, so each label gets a large, invisible mark.
const roomFor = (labels) => ({
  mode: "markers",
  x: labels.map(({ x }) => x),
  y: labels.map(({ y }) => y),
  hoverinfo: "skip",
  marker: { size: 70, opacity: 0 },
});

// Returns plotly's traces and annotations for the part of the day from `start` to `end`.
export function episodePicture(drawn, start, end) {
  const { orders, trades } = drawn;
  const own = trades.filter((trade) => trade.side);
  const annotations = [
    ...cancelledLabels(orders, start, end),
    ...waitingLabels(drawn, start, end),
    ...tradeLabels(own, start),
  ].filter(({ x }) => x >= 0 && x <= end - start);
  const marked = [cancellations(orders, start), tradeMarks(own, start), roomFor(annotations)];
  return { traces: [...orderLines(orders, start, end), ...marked], annotations };
}
