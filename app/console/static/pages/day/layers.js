// What the user can add to a day's chart, and the data that each of those needs.
import { get } from "../../api.js";
import { depthTraces, venueTraces, volumeTrace } from "../../chart-layers.js";
import { h } from "../../dom.js";
import { parseInstant } from "../../format.js";
import { input } from "../../forms.js";

const BOOK = "/v1/order-book";
const LAYERS = { depth: "Depth as a heat map", volume: "Traded volume", venues: "Other venues" };
const MOST_VENUES = 5;
const timeOf = (text) => parseInstant(text).at;
export const timed = (items) => items.map((item) => ({ ...item, at: timeOf(item.at) }));

export function layerChoices(view) {
  const choice = ([name, label]) => {
    const node = input(name, view.state[name], "check", label);
    node.onchange = ({ target }) => {
      view.set({ [name]: target.checked ? "true" : null });
      view.drawChart();
    };
    return node;
  };
  return h("div.row", Object.entries(LAYERS).map(choice));
}

async function otherVenues(view, unit) {
  const { entity, isin, other_legs, pseudonymise, currency, phase } = view.view;
  const { items } = await get(`${BOOK}/days`, { isin, from: view.day, to: view.day });
  const name = other_legs ? `${isin},${other_legs}` : isin;
  const others = items.filter((each) => each.entity !== entity && each.isin === name);
  const asked = { isin, other_legs, pseudonymise, currency, phase, ...view.period };
  const busiest = others.toSorted((a, b) => b.events - a.events).slice(0, MOST_VENUES);
  const found = await Promise.all(
    busiest.map((each) => get(`${BOOK}/timeline`, { ...asked, entity: each.entity })),
  );
  // Prices in another currency cannot share the axis.
  const drawn = found.filter((each) => each.unit === unit && each.prices.length);
  const left = others.map((each) => each.entity).filter((e) => !drawn.some((d) => d.entity === e));
  const words = [
    drawn.length > 0 && `Dotted lines and ○ are ${drawn.map((each) => each.entity).join(", ")}.`,
    left.length > 0 && `Not drawn: ${left.join(", ")}.`,
    !others.length && "No other venue that you may read has this day.",
  ];
  return {
    note: words.filter(Boolean).join(" "),
    traces: (start, end) =>
      drawn.flatMap(({ entity, prices, fills }) =>
        venueTraces({ entity, prices: timed(prices), fills: timed(fills) }, start, end),
      ),
  };
}

async function depth(view) {
  const found = await get(`${BOOK}/heat-map`, { ...view.view, ...view.period });
  // The last edge may be the next midnight.
  const times = found.times.map((text) =>
    timeOf(text.startsWith(view.day) ? text : `${view.day}T23:59:59.999999999Z`),
  );
  return {
    note: "The darker a band, the more was displayed at that price.",
    traces: (start) => depthTraces({ ...found, times }, start),
  };
}

// Returns each chosen layer's `note`, and a function that gives its `traces` for a period.
export function chosenLayers(view, timeline) {
  const volumes = timeline.volumes.map(({ start, end, quantity }) => ({
    start: timeOf(start),
    end: timeOf(end),
    quantity,
  }));
  const layers = [
    view.state.depth && depth(view),
    view.state.volume && { traces: (start) => [volumeTrace(volumes, start)] },
    view.state.venues && otherVenues(view, timeline.unit),
  ];
  return Promise.all(layers.filter(Boolean));
}
