// What follows from the daily totals.
import { money, rounded } from "../amounts.js";
import { get } from "../api.js";
import { turnoverChart } from "../charts.js";
import { badge, empty, facts, h, link, meaning, panel, quiet } from "../dom.js";
import { addDays, figure, some } from "../format.js";
import { filters } from "../forms.js";
import { ISIN, named, to, VENUE } from "../links.js";
import { numeric, pagedTable, table } from "../tables.js";

const ACTIVITY = "/v1/trading-activity";

const inEuros = (title, name) => [title, (row) => money(row[name], "EUR"), "number"];
// A row's differences are in the currency of its reported totals, if it has any.
const currencyOf = (row) =>
  row.reported?.currency ?? row.order_book?.currency ?? row.tape?.currency;
const inItsCurrency = (title, amountOf) => [
  title,
  (row) => money(amountOf(row), currencyOf(row)),
  "number",
];

export async function* transparency(query, { keep, signal }) {
  const isin = query.isin ?? (await get(`${ACTIVITY}/records`, { limit: 1 })).items[0]?.isin;
  keep({ isin });
  yield filters({ ...query, isin }, "isin year from to", {}, "entity venue");
  if (!isin) return yield panel(null, empty("No trading totals have been delivered yet."));
  const [found, known] = await Promise.all([
    get(`${ACTIVITY}/transparency`, { ...query, isin }),
    get("/v1/instruments", { isin }),
  ]);
  if (!found.days.length) return yield panel(null, empty(found.note));
  const euros = (amount) =>
    amount === null
      ? "Unknown until the instrument's type and liquidity are loaded"
      : money(amount, "EUR");
  const name = known.items[0]?.name;
  yield panel(
    [
      name && `${name} · `,
      to("instrument", isin),
      " · ",
      meaning(found.instrument_type) ?? "type unknown",
    ],
    facts({
      "Most relevant market": named(found.most_relevant_market),
      "Trading days counted": found.trading_days,
      "Average daily turnover, EUR": money(found.average_daily_turnover, "EUR"),
      "Average value of a trade, EUR": money(found.average_value_of_transactions, "EUR"),
      "Average trades per day": rounded(found.average_daily_number_of_transactions),
      "Threshold for large in scale, EUR": euros(found.large_in_scale_threshold),
      "Standard market size, EUR": euros(found.standard_market_size),
      "Liquidity band for tick sizes": found.liquidity_band,
    }),
    quiet("Most relevant market: ", found.most_relevant_market_reason),
    !found.statutory &&
      h(
        "p.warn",
        `These are not the official figures that the law defines. ${found.not_statutory_because.join(" ").replaceAll("`", "")}`,
      ),
    quiet([found.note, ...found.lacks].filter(Boolean).join(" ")),
  );
  const chart = turnoverChart(found.days, signal);
  yield panel("Turnover by day, EUR", chart.node);
  const columns = [
    ["Venue", ({ venue }) => named(venue, link(venue, "reconciliation", { venue, isin }))],
    numeric("Days reported", "days_reported"),
    numeric("Days suspended", "days_suspended"),
    numeric("Trades", "transactions"),
    inEuros("Turnover, EUR", "turnover"),
    inEuros("Turnover without waivers", "turnover_excluding_waivers"),
    inEuros("Turnover without large trades", "turnover_excluding_large_in_scale"),
  ];
  yield panel("What each venue reported", table(columns, found.venues));
  await chart.show();
}

export async function* reconciliation(asked, { keep }) {
  const last = asked.to ?? (await get("/v1/coverage", { limit: 1 })).items[0]?.day;
  const period = asked.from || !last ? {} : { from: addDays(last, -13), to: last };
  const query = { ...asked, ...period };
  keep(period);
  yield quiet(
    "This page compares each venue's daily totals with the trades in its order book, and with its trades on the tape. A positive difference means that the totals are too low.",
  );
  yield filters(query, "isin from to venue entity");
  const summary = await get(`${ACTIVITY}/reconciliation`, { ...query, limit: 1 });
  const unreported = summary.missing_reports.map(({ venue, days }) =>
    h("div.warn", `${venue ?? "Any venue"} has no totals for ${some(days)}.`),
  );
  yield panel(
    null,
    facts({
      "Totals compared": figure(summary.compared),
      "Wrong or missing totals": figure(summary.differences),
    }),
    unreported,
  );
  const columns = [
    ["Day", "day"],
    ISIN,
    ["Status", (row) => badge(row.status)],
    VENUE,
    numeric("Trades reported", (row) => row.reported?.transactions),
    inItsCurrency("Turnover reported", (row) => row.reported?.turnover),
    ["Currency", currencyOf],
    ...Object.entries({ "order book": "order_book", tape: "tape" }).flatMap(([title, source]) => [
      numeric(`Trades: difference to ${title}`, (row) => row[source]?.transactions_difference),
      inItsCurrency(`Turnover: difference to ${title}`, (row) => row[source]?.turnover_difference),
    ]),
  ];
  const only_differences = summary.differences > 0;
  yield panel(
    only_differences ? "Differences" : "Nothing differs",
    await pagedTable(`${ACTIVITY}/reconciliation`, { ...query, only_differences }, columns),
  );
}
