// The layers that can lie under a day's prices: depth, traded volume and other venues.
// Each function returns plotly traces, whose times count from `start`.
import { asText, colour } from "./charts.js";
import { figure } from "./format.js";

const tint = (tone, opacity) => colour(tone).replace(/^rgb\((.*)\)$/, `rgba($1, ${opacity})`);

// A few very deep cells would leave the rest blank, so the shade follows the square root.
export function depthTraces(depth, start) {
  const deepest = [...depth.bids, ...depth.offers].reduce((most, row) => Math.max(most, ...row), 0);
  const prices = depth.prices.map(Number);
  const gaps = prices.slice(1).map((price, n) => price - prices[n]);
  const height = Number(depth.price_step ?? Math.min(...gaps, Math.abs(prices[0]) / 1000));
  // Each price gets a band of one height, with an empty band up to the next price.
  const lower = depth.price_step ? 0 : height / 2;
  const edges = prices.flatMap((price) => [price - lower, price - lower + height * 0.999]);
  const side = (rows, tone) => ({
    type: "heatmap",
    x: depth.times.map((at) => at - start),
    y: edges,
    z: rows.flatMap((row) => [row.map(Math.sqrt), row.map(() => 0)]).slice(0, -1),
    zmin: 0,
    zmax: Math.sqrt(deepest),
    colorscale: [0, 1].map((share) => [share, tint(tone, 0.6 * share)]),
    showscale: false,
    hoverinfo: "skip",
  });
  return prices.length ? [side(depth.bids, "good"), side(depth.offers, "bad")] : [];
}

export function volumeTrace(volumes, start) {
  return {
    type: "bar",
    yaxis: "y2",
    x: volumes.map((each) => (each.start + each.end) / 2 - start),
    width: volumes.map((each) => (each.end - each.start) * 0.9),
    y: volumes.map((each) => each.quantity),
    hovertext: volumes.map((each) => `Volume ${figure(each.quantity)}`),
    hoverinfo: "text",
    marker: { color: tint("accent", 0.7) },
  };
}

export function venueTraces({ entity, prices, fills }, start, end) {
  const line = (side, tone) => {
    const points = [...prices, { ...prices.at(-1), at: end }];
    return {
      mode: "lines",
      x: points.map(({ at }) => at - start),
      y: points.map(({ [side]: price }) => price && Number(price)),
      text: points.map(({ [side]: price }) => asText(`${entity} ${side} ${figure(price, 2)}`)),
      hoverinfo: "text",
      line: { shape: "hv", width: 1, dash: "dot", color: colour(tone) },
    };
  };
  const trades = {
    mode: "markers",
    x: fills.map(({ at }) => at - start),
    y: fills.map(({ price }) => Number(price)),
    text: fills.map((f) => asText(`${entity} ${figure(f.quantity)} at ${figure(f.price, 2)}`)),
    hoverinfo: "text",
    marker: { symbol: "circle-open", size: 6, color: colour("accent") },
  };
  return [line("offer", "bad"), line("bid", "good"), trades];
}
