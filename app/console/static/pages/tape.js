// The pages of the consolidated tape.
import { rounded } from "../amounts.js";
import { address, get, onHub } from "../api.js";
import { answerBox, badge, h, link, meaning, panel } from "../dom.js";
import { time } from "../format.js";
import { filters } from "../forms.js";
import { ENTITY, market, to } from "../links.js";
import { coded, numeric, pagedTable, roomy, table } from "../tables.js";
import { tile, trend } from "../trend.js";
import { downloadForm } from "./downloads.js";

const clock = (title, name) => [title, (item) => time(item[name], 3)];
const status = ["Status", (item) => badge(item.status)];
const ISIN = ["ISIN", (item) => to("instrument", item.isin)];
const MOST_ROWS = 100;
const LATEST_TRADES = 12;
const [BARS, BAR_SECONDS] = [30, 2];
const firstOnly = () =>
  h("p.quiet", `These are the first ${MOST_ROWS}. Enter an ISIN to see another instrument.`);

// `key` says which earlier row an output replaces, and `keep` whether it is still worth showing.
// `start` asks the feed's list for the rows to begin with.
const FEEDS = {
  ebbo: {
    title: "European best bid and offer",
    key: (q) => q.isin + q.currency,
    start: { limit: MOST_ROWS + 1 },
    ifEmpty: "No venue is quoting.",
    columns: [
      ISIN,
      roomy(numeric("Bid volume", "bid_volume")),
      numeric("Bid", "bid", 2),
      numeric("Offer", "offer", 2),
      roomy(numeric("Offer volume", "offer_volume")),
      ["Currency", "currency"],
      ["Condition", (q) => badge(q.condition)],
      market("Most relevant market", "most_relevant_market"),
      clock("Entered (UTC)", "entry_time"),
    ],
  },
  trades: {
    title: "Latest trades",
    key: (t) => t.sequence,
    start: { newest_first: true, limit: LATEST_TRADES },
    newestFirst: true,
    ifEmpty: "No trade has been published.",
    columns: [
      ISIN,
      numeric("Price", "price", 2),
      ["Unit", (t) => meaning(t.missing_price) ?? t.currency ?? meaning(t.price_notation)],
      numeric("Size", (t) => t.quantity ?? t.notional_amount),
      market("Venue", "venue"),
      clock("Traded (UTC)", "trading_time"),
      ["Trade id", "transaction_id"],
      [
        "Flags",
        (t) => [t.flags.map((flag) => [meaning(flag), " "]), t.suspicious && badge("suspicious")],
      ],
    ],
  },
  auctions: {
    title: "Auctions",
    key: (a) => a.isin + a.currency + a.kind,
    keep: (a) => a.volume !== null,
    start: { newest_first: true, limit: 1000 },
    ifEmpty: "No auction is under way.",
    columns: [
      ISIN,
      ["Currency", "currency"],
      coded("Kind", "kind"),
      numeric("Lowest price", "lowest_price", 2),
      ["Average price", (a) => rounded(a.volume_weighted_price, 4), "number"],
      numeric("Highest price", "highest_price", 2),
      numeric("Volume", "volume"),
      clock("Indicated (UTC)", "indicative_time"),
    ],
  },
};

// A status may come late or be withdrawn, so only the hub can say which are in force.
const STOPS = {
  "instrument-statuses": {
    title: "Halts and suspensions",
    path: "/v1/tape/halts",
    ifEmpty: "No instrument is halted.",
    columns: [
      ISIN,
      market("Venue", "venue"),
      ["System", (s) => meaning(s.trading_system) ?? "all"],
      status,
      clock("Since (UTC)", "start_time"),
    ],
  },
  "system-statuses": {
    title: "Outages",
    path: "/v1/tape/outages",
    ifEmpty: "No trading system has an outage.",
    columns: [
      market("Venue", "venue"),
      coded("System", "trading_system"),
      status,
      clock("Since (UTC)", "start_time"),
    ],
  },
};

// A board takes each output of its feed, and draws itself when asked, if anything has changed.
function feedBoard(feed, isin) {
  const { title, key, start, keep = () => true, newestFirst, columns, ifEmpty } = FEEDS[feed];
  const rows = new Map();
  const body = h("div");
  let isStale = true;
  function take(item) {
    if (item.sequence <= (rows.get(key(item))?.sequence ?? 0)) return;
    rows.set(key(item), item);
    isStale = true;
  }
  return {
    feed,
    take,
    node: panel(title, body),
    catchUp: async () => (await get(`/v1/tape/${feed}`, { ...start, isin })).items.forEach(take),
    draw() {
      if (!isStale) return;
      isStale = false;
      const inOrder = [...rows].sort(([a], [b]) => (newestFirst ? b - a : a.localeCompare(b)));
      if (newestFirst) for (const [name] of inOrder.splice(LATEST_TRADES)) rows.delete(name);
      const kept = inOrder.map(([, item]) => item).filter(keep);
      body.replaceChildren(
        h(
          "div",
          table(columns, kept.slice(0, MOST_ROWS), ifEmpty),
          kept.length > MOST_ROWS && firstOnly(),
        ),
      );
    },
  };
}

