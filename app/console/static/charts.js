// Charts, drawn by plotly.js. Floats place the marks; every figure that is read exactly is text.
import { onHub } from "./api.js";
import { h } from "./dom.js";
import { clock, figure, SECOND } from "./format.js";

const CONFIG = { displayModeBar: false, doubleClick: false, showTips: false, responsive: true };
const TICK_STEPS = [
  ...Array.from({ length: 10 }, (_, power) => [1, 2, 5].map((n) => n * 10 ** power)).flat(),
  ...[10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400, 28800].map((n) => n * SECOND),
];
// In pixels: how far a click may miss a mark, or slip without being a drag.
const REACH = 4;
let loading;

export function plotly() {
  loading ??= new Promise((resolve, reject) => {
    // It adds a <style> wherever it finds none of its own, which our policy would refuse. The few
    // rules that it needs are in console.css.
    document.getElementById = () => h("style.no-inline-styles");
    const script = h("script", { src: onHub("/static/plotly/plotly.min.js") });
    script.onload = script.onerror = () => {
      delete document.getElementById;
      if (globalThis.Plotly) return resolve(globalThis.Plotly);
      loading = null;
      reject(new Error("The chart library could not be loaded."));
    };
    document.head.append(script);
  });
  return loading;
}

// Plotly reads tags in any text that it is given.
export const asText = (words) =>
  String(words).replace(/[&<>]/g, (mark) => `&#${mark.charCodeAt(0)};`);
export const tooltip = (...lines) => lines.filter(Boolean).map(asText).join("<br>");

export function colour(name) {
  const probe = h("span");
  probe.style.color = `var(--${name})`;
  document.body.append(probe);
  const { color } = getComputedStyle(probe);
  probe.remove();
  return color;
}

function layout(xaxis, yaxis, more) {
  const axis = { gridcolor: colour("line"), zeroline: false, automargin: true };
  return {
    margin: { l: 8, r: 8, t: 8, b: 8 },
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    font: { color: colour("quiet"), size: 11, family: getComputedStyle(document.body).fontFamily },
    hoverlabel: { bgcolor: colour("panel"), font: { color: colour("text") }, align: "left" },
    showlegend: false,
    xaxis: { ...axis, ...xaxis },
    yaxis: { ...axis, fixedrange: true, ...yaxis },
    ...more,
  };
}

// `figureOf` gives the traces and layout, and is asked again when the theme changes.
function chart(title, signal) {
  const node = h("div.chart", { role: "img", ariaLabel: title });
  let latest;
  async function draw(figureOf = latest) {
    latest = figureOf;
    const library = await plotly();
    if (latest && node.isConnected) await library.react(node, ...latest(), CONFIG);
  }
  addEventListener("themed", () => draw(), { signal });
  signal.addEventListener("abort", () => globalThis.Plotly?.purge(node));
  return { node, draw };
}

function timeAxis(start, end, width) {
  const digitsFor = (step) => Math.max(0, 9 - Math.floor(Math.log10(step)));
  const fits = (step) => ((end - start) / step) * (75 + 8 * digitsFor(step)) < width - 50;
  const step = TICK_STEPS.find(fits) ?? TICK_STEPS.at(-1);
  const ticks = [];
  for (let at = Math.ceil(start / step) * step; at <= end; at += step) ticks.push(at);
  return {
    range: [0, end - start],
    tickvals: ticks.map((at) => at - start),
    ticktext: ticks.map((at) => clock(at, digitsFor(step)).slice(0, step < 60 * SECOND ? 18 : 5)),
  };
}

function trace(points, start, style) {
  return {
    x: points.map(({ at }) => at - start),
    y: points.map(({ price }) => price && Number(price)),
    text: points.map(({ text }) => text),
    hoverinfo: "text",
    ...style,
    marker: { size: points.map(({ size }) => size), line: { width: 0 }, ...style.marker },
  };
}

// Few enough that each is drawn as a dot.
const showsEvents = ({ complete, prices }) => complete && prices.length < 80;

function sideTrace(timeline, side, tone) {
  const { start, end, prices } = timeline;
  const point = (at, price, size) => ({
    at,
    price,
    size,
    text: asText(`${clock(at)} ${side} ${figure(price, 2)}`),
  });
  const points = prices.flatMap(({ at, [side]: price }, n) => {
    const before = prices[n - 1]?.[side];
    // A step that ends in an empty side must still be drawn up to its end.
    const closing = before && !price ? [point(at, before, 0)] : [];
    return [...closing, point(at, price, n && showsEvents(timeline) ? 5 : 0)];
  });
  points.push(point(end, prices.at(-1)[side], 0));
  const line = { shape: "hv", width: 1.5, color: colour(tone) };
  return trace(points, start, { mode: "lines+markers", line, marker: { opacity: 1 } });
}

