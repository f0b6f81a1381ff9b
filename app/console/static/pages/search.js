// The full list of results for a search.
import { get } from "../api.js";
import { badge, panel, quiet } from "../dom.js";
import { form, input } from "../forms.js";
import { ENTITY, to } from "../links.js";
import { go } from "../place.js";
import { roomy, table } from "../tables.js";

// The link to a venue or an entity already comes with its name.
const remark = (hit) =>
  hit.cancelled ? badge("cancelled") : hit.kind === "instrument" && hit.name;
const COLUMNS = [
  ["Kind", "kind"],
  ["Match", (hit) => [to(hit.kind, hit.value, hit), " ", remark(hit)], "wrap"],
  roomy(ENTITY),
  roomy(["ISIN", (hit) => to("instrument", hit.isin, hit)]),
  ["Latest day", "day"],
];

export async function* search(query) {
  const narrowing = ["entity", "from", "to"].map((name) => input(name, query[name]));
  yield form(
    "Show",
    (values) => go("search", values),
    input("q", query.q, null, "Text"),
    narrowing,
  );
  const { items, note } = await get("/v1/search", { ...query, most: 25 });
  yield panel(null, table(COLUMNS, items, "Nothing matches."), note && quiet(note));
}
