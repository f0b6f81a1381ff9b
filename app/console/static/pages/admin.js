import { call, get } from "../api.js";
import { badge, facts, h, panel, refresh } from "../dom.js";
import { figure, time } from "../format.js";
import { confirmed, field, filters, form, inputs } from "../forms.js";
import { numeric, pagedTable, table } from "../tables.js";

const STALE_AFTER_DAYS = 45;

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
        ["Id", (key) => h("code", key.id)],
        ["Name", "name", "wrap"],
        ["Role", "role"],
        ["Entities", (key) => key.entities.join(", ") || null, "wrap"],
        ["Country", "country"],
        ["Signs", (key) => (key.public_key ? "yes" : "no")],
        ["Made (UTC)", (key) => time(key.created_at)],
        ["Status", (key) => badge(key.revoked_at ? "revoked" : "active")],
        ["", (key) => !key.revoked_at && revoke(key)],
      ]),
    );
  const create = async ({ role, entities, country, name }) => {
    const named = entities
      .split(",")
      .map((entity) => entity.trim())
      .filter(Boolean);
    const { key } = await call("POST", "/v1/keys", {
      role,
      entities: named,
      country: country || null,
      name: name || null,
    });
    made.replaceChildren("Copy the key now. It cannot be shown again.", h("pre", key));
    await load();
  };
  yield panel(
    "New key",
    form(
      "Make key",
      create,
      inputs({}, "role entities country name", {
        role: ["venue", "authority", "subscriber", "admin"],
      }),
    ),
    made,
  );
  await load();
  yield panel(null, list);
}

export async function* reference() {
  const data = await get("/v1/reference");
  const age = Math.floor((Date.now() - Date.parse(data.markets_published)) / 86_400_000);
  const load = ({ file }) => call("POST", "/v1/reference", file).then(refresh);
  yield panel(
    "In use",
    facts({
      Version: data.version || "Packaged defaults",
      Markets: figure(data.markets),
      "MIC list of": `${data.markets_published}, ${figure(age)} days old`,
      Instruments: figure(data.instruments),
    }),
    age > STALE_AFTER_DAYS &&
      h(
        "p.warn",
        "ISO updates the MIC list every month. Load the current one, or newer MICs will draw warnings.",
      ),
  );
  yield panel(
    "Load a file",
    h(
      "p.quiet",
      "ISO's MIC list as CSV, or instruments with the columns isin, type, liquid, most_relevant_market.",
    ),
    form("Load", load, field("File", h("input", { type: "file", name: "file", required: true }))),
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

export async function* audit(query) {
  yield h(
    "p.quiet",
    "Each entry's hash covers the one before. ",
    h("code", "mifir audit verify"),
    " checks the chain.",
  );
  yield filters(query, "actor action subject");
  yield panel(
    null,
    await pagedTable(
      "/v1/audit",
      query,
      [
        numeric("Number", "number"),
        ["Time (UTC)", (entry) => time(entry.at, 3)],
        ["Actor", (entry) => h("code", entry.actor)],
        ["Action", "action"],
        ["Subject", "subject"],
        [
          "Details",
          (entry) =>
            Object.entries(entry.details)
              .map(([name, value]) => `${name} ${name === "sha256" ? value.slice(0, 8) : value}`)
              .join(" · "),
          "wrap",
        ],
      ],
      "No entry matches.",
    ),
  );
}
