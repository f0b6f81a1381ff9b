// Trades, in a table and one at a time.
import { facts, h, meaning, panel, quiet } from "../dom.js";
import { figure, time } from "../format.js";
import { to } from "../links.js";
import { numeric } from "../tables.js";

function parties(trade, side) {
  const distinct = new Map(trade[side].map((party) => [`${party.member} ${party.client}`, party]));
  if (!distinct.size) return h("span.quiet", trade.routed ? "at another venue" : "not reported");
  return [...distinct.values()].map(({ member, client }) => [
    h("div", to("member", member) ?? "unknown"),
    client && h("div", h("span.quiet", "for "), to("client", client)),
  ]);
}

export const TRADE_FIGURES = [
  numeric("Size", "quantity"),
  [
    "Price",
    (trade) => [
      figure(trade.price, 2),
      h("small.quiet", " ", trade.currency ?? meaning(trade.price_notation)),
      trade.tape_status && h("div.warn", `${trade.tape_status} on the tape`),
    ],
    "number",
  ],
  ["Buyer", (trade) => parties(trade, "buyers")],
  ["Seller", (trade) => parties(trade, "sellers")],
];

export function tradePanel(trade) {
  const party = (own) =>
    h(
      "div",
      to("member", own.member, trade) ?? "Member unknown",
      own.client && h("span.plain", " for ", to("client", own.client, trade)),
      h(
        "div.plain",
        `${figure(own.quantity)} by order `,
        to("order", own.order_id, trade) ?? "unknown",
        own.filled_at !== trade.time && ` at ${time(own.filled_at, 9)}`,
      ),
    );
  const absent = trade.routed ? "At another venue" : "Not reported";
  const side = (title, code, parties) => ({
    [title + (trade.aggressor === code ? ", whose order caused the trade" : "")]: parties.length
      ? parties.map(party)
      : absent,
  });
  const unit = trade.currency ?? trade.price_notation ?? "";
  return panel(
    `Trade ${trade.transaction_id ?? "with no id"}: ${figure(trade.quantity)} at ${figure(trade.price, 2)} ${unit}`,
    quiet(`${time(trade.time, 9)} on `, to("venue", trade.venue, trade)),
    facts({
      ...side("Buyer", "BUYI", trade.buyers),
      ...side("Seller", "SELL", trade.sellers),
      ...(trade.side_unknown.length > 0 && side("Side unknown", "", trade.side_unknown)),
    }),
    trade.notes.map((note) => h("p.warn", note)),
  );
}
