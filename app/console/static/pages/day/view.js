// The parts of an instrument's day: prices over time, the trades, and the book at a cursor.
import { get } from "../../api.js";
import { plotly, priceChart } from "../../charts.js";
import { answerBox, attempt, button, h, link, panel, quiet } from "../../dom.js";
import { clock, counted, DAY, instant, parseInstant } from "../../format.js";
import { go } from "../../place.js";
import { csvButton, pagedTable } from "../../tables.js";
import { eventColumns } from "../orders.js";
import { TRADE_FIGURES, tradePanel } from "../trades.js";
import { ladder } from "./book.js";
import { elsewhere } from "./choice.js";
import { chosenLayers, timed } from "./layers.js";

const BOOK = "/v1/order-book";
const LEVELS = 8;
const NARROWEST = 100;
const timeOf = (text) => parseInstant(text).at;

// `state` mirrors the address: the cursor `at`, the zoom `from` and `to`, the chosen `trade` and
// its time `traded`, the open `price`, `levels`, `sort` and the chart's layers. `picture` draws
// an alert's episode over the prices.
export class DayView {
  constructor(query, { signal, keep }, picture) {
    this.picture = picture;
    const { entity, isin, other_legs, venue, book, currency, phase, day, pseudonymise } = query;
    this.instrument = { entity, isin, other_legs, venue, book, pseudonymise };
    this.traded = { ...this.instrument, currency };
    this.view = { ...this.instrument, currency, phase };
    Object.assign(this, { day, state: { ...query }, keep, signal, steps: Promise.resolve() });
    for (const name of ["caption", "trades", "trade", "book", "events"]) this[name] = answerBox();
    const onPick = ({ at, trade }) =>
      trade === undefined ? this.move(at) : this.choose(trade, at);
    this.chart = priceChart({ onZoom: (from, to) => this.zoom(from, to), onPick }, signal);
    this.clock = h("input.instant", {
      type: "text",
      spellcheck: false,
      onchange: () => this.typed(),
      // The same time again, after a failure.
      onkeydown: ({ key }) => key === "Enter" && this.typed(),
    });
    this.said = h("span.quiet", { role: "status" });
  }

  set(changes) {
    Object.assign(this.state, changes);
    this.keep({ ...changes, row: null });
  }

  // An instant of the address, as a time of this day.
  timeIn(name) {
    if (!this.state[name]) return null;
    const found = parseInstant(this.state[name], this.day);
    if (found?.day === this.day) return found.at;
    throw new Error(
      `“${this.state[name]}” is not a time of ${this.day}. Write it as 09:30:00.25, with or without its day.`,
    );
  }

  get period() {
    const [from, to] = [this.timeIn("from") ?? 0, this.timeIn("to") ?? DAY - 1];
    return { from: instant(this.day, from), to: instant(this.day, to) };
  }

  get cursor() {
    return instant(this.day, this.timeIn("at"));
  }

  async open() {
    const drawn = Promise.all([this.drawChart(), this.drawTrades()]);
    if (this.state.trade || this.state.traded) await this.drawTrade();
    if (!this.state.at) await this.startAtTheMiddle();
    await Promise.all([drawn, this.drawCursor()]);
  }

  // At the close most orders have expired.
  async startAtTheMiddle() {
    const { prices } = await this.timeline.catch(() => ({ prices: [] }));
    const quoted = prices.filter((point) => point.bid || point.offer);
    // A trade may have been chosen meanwhile.
    if (!this.state.at)
      this.set({ at: quoted[quoted.length >> 1]?.at ?? instant(this.day, DAY / 2) });
  }

