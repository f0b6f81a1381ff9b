// The reference data in use, and loading newer files.
import { call, get, session } from "../../api.js";
import { badge, facts, h, panel, quiet } from "../../dom.js";
import { figure, time } from "../../format.js";
import { field, form } from "../../forms.js";
import { refresh } from "../../place.js";
import { numeric, table } from "../../tables.js";

const SOURCES = {
  markets: "ISO's MIC list",
  instruments: "ESMA's instruments",
  rates: "The ECB's rates",
};
export const AGE_COLUMNS = [
  ["Source", (age) => SOURCES[age.kind], "wrap"],
  ["As of", "as_of"],
  ["Age", (age) => [`${figure(age.days)} days `, age.old && badge("old")]],
];

export async function* reference() {
  const { items } = await get("/v1/reference/age");
  const advice =
    "ISO updates its list every month, and ESMA and the ECB every working day. A MIC that is newer than the list draws a warning.";
  yield panel("In use", table(AGE_COLUMNS, items), quiet(advice));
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
