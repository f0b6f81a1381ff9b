// The identity provider's groups that may sign in, and the users who have done so.
import { call, get } from "../../api.js";
import { badge, h, link, panel, quiet } from "../../dom.js";
import { time } from "../../format.js";
import { confirmed, form } from "../../forms.js";
import { pagedTable } from "../../tables.js";
import { RIGHTS_COLUMNS, rightsInputs, rightsOf } from "./rights.js";

const removal = (group) =>
  confirmed(
    "Remove",
    `Remove the group ${group.name}? Everyone who acts in it is signed out at once.`,
    () => call("DELETE", `/v1/groups/${group.id}`),
  );

function blocking(user) {
  const name = user.name ?? user.subject;
  const [words, question] = user.blocked_at
    ? ["Unblock", `Let ${name} sign in again?`]
    : ["Block", `Block ${name}? They are signed out at once.`];
  return confirmed(words, question, () =>
    call("POST", `/v1/users/${user.id}/${words.toLowerCase()}`),
  );
}

const GROUP_COLUMNS = [["Group", "name", "wrap"], ...RIGHTS_COLUMNS, ["", removal]];
const USER_COLUMNS = [
  ["Name", (user) => link(user.name ?? user.subject, "audit", { actor: user.id }), "wrap"],
  ["E-mail address", "email", "wrap"],
  ["Last signed in (UTC)", (user) => time(user.signed_in_at)],
  ["Status", (user) => badge(user.blocked_at ? "blocked" : "active")],
  ["", blocking],
];

export async function* people() {
  const { provider } = await get("/console/sign-in-methods");
  if (!provider)
    yield h("p.notice", "Nobody can sign in as a user until MIFIR_OIDC_ISSUER names a provider.");
  const [said, groups] = [h("div", { role: "status" }), h("div")];
  const load = async () =>
    groups.replaceChildren(
      await pagedTable("/v1/groups", {}, GROUP_COLUMNS, "No group has rights."),
    );
  const add = async (values) => {
    const { warnings } = await call("POST", "/v1/groups", {
      name: values.name,
      ...rightsOf(values),
    });
    said.replaceChildren(...warnings.map((warning) => h("p.notice", warning)));
    await load();
  };
  await load();
  yield panel(
    "Groups",
    quiet("Give a group's name exactly as the identity provider's token has it."),
    form("Add group", add, rightsInputs("name role entities country pseudonyms_only")),
    said,
    groups,
  );
  yield panel(
    "Users",
    await pagedTable("/v1/users", {}, USER_COLUMNS, "Nobody has signed in yet."),
  );
}
