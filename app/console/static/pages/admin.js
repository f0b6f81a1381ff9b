// The operator's pages: keys, reference data and the audit trail.
import { call, get, session } from "../api.js";
import { badge, facts, h, link, panel, quiet } from "../dom.js";
import { figure, time } from "../format.js";
import { asEntity, confirmed, field, filters, form, inputs, listOf } from "../forms.js";
import { toSubmission } from "../links.js";
import { refresh } from "../place.js";
import { numeric, pagedTable, roomy, table } from "../tables.js";

const ACTIONS =
  "key.created key.revoked key.public_key_set console.signed_in download download.original " +
  "reference.loaded pseudonym.resolved page_set.given_up entity.country_changed";
const SOURCES = {
  markets: "ISO's MIC list",
  instruments: "ESMA's instruments",
  rates: "The ECB's rates",
};
const EEA =
  "AT BE BG CY CZ DE DK EE ES FI FR GR HR HU IE IS IT LI LT LU LV MT NL NO PL PT RO SE SI SK";
const regions = new Intl.DisplayNames("en", { type: "region" });
const KEY_CHOICES = {
  role: ["venue", "authority", "subscriber", "admin"],
  country: async () => EEA.split(" ").map((value) => ({ value, name: regions.of(value) })),
  pseudonyms_only: "check",
};

export async function* keys() {
  const made = h("div", { role: "status" });
  const list = h("div");
  const revoke = (key) =>
    confirmed(
      "Revoke",
      `Revoke the ${key.role} key ${key.name ?? key.id}? This cannot be undone.`,
      () => call("DELETE", `/v1/keys/${key.id}`),
    );
  const load = async () =>
    list.replaceChildren(
      await pagedTable("/v1/keys", { limit: 500 }, [
        ["Id", (key) => link(key.id, "audit", { actor: key.id })],
        ["Name", "name", "wrap"],
        ["Role", (key) => key.role + (key.pseudonyms_only ? ", pseudonyms only" : "")],
        ["Entities", (key) => key.entities.join(", ") || null, "wrap"],
        ["Country", "country"],
        ["Signs", (key) => (key.public_key ? "yes" : "no")],
        ["Made (UTC)", (key) => time(key.created_at)],
        ["Status", (key) => badge(key.revoked_at ? "revoked" : "active")],
        ["", (key) => !key.revoked_at && revoke(key)],
      ]),
    );
  const create = async ({ role, entities, country, name, pseudonyms_only }) => {
    made.replaceChildren();
    const { key, warnings } = await call("POST", "/v1/keys", {
      role,
      entities: listOf(entities).map(asEntity),
      country: country || null,
      name: name || null,
      pseudonyms_only: Boolean(pseudonyms_only),
    });
    made.replaceChildren(
      ...warnings.map((warning) => h("p.notice", warning)),
      "Copy the key now. It cannot be shown again.",
      h("pre", key),
    );
    await load();
  };
  yield panel(
    "New key",
    quiet(
      "A venue's key names the MICs that it reports for. An authority's names its country, and reads that country's venues.",
    ),
    form("Make key", create, inputs({}, "role entities country name pseudonyms_only", KEY_CHOICES)),
    made,
  );
  await load();
  yield panel(null, list);
}

export async function* reference() {
  const ages = [
    ["Source", (age) => SOURCES[age.kind], "wrap"],
    ["As of", "as_of"],
    ["Age", (age) => [`${figure(age.days)} days `, age.old && badge("old")]],
  ];
  const { items } = await get("/v1/reference/age");
  const advice =
    "ISO updates its list every month, and ESMA and the ECB every working day. A MIC that is newer than the list draws a warning.";
  yield panel("In use", table(ages, items), quiet(advice));
  if (session.current.role !== "admin") return yield quiet("The hub's operator loads newer files.");
  const data = await get("/v1/reference");
  const load = ({ file }) => call("POST", "/v1/reference", file).then(refresh);
  yield panel(
    "Load a file",
    quiet(
      "ISO's MIC list, ESMA's FULINS or DLTINS, the ECB's rates, or a CSV with the columns isin, type, liquid and most_relevant_market.",
    ),
    form("Load", load, field("File", h("input", { type: "file", name: "file", required: true }))),
    facts({
      Version: data.version || "Packaged defaults",
      Markets: figure(data.markets),
      Instruments: figure(data.instruments),
    }),
  );
  yield panel(
    "Loads",
    table(
      [
        numeric("Version", "version"),
        ["Kind", "kind"],
        numeric("Rows", "rows"),
        ["Loaded (UTC)", (l) => time(l.loaded_at)],
        ["SHA-256", (l) => h("code", l.sha256)],
      ],
      data.loads,
      "Nothing has been loaded.",
    ),
  );
}

function subject({ action, subject: id }) {
  if (action.startsWith("request.")) return link(id, "requests", { id });
  if (action.startsWith("submission")) return toSubmission(id, id);
  return id && link(id, "audit", { subject: id });
}

export async function* audit(query) {
  yield h(
    "p.quiet",
    "Each entry's hash covers the one before. ",
    h("code", "mifir audit verify"),
    " checks the chain.",
  );
  const recent = (name) => async () =>
    (await get("/v1/audit", { limit: 1000 })).items
      .filter((entry) => entry[name])
      .map((entry) => ({ value: entry[name] }));
  // The tape's entries soon push all others out of the latest thousand.
  const action = async () => [
    ...ACTIONS.split(" ").map((value) => ({ value })),
    ...(await recent("action")()),
  ];
  const suggested = { actor: recent("actor"), action, subject: recent("subject") };
  yield filters(query, "actor action subject", suggested);
  yield panel(
    null,
    await pagedTable(
      "/v1/audit",
      query,
      [
        roomy(numeric("Number", "number")),
        ["Time (UTC)", (entry) => time(entry.at, 3)],
        ["Actor", ({ actor }) => link(actor, "audit", { actor })],
        ["Action", "action"],
        ["Subject", subject],
        [
          "Details",
          (entry) =>
            Object.entries(entry.details)
              .map(([name, value]) => `${name} ${name === "sha256" ? value.slice(0, 8) : value}`)
              .join(" · "),
          "wrap long",
        ],
      ],
      "No entry matches.",
    ),
  );
}
