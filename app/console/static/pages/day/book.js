// The book at one instant, with one level open to its orders.
import { button, empty, h, quiet } from "../../dom.js";
import { counted, figure, time } from "../../format.js";
import { to } from "../../links.js";
import { meaningOf } from "../../names.js";

const cells = (tag, ...contents) => contents.map((content) => h(`${tag}.number`, content));

function queue(orders, record) {
  const line = (order) => {
    const { displayed_quantity: shown, remaining_quantity: left } = order;
    return h(
      "li",
      h("strong", figure(shown)),
      shown !== left && ` of ${figure(left)}`,
      " ",
      to("order", order.order_id, record),
      " ",
      to("member", order.member, record),
      h("span.quiet", ` since ${time(order.priority_time ?? order.entered_at, 3)}`),
    );
  };
  return h("tr.queue", h("td", { colSpan: 4 }, h("ol", orders.map(line))));
}

export function ladder(book, openPrice, onOpen) {
  const record = { entity: book.entity, isin: book.isin, time: book.at };
  const largest = Math.max(
    ...[...book.bids, ...book.offers].map((level) => Number(level.quantity)),
  );
  const level = (title, tone, side) => (each) => {
    const isOpen = each.price === openPrice;
    const opener = button(figure(each.price, 2), () => onOpen(isOpen ? null : each.price), {
      ariaExpanded: String(isOpen),
      name: each.price,
    });
    const row = h(
      `tr.${tone}`,
      h("td", title),
      cells("td", opener, figure(each.quantity), figure(each.orders)),
    );
    row.style.setProperty("--share", `${(100 * each.quantity) / largest}%`);
    return [
      row,
      isOpen &&
        queue(
          book.queue.filter((order) => order.side === side),
          record,
        ),
    ];
  };
  const levels = [
    book.offers.toReversed().map(level("Offer", "bad", "SELL")),
    book.bids.map(level("Bid", "good", "BUYI")),
  ];
  const head = h("tr", h("th", "Side"), cells("th", "Price", "Displayed", "Orders"));
  const rows = h("table.ladder", h("thead", head), h("tbody", levels));
  rows.dataset.name = "book";
  const isHidden = book.hidden_bid_quantity !== "0" || book.hidden_offer_quantity !== "0";
  const unplaced = book.unplaced.map(
    (u) => `${counted(u.orders, "order")} (${u.reason.replaceAll("_", " ")})`,
  );
  const auction = book.indicative;
  const notes = [
    book.unit && `Prices are in ${book.unit}.`,
    book.books.length > 1 && `The order books ${book.books.join(", ")} are shown together.`,
    book.trading_phase && `The phase is ${meaningOf(book.trading_phase)}.`,
    auction && `The auction would trade ${figure(auction.volume)} at ${figure(auction.price, 2)}.`,
    isHidden &&
      `Hidden orders bid for ${figure(book.hidden_bid_quantity)} more, and offer ${figure(book.hidden_offer_quantity)} more.`,
    unplaced.length > 0 && `Not shown in the book: ${unplaced.join(", ")}.`,
    book.note,
  ];
  return [
    book.bids.length || book.offers.length ? rows : empty("Nothing is on display."),
    quiet(notes.filter(Boolean).join(" ")),
  ];
}
