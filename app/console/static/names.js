// The words for codes and for venues. The code itself stays within reach, as a tooltip.
import { get } from "./api.js";

// The hub supplies the codes of RTS 24. These are the other codes that the console shows.
const meanings = {
  RCVD: "being checked",
  ACTC: "waiting for pages",
  ACPT: "accepted",
  WARN: "accepted with warnings",
  PART: "partly rejected",
  RJCT: "rejected",
  CRPT: "damaged archive",
  ACTV: "active",
  HALT: "halted",
  RMOV: "removed from trading",
  OTAG: "outage",
  POTG: "partial outage",
  CLOB: "order book",
  HYBR: "hybrid",
  PATS: "periodic auctions",
  QDTS: "quote driven",
  RFQT: "request for quote",
  VOIC: "voice",
  OTHR: "other",
  COTR: "continuous trading",
  MACT: "trading at the close",
  AUCT: "auction",
  ODAU: "on-demand auction",
  SOAU: "opening auction",
  SIAU: "intraday auction",
  SCAU: "closing auction",
  UAUC: "unscheduled auction",
  UDUC: "undefined auction",
  OMST: "outside the main session",
  TROE: "reporting of trades on the venue",
  TROF: "reporting of trades outside the venue",
  TRSI: "reporting of an internaliser's trades",
  OTSP: "other phase",
  SHRS: "share",
  DPRS: "depositary receipt",
  ETFS: "exchange-traded fund",
  CRFT: "certificate",
  BOND: "bond",
  CANC: "cancellation",
  AMND: "amendment",
  "auth.113.001.01": "order book",
  "auth.040.001.01": "daily totals",
  "auth.120.001.01": "instrument status",
  "auth.121.001.01": "system status",
  "auth.122.001.01": "quotes",
  "auth.124.001.01": "trades",
  ebbo: "best bid and offer",
  no_report: "no totals",
  nil: "no events",
  silent: "never delivered",
  dmy: "day first",
  mdy: "month first",
};
let venues = {};

// Without the names, the console still works, and shows the codes.
export async function loadNames() {
  const loaded = await get("/console/names").catch(() => ({ venues }));
  Object.assign(meanings, loaded.codes);
  venues = loaded.venues;
}

const own = (table, key) => (Object.hasOwn(table, key) ? table[key] : null);
export const meaningOf = (code) => own(meanings, code) ?? code.replaceAll("_", " ");
export const venueName = (mic) => own(venues, mic);
