// All that one client or member did, across venues and days.
import { get } from "../../api.js";
import { facts, h, link, panel, quiet } from "../../dom.js";
import { figure } from "../../format.js";
import { filters } from "../../forms.js";
import { ISIN, linked, toDay, VENUE } from "../../links.js";
import { folded, numeric, pagedTable } from "../../tables.js";
import { eventColumns } from "../orders.js";
import { TRADE_FIGURES } from "../trades.js";
import { ALERT_COLUMNS } from "./alerts.js";

const PARTICIPANTS = "/v1/surveillance/participants";
const QUANTITIES = [
  numeric("Bought", "bought"),
  numeric("Sold", "sold"),
  numeric("Net", "net"),
  ["Unit", (row) => row.quantity_currency ?? "units"],
];

function related(title, kind, parties) {
  const columns = [
    linked(title, kind, "id"),
    numeric("Orders", "orders"),
    numeric("Trades", "trades"),
  ];
  return parties.length > 0 && folded(columns, parties, null, kind);
}

export async function* participant(query) {
  const hows = { pseudonymise: "check" };
  const asking = filters(query, "participant from to isin", hows, "entity venue pseudonymise");
  if (!query.participant)
    return yield panel(null, quiet("Enter the id of a client or a member."), asking);
  yield asking;
  const found = await get(`${PARTICIPANTS}/activity`, query);
  const { totals, roles, members, clients } = found;
  if (found.note) yield h("p.notice", found.note);
  if (!roles.length) return;
  const { participant: id, ...narrowing } = query;
  const exports = roles.map((role) =>
    link(`Its events as a ${role}`, "events", { ...narrowing, [role]: id }),
  );
  yield panel(
    `${found.participant}, a ${roles.join(" and a ")}`,
    facts({
      Orders: figure(totals.orders),
      Cancellations: figure(totals.cancellations),
      Trades: figure(totals.trades),
      "Trades with itself": figure(totals.self_trades),
    }),
  );
  const noAlerts = "No scan that you may see has raised an alert about it.";
  yield panel("Its alerts", folded(ALERT_COLUMNS, found.alerts, noAlerts, "alerts"));
  yield h(
    "div.columns",
    panel("Net position", folded([ISIN, ...QUANTITIES], found.positions, "No trades.", "net")),
    members.length + clients.length > 0 &&
      panel(
        "Who it worked with",
        related("Member used", "member", members),
        related("Client", "client", clients),
      ),
  );
  const byDay = [
    ["Day", (row) => toDay(row.day, row)],
    VENUE,
    ISIN,
    numeric("Orders", "orders"),
    numeric("Cancelled", "cancellations"),
    numeric("Trades", "trades"),
    ...QUANTITIES,
  ];
  yield panel("By day and venue", folded(byDay, found.days.toReversed(), null, "days"));
  const trades = eventColumns("trade time instrument");
  yield panel(
    "Its latest trades",
    folded([...trades, ...TRADE_FIGURES], found.trades, "It has made no trade.", "trades"),
  );
  const events = eventColumns(
    "timeAndReport instrument event side limit remaining traded orderAndTrade",
  );
  yield panel(
    "Its order events, in time order",
    await pagedTable(`${PARTICIPANTS}/events`, query, events, null, 20),
    h("p.row.after", "To filter or download:", exports),
  );
}
