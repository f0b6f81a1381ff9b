// The reference data in use, and loading newer files.
import { call, get, session } from "../../api.js";
import { badge, facts, h, panel, quiet } from "../../dom.js";
import { figure, time } from "../../format.js";
import { field, form } from "../../forms.js";
import { refresh } from "../../place.js";
import { numeric, table } from "../../tables.js";

export const SOURCES = {
  markets: "ISO's MIC list",
  instruments: "ESMA's list of instruments",
  rates: "The ECB's exchange rates",
};
export const AGE_COLUMNS = [
  ["Source", (age) => SOURCES[age.kind], "wrap"],
  ["As of", "as_of"],
  ["Age", (age) => [`${figure(age.days)} days `, age.old && badge("old")]],
];

export async function* reference() {
  const { items } = await get("/v1/reference/age");
  const advice =
    "ISO updates its list every month, and ESMA and the ECB every working day. A file that names a MIC which is not yet in the list gets a warning.";
  yield panel("In use", table(AGE_COLUMNS, items), quiet(advice));
  if (session.current.role !== "admin") return yield quiet("The hub's operator loads newer files.");
  const data = await get("/v1/reference");
  const load = ({ file }) => call("POST", "/v1/reference", file).then(refresh);
  yield panel(
    "Load a file",
    quiet(
      "You can load ISO's list of venue codes (MICs), ESMA's instrument files (FULINS or DLTINS), the ECB's exchange rates, or a CSV with the columns isin, type, liquid and most_relevant_market.",
    ),
    form("Load", load, field("File", h("input", { type: "file", name: "file", required: true }))),
    facts({
      Version: data.version || "Packaged defaults",
      Markets: figure(data.markets),
      Instruments: figure(data.instruments),
    }),
  );
  yield panel(
    "Loaded files",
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
