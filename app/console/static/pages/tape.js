import { address, download, get } from "../api.js";
import { badge, filters, form, h, inputs, link, numeric, pagedTable, panel, table, time } from "../dom.js";

const clock = (title, name) => [title, (item) => time(item[name], 3)];
const status = ["Status", (item) => badge(item.status)];
const isTrouble = (item) => item.status !== "ACTV";

// `key` says which earlier row an output replaces, and `keep` whether it is still worth showing.
const FEEDS = {
  ebbo: {
    title: "European best bid and offer", key: (q) => q.isin + q.currency, most: 100, ifEmpty: "No venue is quoting.",
    columns: [["ISIN", "isin"], ["Currency", "currency"], numeric("Bid volume", "bid_volume"), numeric("Bid", "bid", 2), numeric("Offer", "offer", 2), numeric("Offer volume", "offer_volume"),
      ["Condition", (q) => badge(q.condition)], ["Most relevant market", "most_relevant_market"], clock("Entered (UTC)", "entry_time")],
  },
  trades: {
    title: "Latest trades", key: (t) => t.sequence, most: 12, newestFirst: true, ifEmpty: "No trade has been published.",
    columns: [clock("Traded (UTC)", "trading_time"), ["ISIN", "isin"], ["Venue", "venue"], numeric("Price", "price", 2), ["Unit", (t) => t.missing_price ?? t.currency ?? t.price_notation],
      numeric("Size", (t) => t.quantity ?? t.notional_amount), ["Id", "transaction_id"], ["Flags", (t) => [t.flags.join(" "), " ", t.suspicious && badge("suspicious")]]],
  },
  auctions: {
    title: "Auctions", key: (a) => a.isin + a.currency + a.kind, keep: (a) => a.volume !== null, most: 100, ifEmpty: "No auction is under way.",
    columns: [["ISIN", "isin"], ["Currency", "currency"], ["Kind", "kind"], numeric("Lowest", "lowest_price", 2), numeric("Weighted", "volume_weighted_price", 2), numeric("Highest", "highest_price", 2), numeric("Volume", "volume"), clock("Indicated (UTC)", "indicative_time")],
  },
  "instrument-statuses": {
    title: "Halts and suspensions", key: (s) => s.isin + s.venue, keep: isTrouble, most: 100, ifEmpty: "None among the latest statuses.",
    columns: [["ISIN", "isin"], ["Venue", "venue"], status, clock("Since (UTC)", "start_time")],
  },
  "system-statuses": {
    title: "Outages", key: (s) => s.venue + s.trading_system, keep: isTrouble, most: 100, ifEmpty: "None among the latest statuses.",
    columns: [["Venue", "venue"], ["System", "trading_system"], status, clock("Since (UTC)", "start_time")],
  },
};

function board({ title, key, keep = () => true, most, newestFirst, columns, ifEmpty }) {
  const rows = new Map();
  const body = h("div");
  let isStale = true;
  return {
    node: panel(title, body),
    take(item) {
      if (item.sequence > (rows.get(key(item))?.sequence ?? 0)) rows.set(key(item), item), (isStale = true);
    },
    draw() {
      if (!isStale) return;
      isStale = false;
      const inOrder = [...rows].sort(([a], [b]) => (newestFirst ? b - a : a.localeCompare(b)));
      if (newestFirst) for (const [name] of inOrder.slice(most)) rows.delete(name);
      const kept = inOrder.map(([, item]) => item).filter(keep);
      const rest = !newestFirst && kept.length > most ? [h("p.quiet", `The first ${most}. Give an ISIN to see another.`)] : [];
      body.replaceChildren(table(columns, kept.slice(0, most), ifEmpty), ...rest);
    },
  };
}

export async function* live({ isin }, signal) {
  const state = h("span", { role: "status" }, badge("connecting"));
  const boards = Object.fromEntries(Object.entries(FEEDS).map(([feed, layout]) => [feed, board(layout)]));
  const drawAll = () => Object.values(boards).forEach((each) => each.draw());
  yield h("p.quiet", state, " Consolidated under Regulation (EU) 2025/1155. ", link("How to access the tape", "access"));
  yield filters({ isin }, "isin");
  const stream = new EventSource(address("/v1/tape/stream", { isin }));
  const timer = setInterval(drawAll, 250);
  signal.onabort = () => (stream.close(), clearInterval(timer));
  for (const feed in FEEDS) stream.addEventListener(feed, (event) => boards[feed].take(JSON.parse(event.data)));
  stream.onerror = () => state.replaceChildren(badge(stream.readyState === stream.CLOSED ? "disconnected" : "reconnecting"));
  const catchUp = () => Promise.all(Object.keys(FEEDS).map(async (feed) => {
    const wanted = feed === "ebbo" ? { limit: 101 } : { newest_first: true, limit: feed === "trades" ? 12 : 1000 };
    (await get(`/v1/tape/${feed}`, { ...wanted, isin: feed === "system-statuses" ? null : isin })).items.forEach(boards[feed].take);
  }));
  // Again once the stream is open, so that nothing falls between the lists and the stream.
  stream.onopen = () => (state.replaceChildren(badge("live")), catchUp());
  await catchUp();
  drawAll();
  const [ebbo, trades, auctions, ...troubles] = Object.values(boards).map((each) => each.node);
  yield h("div", ebbo, h("div.columns", troubles), trades, auctions);
  const choices = { feed: Object.keys(FEEDS), format: ["csv", "xml", "json"] };
  yield panel("Download", form("Download", (values) => download("/v1/tape/export", { ...values, isin }), inputs({}, "feed from to format", choices)));
}

export async function* quality(query) {
  yield h("p.quiet", "By day of receipt. Article 3 allows 50 ms for shares and ETFs, and 500 ms for bonds.");
  yield filters(query, "entity from to");
  yield panel(null, await pagedTable("/v1/tape/quality", query, [
    ["Day", "day"], ["Contributor", "entity"], numeric("Received", "received"), numeric("Published", "published"), numeric("Refused", "refused"), numeric("Flagged", "flagged"), numeric("Late", "late"),
    ["On time, %", (day) => h(day.meets_article_3 === false ? "span.bad" : "span", day.on_time_percent ?? "–"), "number"], numeric("Coarse times", "coarse"),
  ], "No contributor in your scope has sent anything."));
}