  drawChart() {
    const asked = (async () => get(`${BOOK}/timeline`, { ...this.view, ...this.period }))();
    this.timeline = asked;
    return this.caption.show(async () => {
      const isLatest = () => asked === this.timeline;
      const [found] = await Promise.all([asked, plotly()]).catch((error) => {
        this.chart.node.hidden = isLatest() || this.chart.node.hidden;
        throw error;
      });
      if (!isLatest()) return null;
      this.chart.node.hidden = !found.first_event_at;
      if (!found.first_event_at) return elsewhere(this.state);
      const [first, last] = [found.first_event_at, found.last_event_at].map(timeOf);
      const margin = Math.ceil((last - first) / 100) + NARROWEST;
      this.whole = [Math.max(0, first - margin), Math.min(DAY - 1, last + margin)];
      this.shown = [this.timeIn("from") ?? this.whole[0], this.timeIn("to") ?? this.whole[1]];
      const layers = await chosenLayers(this, found);
      if (!isLatest()) return null;
      const [start, end] = this.shown;
      await this.chart.show({
        ...found,
        start,
        end,
        prices: timed(found.prices),
        fills: timed(found.fills),
        layers,
        picture: this.picture,
      });
      return quiet(
        [
          h("span.good", "━ Best bid"),
          " ",
          h("span.bad", "━ Best offer"),
          " ",
          h("span.accent", "● Trades"),
          found.fills.some((fill) => fill.routed) && h("span.accent", " ◆ At another venue"),
        ],
        ` · ${counted(found.events, "event")}${found.unit ? `, in ${found.unit}` : ""}. `,
        found.complete
          ? "Every change is drawn. "
          : "Prices are sampled; zoom in to see every change. ",
        "Drag to zoom; click to move the cursor. ",
        [found.note, ...layers.map((layer) => layer.note)].filter(Boolean).join(" "),
      );
    });
  }

  drawTrades() {
    const sort = this.state.sort ?? "size";
    const sorter = (title, by, mark) =>
      button(
        [title, sort === by && h("span", { ariaHidden: "true" }, mark)],
        async () => {
          this.set({ sort: by });
          await this.drawTrades();
          this.trades.node.querySelector("th [aria-pressed=true]")?.focus();
        },
        { ariaPressed: String(sort === by) },
      );
    const opener = (item) => {
      const { transaction_id: trade, time } = item;
      const at = timeOf(time);
      const node = link(clock(at), "day", { ...this.state, ...this.before(trade, at) });
      node.onclick = (event) => {
        if (event.ctrlKey || event.metaKey || event.shiftKey) return;
        event.preventDefault();
        history.pushState(null, "", location.href);
        this.known = item;
        this.choose(trade, at).then(() => this.trade.node.scrollIntoView({ block: "nearest" }));
      };
      Object.assign(node.dataset, { trade: trade ?? "", time });
      return node;
    };
    const [[, ...size], ...others] = TRADE_FIGURES;
    const columns = [
      [sorter("Time (UTC)", "time", " ▲"), opener],
      [sorter("Size", "size", " ▼"), ...size],
      ...others,
    ];
    return this.trades
      .show(async () => {
        const [path, asked] = [`${BOOK}/trades`, { ...this.traded, sort, ...this.period }];
        return [await pagedTable(path, asked, columns, null, 20), csvButton(path, asked)];
      })
      .then(() => this.markTrade());
  }

  markTrade() {
    const { trade, traded } = this.state;
    for (const node of this.trades.node.querySelectorAll("a[data-time]")) {
      const isChosen = trade ? node.dataset.trade === trade : node.dataset.time === traded;
      node.closest("tr").classList.toggle("chosen", isChosen);
    }
  }

  drawTrade() {
    const { trade, traded } = this.state;
    const which = trade
      ? { transaction_id: trade, from: this.day, to: this.day }
      : { from: traded, to: traded };
    const asked = { ...this.traded, ...which, limit: 5 };
    if (trade && this.known?.transaction_id === trade && this.known.time === traded)
      this.chosen = Promise.resolve({ items: [this.known] });
    else this.chosen = trade || traded ? get(`${BOOK}/trades`, asked) : null;
    this.markTrade();
    return this.trade.show(async () => {
      if (!this.chosen) return null;
      const { items } = await this.chosen;
      if (!items.length)
        throw new Error(`No active report has the trade “${trade ?? traded}” on this day.`);
      if (!this.state.at) this.set(this.before(trade, timeOf(items[0].time)));
      return items.map(tradePanel);
    });
  }