function stopBoard(feed, query) {
  const { title, path, columns, ifEmpty } = STOPS[feed];
  const box = answerBox();
  let isStale = true;
  let isAsking = false;
  const take = () => {
    isStale = true;
  };
  return {
    feed,
    take,
    node: panel(title, box.node),
    catchUp: take,
    async draw() {
      if (!isStale || isAsking) return;
      [isStale, isAsking] = [false, true];
      await box.show(async () => {
        const { items, next } = await get(path, { ...query, limit: MOST_ROWS });
        return [table(columns, items, ifEmpty), next && firstOnly()];
      });
      isAsking = false;
    },
  };
}

// Counts the outputs that arrive while the page is open, and draws them over the last minutes.
function activityBoard() {
  const [node, totals, periods] = [h("div.tiles"), { ebbo: 0, trades: 0, auctions: 0 }, new Map()];
  const titles = { ebbo: "Changes of best price", trades: "Trades", auctions: "Auction prices" };
  const now = () => Math.floor(Date.now() / 1000 / BAR_SECONDS);
  let drawnIn;
  return {
    node,
    take(feed) {
      totals[feed] += 1;
      periods.set(now(), (periods.get(now()) ?? 0) + 1);
    },
    draw() {
      if (drawnIn === now()) return;
      drawnIn = now();
      for (const period of periods.keys()) if (period < drawnIn - BARS) periods.delete(period);
      const bars = Array.from({ length: BARS }, (_, n) => {
        const count = periods.get(drawnIn - BARS + n) ?? 0;
        return { words: `${count} in ${BAR_SECONDS} seconds`, parts: [["accent", count]] };
      });
      node.replaceChildren(
        ...Object.entries(totals).map(([feed, count]) =>
          tile(`${titles[feed]} since you opened this page`, null, { count }, "accent"),
        ),
        h("div.tile.wide", trend(bars), "Outputs in the last minute"),
      );
    },
  };
}

export async function* live({ isin }, { signal }) {
  const state = h("span", { role: "status" }, badge("connecting"));
  const feeds = Object.keys(FEEDS).map((feed) => feedBoard(feed, isin));
  const stops = [stopBoard("instrument-statuses", { isin }), stopBoard("system-statuses")];
  const boards = [...feeds, ...stops];
  const all = (action) => Promise.all(boards.map((board) => board[action]()));
  yield h(
    "p.quiet",
    state,
    " Consolidated under Regulation (EU) 2025/1155. ",
    link("How to access the tape", "access"),
  );
  const activity = activityBoard();
  activity.draw();
  yield activity.node;
  const quoted = async () =>
    (await get("/v1/tape/ebbo", { limit: 1000 })).items.map((q) => ({ value: q.isin }));
  yield filters({ isin }, "isin", { isin: quoted });
  let stream;
  let reopening;
  const open = () => {
    stream = new EventSource(address(onHub("/v1/tape/stream"), { isin }));
    for (const { feed, take } of boards)
      stream.addEventListener(feed, (event) => take(JSON.parse(event.data)));
    for (const { feed } of feeds) stream.addEventListener(feed, () => activity.take(feed));
    // After a restore, what the boards hold may no longer be on the tape.
    stream.addEventListener("reset", () => {
      stream.close();
      location.reload();
    });
    stream.onerror = () => {
      const hasGivenUp = stream.readyState === stream.CLOSED;
      state.replaceChildren(badge(hasGivenUp ? "disconnected" : "reconnecting"));
      // As it does on a proxy's error page.
      if (hasGivenUp) reopening = setTimeout(open, 3000);
    };
    // Again once the stream is open, so that nothing falls between the lists and the stream.
    stream.onopen = () => {
      state.replaceChildren(badge("live"));
      all("catchUp");
    };
  };
  open();
  const timer = setInterval(() => {
    activity.draw();
    all("draw");
  }, 250);
  signal.onabort = () => {
    stream.close();
    clearInterval(timer);
    clearTimeout(reopening);
  };
  await all("catchUp");
  await all("draw");
  const [ebbo, trades, auctions] = feeds.map((board) => board.node);
  yield h(
    "div",
    ebbo,
    stops.map((board) => board.node),
    trades,
    auctions,
  );
  yield panel("Download", downloadForm("tape", { isin }));
}

export async function* quality(query) {
  yield h(
    "p.quiet",
    "Each row counts the records that a contributor sent on one day. Under Article 3 of Regulation 2025/1155, a record is late after 50 ms for shares and exchange-traded funds, and after 500 ms for bonds.",
  );
  yield filters(query, "entity from to");
  yield panel(
    null,
    await pagedTable(
      "/v1/tape/quality",
      query,
      [
        ["Day", "day"],
        ["Contributor", ENTITY[1]],
        numeric("Received", "received"),
        numeric("Published", "published"),
        numeric("Refused", "refused"),
        numeric("Suspicious", "flagged"),
        numeric("Late", "late"),
        [
          "On time, %",
          (day) =>
            h(day.meets_article_3 === false ? "span.bad" : "span", day.on_time_percent ?? "–"),
          "number",
        ],
        numeric("Imprecise times", "coarse"),
      ],
      "No contributor in your scope has sent anything.",
    ),
  );
}
