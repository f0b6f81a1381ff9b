// Every page, and each role's menu. A menu entry is a section, whose pages are its tabs.
import { attention } from "./pages/attention/page.js";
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
const anyone = () => true;
const FILES = { mayOpen: (who) => isReader(who) && !who.pseudonyms_only };
const ADMIN = { mayOpen: (who) => who?.role === "admin" };

// `ofEntities` says whose data a page shows: that of entities read whole, or under a request too.
const WHOLE = { ofEntities: "whole" };
const GRANTED = { ofEntities: "or granted" };
// `carries` names the filters that a page takes over from the page before.
const PERIOD = { carries: ["entity", "isin", "from"] };

const page = (name, title, show, ...more) =>
  Object.assign({ name, title, show, carries: [], mayOpen: isReader }, ...more);
const PAGES = [
  page("attention", "Needs attention", attention, WHOLE),
  page("alerts", "Alerts", alerts),
  page("scans", "Scans", scans),
  page("day", "Instrument day", instrumentDay, GRANTED, { carries: ["entity", "isin", "day"] }),
  page("events", "Order events", orders.events, GRANTED, PERIOD),
  page("members", "Members", orders.members, GRANTED, PERIOD),
  page("order", "Life of an order", orders.order, GRANTED),
  page("participant", "Participant", participant, GRANTED),
  page("calendar", "Deliveries", deliveries, WHOLE),
  page("gaps", "Sequence gaps", orders.gaps, WHOLE, PERIOD),
  page("reconciliation", "Reconciliation", totals.reconciliation, WHOLE, PERIOD),
  page("transparency", "Transparency", totals.transparency, WHOLE, { carries: ["isin"] }),
  page("requests", "Requests", requests),
  page("downloads", "Downloads", downloads, PERIOD),
  page("search", "Search", search),
  page("submit", "Submit files", submit, FILES),
  page("owed", "What is owed", owed, { mayOpen: (who) => who?.role === "venue" }),
  page("submissions", "Submissions", reporting.submissions, FILES),
  page("page-sets", "Page sets", reporting.pageSets, FILES),
  page("reports", "Reports", reporting.reports, WHOLE),
  page("tape", "Live tape", tape.live, { mayOpen: Boolean }),
  page("quality", "Data quality", tape.quality),
  page("overview", "Overview", overview, ADMIN),
  page("keys", "Keys", keys, ADMIN),
  page("people", "Groups and users", people, ADMIN),
  page("reference", "Reference data", reference),
  page("audit", "Audit trail", audit, ADMIN),
  page("rules", "Rules", help.rules, { mayOpen: anyone }),
  page("access", "Access to the tape", help.access, { mayOpen: anyone }),
  page("api", "API reference", help.api, { mayOpen: anyone }),
];
// Links that users have kept may name a page by its former name.
export const FORMER_NAMES = { depth: "day" };

// Each menu is in the order of the role's work, and its first page is where the role starts.
const SHARED = { "Live tape": "tape quality", Help: "rules access api" };
const MENUS = {
  venue: {
    "Needs attention": "attention",
    "Submit files": "submit",
    Submissions: "submissions page-sets reports",
    "What is owed": "owed calendar requests",
    "Your data": "events day gaps reconciliation downloads",
    ...SHARED,
  },
  authority: {
    "Needs attention": "attention",
    Alerts: "alerts scans",
    "Order books": "day events members downloads",
    Deliveries: "calendar gaps reconciliation",
    Requests: "requests",
    Transparency: "transparency",
    Submissions: "submissions page-sets reports submit",
    ...SHARED,
  },
  admin: {
    Overview: "overview",
    "Keys and users": "keys people",
    "Reference data": "reference",
    "Audit trail": "audit",
    Submissions: "submissions page-sets reports submit",
    Supervision: "attention alerts scans calendar gaps reconciliation requests",
    "Order books": "day events members transparency downloads",
    ...SHARED,
  },
};

// A page that is in no section of the role's menu can still be reached by a link.
export const pageNamed = (name, who) =>
  PAGES.find((each) => each.name === name && each.mayOpen(who));

export function menuFor(who) {
  const section = ([title, names]) => ({
    title,
    pages: names.split(" ").flatMap((name) => pageNamed(name, who) ?? []),
  });
  const sections = Object.entries(MENUS[who?.role] ?? SHARED).map(section);
  return sections.filter(({ pages }) => pages.length);
}
