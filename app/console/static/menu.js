// Every page: its name in the address, its title, who may open it, and what it carries.
import { attention } from "./pages/attention.js";
import { instrumentDay } from "./pages/day/page.js";
import { deliveries, owed } from "./pages/deliveries.js";
import { downloads } from "./pages/downloads.js";
import * as help from "./pages/help.js";
import { audit } from "./pages/operator/audit.js";
import { keys } from "./pages/operator/keys.js";
import { overview } from "./pages/operator/overview.js";
import { people } from "./pages/operator/people.js";
import { reference } from "./pages/operator/reference.js";
import * as orders from "./pages/orders.js";
import * as reporting from "./pages/reporting.js";
import { requests } from "./pages/requests.js";
import { search } from "./pages/search.js";
import { submit } from "./pages/submit.js";
import { alerts } from "./pages/surveillance/alerts.js";
import { participant } from "./pages/surveillance/participant.js";
import { scans } from "./pages/surveillance/scans.js";
import * as tape from "./pages/tape.js";
import * as totals from "./pages/totals.js";

const isReader = (who) => who && who.role !== "subscriber";
const seesFiles = (who) => isReader(who) && !who.pseudonyms_only;
const isVenue = (who) => who?.role === "venue";
const PERIOD = ["entity", "isin", "from"];

// `ofEntities` says whose data a page shows: that of entities read whole, or under a request too.
const WHOLE = { ofEntities: "whole" };
const GRANTED = { ofEntities: "or granted" };

const page = (name, title, show, more) => ({ name, title, show, carries: [], ...more });
const SUPERVISION = {
  title: "Supervision",
  mayOpen: isReader,
  pages: [
    page("attention", "Needs attention", attention, WHOLE),
    page("alerts", "Alerts", alerts),
    page("scans", "Scans", scans),
    page("day", "Instrument day", instrumentDay, {
      ...GRANTED,
      carries: ["entity", "isin", "day"],
    }),
    page("events", "Order events", orders.events, { ...GRANTED, carries: PERIOD }),
    page("members", "Members", orders.members, { ...GRANTED, carries: PERIOD }),
    page("calendar", "Deliveries", deliveries, WHOLE),
    page("gaps", "Sequence gaps", orders.gaps, { ...WHOLE, carries: PERIOD }),
    page("reconciliation", "Reconciliation", totals.reconciliation, { ...WHOLE, carries: PERIOD }),
    page("transparency", "Transparency", totals.transparency, { ...WHOLE, carries: ["isin"] }),
    page("requests", "Requests", requests),
    page("downloads", "Downloads", downloads, { carries: PERIOD }),
    page("order", "Life of an order", orders.order, { ...GRANTED, isUnlisted: true }),
    page("participant", "Participant", participant, { ...GRANTED, isUnlisted: true }),
    page("reference", "Reference data", reference, { isUnlisted: true }),
    page("search", "Search", search, { isUnlisted: true }),
  ],
};
const REPORTING = {
  title: "Reporting",
  mayOpen: isReader,
  pages: [
    page("submit", "Submit files", submit, { mayOpen: seesFiles }),
    page("owed", "What is owed", owed, { mayOpen: isVenue }),
    page("submissions", "Submissions", reporting.submissions, { mayOpen: seesFiles }),
    page("page-sets", "Page sets", reporting.pageSets, { mayOpen: seesFiles }),
    page("reports", "Reports", reporting.reports, WHOLE),
  ],
};
const TAPE = {
  title: "Tape",
  mayOpen: Boolean,
  pages: [
    page("tape", "Live tape", tape.live),
    page("quality", "Data quality", tape.quality, { mayOpen: isReader }),
  ],
};
const ADMINISTRATION = {
  title: "Administration",
  mayOpen: (who) => who?.role === "admin",
  pages: [
    page("overview", "Overview", overview),
    page("keys", "Keys", keys),
    page("people", "Groups and users", people),
    page("reference", "Reference data", reference),
    page("audit", "Audit trail", audit),
  ],
};
const HELP = {
  title: "Help",
  pages: [
    page("access", "Access to the tape", help.access),
    page("rules", "Rules", help.rules),
    page("api", "API reference", help.api),
  ],
};
// Names that links made with the first release have.
export const FORMER_NAMES = { depth: "day" };

// The first page of the first group is where a key starts.
export function menuFor(who) {
  const work = isVenue(who) ? [REPORTING, SUPERVISION] : [SUPERVISION, REPORTING];
  const isOpen = ({ mayOpen }) => !mayOpen || mayOpen(who);
  return [ADMINISTRATION, ...work, TAPE, HELP]
    .filter(isOpen)
    .map((group) => ({ ...group, pages: group.pages.filter(isOpen) }));
}
