// The fields and columns for what a key or a group may do.
import { asEntity, inputs, listOf } from "../../forms.js";

const EEA =
  "AT BE BG CY CZ DE DK EE ES FI FR GR HR HU IE IS IT LI LT LU LV MT NL NO PL PT RO SE SI SK";
const regions = new Intl.DisplayNames("en", { type: "region" });
const ROLES = ["venue", "authority", "subscriber", "admin"];

export const rightsInputs = (names, moreRoles = []) =>
  inputs({}, names, {
    role: [...ROLES, ...moreRoles],
    country: async () => EEA.split(" ").map((value) => ({ value, name: regions.of(value) })),
    pseudonyms_only: "check",
  });

export const rightsOf = ({ role, entities, country, pseudonyms_only }) => ({
  role,
  entities: listOf(entities).map(asEntity),
  country: country || null,
  pseudonyms_only: Boolean(pseudonyms_only),
});

export const RIGHTS_COLUMNS = [
  ["Role", (each) => each.role + (each.pseudonyms_only ? ", pseudonyms only" : "")],
  ["Entities", (each) => each.entities.join(", ") || null, "wrap"],
  ["Country", "country"],
];