function tradeMarks(fills) {
  const largest = Math.max(1, ...fills.map((fill) => Number(fill.quantity)));
  const share = (fill) => Math.sqrt(Math.max(0, fill.quantity) / largest);
  // Many large marks would hide the lines.
  const ink = fills.reduce((sum, fill) => sum + share(fill) ** 2, 1);
  return fills.map((fill) => ({
    ...fill,
    size: 3 + 15 * share(fill) * Math.min(1, 2.5 / Math.sqrt(ink)),
    text: tooltip(
      `${clock(fill.at)} ${figure(fill.quantity)} at ${figure(fill.price, 2)}`,
      fill.transaction_id,
      fill.routed && "Routed to another venue",
    ),
  }));
}

function priceTraces(timeline) {
  const symbol = timeline.fills.map((fill) => (fill.routed ? "diamond" : "circle"));
  const marker = { color: colour("accent"), opacity: 0.6, symbol };
  return [
    sideTrace(timeline, "offer", "bad"),
    sideTrace(timeline, "bid", "good"),
    trace(tradeMarks(timeline.fills), timeline.start, { mode: "markers", marker }),
  ];
}

// The trade under the pointer, or else the instant. Plotly would give the nearest corner of a line.
function picked(node, timeline, { clientX, clientY }) {
  const area = node.querySelector(".nsewdrag").getBoundingClientRect();
  const { start, end, prices, fills } = timeline;
  const [low, high] = node.layout.yaxis.range;
  const across = (at) => area.left + ((at - start) / (end - start)) * area.width - clientX;
  const down = (price) => area.bottom - ((price - low) / (high - low)) * area.height - clientY;
  const nearest = (items, distance) =>
    items
      .filter((item) => distance(item) < REACH)
      .sort((a, b) => distance(a) - distance(b))
      .at(0);
  const mark = nearest(
    tradeMarks(fills),
    (m) => Math.hypot(across(m.at), down(m.price)) - m.size / 2,
  );
  if (mark) return { at: mark.at, trade: mark.transaction_id ?? "" };
  const event = showsEvents(timeline) && nearest(prices.slice(1), ({ at }) => Math.abs(across(at)));
  const share = Math.min(1, Math.max(0, (clientX - area.left) / area.width));
  return { at: event ? event.at : Math.round(start + share * (end - start)) };
}

// Times count from the left edge, so that a float can still tell nanoseconds apart.
export function priceChart({ onZoom, onPick }, signal) {
  const { node, draw } = chart("Best bid and offer over time, with the trades", signal);
  let shown;
  let cursor;
  let isListening = false;
  function figureOf() {
    const x = cursor - shown.start;
    const line = { color: colour("text"), width: 1, dash: "dot" };
    const shapes =
      cursor == null ? [] : [{ type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line }];
    const pointer = { unifiedhovertitle: { text: " " }, spikethickness: 1, spikesnap: "cursor" };
    const xaxis = { ...timeAxis(shown.start, shown.end, node.clientWidth), ...pointer };
    const under = shown.layers.flatMap((layer) => layer.traces(shown.start, shown.end));
    const over = shown.picture?.(shown.start, shown.end) ?? { traces: [], annotations: [] };
    const more = {
      shapes,
      annotations: over.annotations,
      hovermode: "x unified",
      hoverdistance: 8,
    };
    const yaxis = { exponentformat: "none" };
    // The volume has an axis of its own, in the lowest quarter of the chart.
    const bars = under.find((each) => each.yaxis === "y2");
    const range = bars && [0, 4 * Math.max(1, ...bars.y)];
    if (bars) more.yaxis2 = { overlaying: "y", visible: false, fixedrange: true, range };
    return [[...under, ...priceTraces(shown), ...over.traces], layout(xaxis, yaxis, more)];
  }
  async function show(timeline) {
    shown = timeline;
    await draw(figureOf);
    if (isListening || !node.on) return;
    isListening = true;
    let pressed;
    node.onpointerdown = (event) => {
      pressed = event;
    };
    node.onclick = (event) => {
      if (Math.abs(event.clientX - pressed?.clientX) < REACH) onPick(picked(node, shown, event));
      pressed = null;
    };
    node.on("plotly_relayout", (change) => {
      if (!Object.keys(change).some((name) => name.startsWith("xaxis.range"))) return;
      onZoom(...node.layout.xaxis.range.map((x) => Math.round(shown.start + x)));
    });
  }
  function point(at) {
    cursor = at;
    return shown && draw();
  }
  return { node, show, point };
}

export function turnoverChart(days, signal) {
  const { node, draw } = chart("Turnover in EUR by day", signal);
  const figureOf = () => [
    [
      {
        type: "bar",
        x: days.map((day) => day.day),
        y: days.map((day) => Number(day.turnover)),
        hovertext: days.map((day) =>
          tooltip(
            day.day,
            `EUR ${figure(Number(day.turnover).toFixed(2))}`,
            !day.counted && "Not counted",
          ),
        ),
        hoverinfo: "text",
        marker: { color: colour("accent"), opacity: days.map((day) => (day.counted ? 1 : 0.35)) },
      },
    ],
    layout({
      type: "category",
      nticks: Math.ceil(node.clientWidth / 110),
      tickangle: 0,
      showgrid: false,
    }),
  ];
  node.ondblclick = () => draw();
  return { node, show: () => draw(figureOf) };
}
