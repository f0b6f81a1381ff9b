// What follows from the daily totals.
import { get } from "../api.js";
import { turnoverChart } from "../charts.js";
import { badge, empty, facts, h, link, panel, quiet } from "../dom.js";
import { addDays, figure, some } from "../format.js";
import { filters } from "../forms.js";
import { ISIN, to, VENUE } from "../links.js";
import { numeric, pagedTable, table } from "../tables.js";

const ACTIVITY = "/v1/trading-activity";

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
    amount === null ? "Needs type and liquidity" : `EUR ${figure(amount)}`;
  const name = known.items[0]?.name;
  yield panel(
    [name && `${name} · `, to("instrument", isin), ` · ${found.instrument_type ?? "type unknown"}`],
    facts({
      "Most relevant market": found.most_relevant_market,
      "Trading days counted": found.trading_days,
      "Average daily turnover, EUR": figure(found.average_daily_turnover),
      "Average transaction, EUR": figure(found.average_value_of_transactions),
      "Average daily transactions": figure(found.average_daily_number_of_transactions),
      "Large in scale from": euros(found.large_in_scale_threshold),
      "Standard market size": euros(found.standard_market_size),
      "Liquidity band": found.liquidity_band,
    }),
    quiet("Most relevant market: ", found.most_relevant_market_reason),
    !found.statutory &&
      h(
        "p.warn",
        `Not the statutory figures. ${found.not_statutory_because.join(" ").replaceAll("`", "")}`,
      ),
    quiet([found.note, ...found.lacks].filter(Boolean).join(" ")),
  );
  const chart = turnoverChart(found.days, signal);
  yield panel("Turnover by day, EUR", chart.node);
  const columns = [
    ["Venue", ({ venue }) => link(venue, "reconciliation", { venue, isin })],
    numeric("Days", "days_reported"),
    numeric("Suspended", "days_suspended"),
    numeric("Transactions", "transactions"),
    numeric("Turnover", "turnover", 2),
    numeric("Less waivers", "turnover_excluding_waivers", 2),
    numeric("Less large in scale", "turnover_excluding_large_in_scale", 2),
  ];
  yield panel("Inputs", table(columns, found.venues));
  await chart.show();
}

export async function* reconciliation(asked, { keep }) {
  const last = asked.to ?? (await get("/v1/coverage", { limit: 1 })).items[0]?.day;
  const period = asked.from || !last ? {} : { from: addDays(last, -13), to: last };
  const query = { ...asked, ...period };
  keep(period);
  yield quiet(
    "Reported totals against the order book's fills and the tape's trades. Δ is that source less the report.",
  );
  yield filters(query, "isin from to venue entity");
  const summary = await get(`${ACTIVITY}/reconciliation`, { ...query, limit: 1 });
  const unreported = summary.missing_reports.map(({ venue, days }) =>
    h("div.warn", `${venue ?? "Any venue"} has no totals for ${some(days)}.`),
  );
  yield panel(
    null,
    facts({
      "Instrument days compared": figure(summary.compared),
      "With a difference": figure(summary.differences),
    }),
    unreported,
  );
  const columns = [
    ["Day", "day"],
    ISIN,
    ["Status", (row) => badge(row.status)],
    VENUE,
    numeric("Trades reported", (row) => row.reported?.transactions),
    numeric("Turnover reported", (row) => row.reported?.turnover, 2),
    ...Object.entries({ Book: "order_book", Tape: "tape" }).flatMap(([title, source]) => [
      numeric(`${title} Δ trades`, (row) => row[source]?.transactions_difference),
      numeric(`${title} Δ turnover`, (row) => row[source]?.turnover_difference, 2),
    ]),
  ];
  const only_differences = summary.differences > 0;
  yield panel(
    only_differences ? "Differences" : "Nothing differs",
    await pagedTable(`${ACTIVITY}/reconciliation`, { ...query, only_differences }, columns),
  );
}
