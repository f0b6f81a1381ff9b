// The audit trail: who did what, and when.
import { get } from "../../api.js";
import { h, link, panel } from "../../dom.js";
import { time } from "../../format.js";
import { form, input, inputs } from "../../forms.js";
import { toSubmission } from "../../links.js";
import { go } from "../../place.js";
import { numeric, pagedTable, roomy } from "../../tables.js";

const ACTIONS =
  "key.created key.replaced key.revoked key.public_key_set console.signed_in user.signed_in " +
  "user.refused user.blocked group.added group.removed download download.original " +
  "reference.loaded pseudonym.resolved page_set.given_up entity.country_changed";

function actor({ actor: id, actor_name: name, actor_email: email }) {
  const node = link(name ?? id, "audit", { actor: id });
  node.title = id;
  return [node, email && email !== name && h("div.quiet", email)];
}

function subject({ action, subject: id, subject_name: name }) {
  if (action.startsWith("request.")) return link("A request", "requests", { id });
  if (action.startsWith("submission")) return toSubmission("A submission", id);
  return id && link(name ?? id, "audit", { subject: id });
}

// The trail holds the periods that were asked about as nanoseconds since 1970.
function detail([name, value]) {
  if (name === "sha256") return `${name} ${value.slice(0, 8)}`;
  if (!/^(start|end|at)$/.test(name) || !/^\d{10,19}$/.test(value)) return `${name} ${value}`;
  const second = new Date(Number(value.slice(0, -9)) * 1000).toISOString().slice(0, 19);
  const fraction = value.slice(-9).replace(/0+$|^9{9}$/, "");
  return `${name} ${second.replace("T", " ")}${fraction && `.${fraction}`}`;
}

const COLUMNS = [
  roomy(numeric("Number", "number")),
  ["Time (UTC)", (entry) => time(entry.at, 3)],
  ["Who", actor, "wrap"],
  ["Action", "action"],
  ["Subject", subject, "wrap"],
  ["Details", (entry) => Object.entries(entry.details).map(detail).join(" · "), "wrap long"],
];

export async function* audit({ with_tape, ...query }) {
  yield h(
    "p.quiet",
    "Each entry contains a hash of the entry before it, so that a change can be detected. ",
    h("code", "mifir audit verify"),
    " checks the chain.",
  );
  const recent = (name) => async () =>
    (await get("/v1/audit", { limit: 1000, tape: false })).items
      .filter((entry) => entry[name])
      .map((entry) => ({ value: entry[name], name: entry[`${name}_name`] }));
  const action = async () => [
    ...ACTIONS.split(" ").map((value) => ({ value })),
    ...(await recent("action")()),
  ];
  const suggested = { actor: recent("actor"), action, subject: recent("subject") };
  yield form(
    "Show",
    (values) => go("audit", values),
    inputs(query, "from to actor action subject", suggested),
    input("with_tape", with_tape, "check", "Include the tape's messages"),
  );
  const asked = { ...query, tape: with_tape ? null : false };
  yield panel(null, await pagedTable("/v1/audit", asked, COLUMNS, "No entry matches."));
}
