// Making, replacing and revoking keys.
import { call } from "../../api.js";
import { badge, h, link, panel, quiet } from "../../dom.js";
import { time } from "../../format.js";
import { confirmed, form, input } from "../../forms.js";
import { pagedTable } from "../../tables.js";
import { RIGHTS_COLUMNS, rightsInputs, rightsOf } from "./rights.js";

const startOf = (day) => (day ? `${day}T00:00:00Z` : null);

function stateOf(key) {
  if (key.revoked_at) return "revoked";
  return key.expires_at && Date.parse(key.expires_at) < Date.now() ? "expired" : "active";
}

export const KEY_COLUMNS = [
  ["Id", (key) => link(key.id, "audit", { actor: key.id })],
  ["Name", "name", "wrap"],
  ...RIGHTS_COLUMNS,
  ["Last used (UTC)", (key) => key.last_used_at && time(key.last_used_at).slice(0, 16)],
  ["Expires (UTC)", (key) => key.expires_at && time(key.expires_at).slice(0, 16)],
  ["Status", (key) => [badge(stateOf(key)), key.public_key && " must sign"]],
];

export async function* keys() {
  const [made, list] = [h("div", { role: "status" }), h("div")];
  async function showSecret({ key, warnings }) {
    made.replaceChildren(
      ...warnings.map((warning) => h("p.notice", warning)),
      "Copy the key now. It cannot be shown again.",
      h("pre", key),
    );
    await load();
    made.scrollIntoView({ block: "nearest" });
  }
  const revoke = (key) =>
    confirmed(
      "Revoke",
      `Revoke the ${key.role} key ${key.name ?? key.id}? This cannot be undone.`,
      () => call("DELETE", `/v1/keys/${key.id}`),
    );
  const replace = (key) =>
    confirmed(
      "Replace",
      `Give the key ${key.name ?? key.id} a new secret?`,
      ({ overlap, expires }) =>
        call("POST", `/v1/keys/${key.id}/replace`, {
          overlap_seconds: Number(overlap) * 3600,
          expires_at: startOf(expires),
        }),
      () => [
        input(
          "overlap",
          "24",
          ["24", "168", "1", "0"],
          "Hours for which the old secret still works",
        ),
        input("expires"),
      ],
      showSecret,
    );
  const actions = (key) => !key.revoked_at && h("div.row.tight", replace(key), revoke(key));
  const load = async () =>
    list.replaceChildren(
      await pagedTable("/v1/keys", { limit: 500 }, [...KEY_COLUMNS, ["", actions]]),
    );
  const create = async (values) => {
    made.replaceChildren();
    const more = { name: values.name || null, expires_at: startOf(values.expires) };
    await showSecret(await call("POST", "/v1/keys", { ...rightsOf(values), ...more }));
  };
  const fields = rightsInputs("role entities country name expires pseudonyms_only", ["metrics"]);
  yield panel(
    "New key",
    quiet(
      "For a venue's key, enter the codes (MICs) of the venues that it reports for under Entities. For an authority's key, enter its country. It can then read all venues of that country.",
    ),
    form("Make key", create, fields),
    made,
  );
  await load();
  yield panel(null, list);
}