  drawBook() {
    return this.book.show(async () => {
      const { price, traded } = this.state;
      const levels = Number(this.state.levels ?? LEVELS);
      const at = this.cursor;
      // An instrument may trade in several currencies, each with a book of its own.
      const chosen = await this.chosen?.catch(() => null);
      const currency = this.view.currency ?? chosen?.items[0]?.currency;
      const book = await get(`${BOOK}/depth`, { ...this.view, currency, at, levels, price });
      const change = async (changes, focused) => {
        this.set(changes);
        await this.drawBook();
        this.book.node.querySelector(`button[name="${focused}"]`)?.focus();
      };
      const isCut = Math.max(book.bids.length, book.offers.length) === levels;
      const isBefore = traded && timeOf(traded) - timeOf(book.at) === 1;
      return [
        h("h2", `Book at ${clock(timeOf(book.at))}${isBefore ? ", just before the trade" : ""}`),
        ladder(book, price, (opened) => change({ price: opened }, opened ?? price)),
        isCut &&
          button("More levels", () => change({ levels: Math.min(levels * 4, 10_000) }, "more"), {
            name: "more",
          }),
      ];
    });
  }

  drawCursor() {
    const { entity, isin, venue, pseudonymise } = this.instrument;
    const found = parseInstant(this.state.at, this.day);
    const at = found?.day === this.day ? found.at : null;
    this.clock.value = at === null ? this.state.at : clock(at);
    this.said.replaceChildren();
    const events = this.events.show(async () => {
      if (at === null) return null;
      const when = this.state.traded ?? this.cursor;
      const columns = eventColumns("event side limit remaining traded orderAndTrade parties");
      return panel(
        `Events at ${clock(timeOf(when))}`,
        await pagedTable(
          `${BOOK}/events`,
          { entity, isin, venue, pseudonymise, from: when, to: when },
          columns,
          "No event has exactly this time. Step to one with ← and →.",
        ),
      );
    });
    return Promise.all([this.drawBook(), events, this.chart.point(at)?.catch(() => {})]);
  }

  before(trade, at) {
    const justBefore = at ? instant(this.day, at - 1) : instant(this.day, at);
    return { trade, traded: instant(this.day, at), at: justBefore };
  }

  choose(trade, at) {
    this.set(this.before(trade, at));
    return this.redraw(at);
  }

  move(at) {
    this.set({ at: instant(this.day, at), trade: null, traded: null });
    return this.redraw(at);
  }

  redraw(at) {
    const [start, end] = this.shown ?? [];
    const half = Math.round((end - start) / 2);
    const isOutside = (this.state.from || this.state.to) && (at < start || at > end);
    return Promise.all([
      this.drawTrade(),
      this.drawCursor(),
      isOutside && this.zoom(at - half, at + half),
    ]);
  }

  typed() {
    const found = parseInstant(this.clock.value, this.day);
    if (found && found.day !== this.day)
      return go("day", { ...this.view, day: found.day, at: instant(found.day, found.at) });
    if (found) return this.move(found.at);
    if (this.clock.value.trim()) this.set({ at: this.clock.value, trade: null, traded: null });
    return Promise.all([this.drawTrade(), this.drawCursor()]);
  }

  zoom(from, to) {
    const [start, end] = [Math.max(0, from), Math.min(DAY - 1, Math.max(to, from + NARROWEST))];
    const isWhole = start <= this.whole[0] && end >= this.whole[1];
    this.set(
      isWhole
        ? { from: null, to: null }
        : { from: clock(Math.min(start, end - 1)), to: clock(end) },
    );
    this.shown = [start, end];
    return Promise.all([this.drawChart(), this.drawTrades()]);
  }

  zoomBy(factor) {
    if (!this.shown) return;
    const [start, end] = this.shown;
    const at = parseInstant(this.state.at, this.day)?.at;
    const middle = at >= start && at <= end ? at : Math.round((start + end) / 2);
    const half = Math.ceil(Math.min(((end - start) * factor) / 2, DAY));
    this.zoom(middle - half, middle + half);
  }

  // One after another, so that each starts where the last ended.
  step(name, title) {
    const next = async () => {
      const isToTrade = name.includes("trade");
      const at = (isToTrade && this.state.traded) || this.cursor;
      const { [name]: found } = await get(`${BOOK}/neighbours`, { ...this.instrument, at });
      if (this.signal.aborted) return;
      if (!found)
        return this.said.replaceChildren(`There is no ${title.toLowerCase()} on this day.`);
      const drawn = isToTrade ? this.choose(null, timeOf(found)) : this.move(timeOf(found));
      drawn.then(() =>
        this.events.node.querySelector("tbody tr")?.scrollIntoView({ block: "nearest" }),
      );
    };
    this.steps = this.steps.then(attempt(this.said, next));
  }
}
