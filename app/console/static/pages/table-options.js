// The options for a table on the Submit page: its parameters, and its mapping.
import { address, call, get, session } from "../api.js";
import { attempt, button, h } from "../dom.js";
import { field, input, inputs, valuesOf } from "../forms.js";
import { mappingEditor } from "./mapping.js";

const CHOICES = { decimal: ["", "point", "comma"], date_order: ["", "dmy", "mdy"] };
const SAMPLE_BYTES = 1e6;
const LINE_FEED = 10;
// Outlives the page, but not the tab: a mapping may name persons.
let lastMapping = "";

// Returns the first whole lines of a large text file. Other formats make sense only when whole.
async function sampleOf(file) {
  if (file.size <= SAMPLE_BYTES || !/\.(csv|tsv|txt)$/i.test(file.name)) return file;
  const bytes = new Uint8Array(await file.slice(0, SAMPLE_BYTES).arrayBuffer());
  const end = bytes.lastIndexOf(LINE_FEED) + 1 || SAMPLE_BYTES;
  // In UTF-16, a character has two bytes.
  return file.slice(0, bytes[0] === 0xff ? end + (end % 2) : end);
}

function textControls(mapping, holder, onEdit) {
  const chooser = h("input", { type: "file", accept: ".toml,.json,.txt" });
  chooser.onchange = attempt(holder, async () => {
    const bytes = new Uint8Array(await chooser.files[0].arrayBuffer());
    const decoder = new TextDecoder(bytes[0] === 0xff ? "utf-16" : "utf-8", { fatal: true });
    mapping.value = decoder.decode(bytes);
    onEdit();
  });
  mapping.oninput = onEdit;
  const download = () => {
    const href = URL.createObjectURL(new Blob([mapping.value]));
    h("a", { href, download: "mapping.toml" }).click();
    URL.revokeObjectURL(href);
  };
  const text = field("Mapping of your own headings and codes", mapping);
  text.classList.add("whole");
  return h(
    "details",
    { open: Boolean(mapping.value) },
    h("summary", "The mapping as text"),
    h("div.row", text, button("Download the mapping", download), field("Or load a file", chooser)),
  );
}

// `chosenTables` returns the chosen files that are tables.
export function tableOptions(chosenTables, { entity, report_id }) {
  const { role, entities } = session.current;
  const own = role === "venue" && entities.length === 1 ? entities[0] : null;
  const form = h(
    "form",
    { onsubmit: (event) => event.preventDefault() },
    inputs(
      { entity: entity ?? own, report_id },
      "entity report_id from to decimal date_order encoding sheet",
      CHOICES,
    ),
  );
  const mapping = h("textarea", { rows: 10, spellcheck: false, value: lastMapping });
  const saved = h("select");
  const nameField = input("name", "", null, "Name for this mapping");
  const name = nameField.querySelector("input");
  const status = h("span.good", { role: "status" });
  const node = h("div");
  const reportId = form.elements.report_id;
  let suggestedId = null;
  let loading = Promise.resolve();

  // A table that names no report is given its file's name as the report id, for the user to check.
  async function previewOf(text) {
    const [file, ...others] = await chosenTables();
    if (!file) throw new Error("Choose a table first: CSV, xlsx or Parquet.");
    const body = new FormData();
    for (const [key, value] of Object.entries({ ...valuesOf(form), mapping: text }))
      if (value) body.append(key, value);
    body.append("file", await sampleOf(file));
    const preview = await call("POST", "/v1/mappings/preview", body);
    if (!preview.missing.includes("report_id") || others.length) return preview;
    reportId.value = suggestedId = file.name.replace(/(.)(\.[a-z]+)+$/i, "$1").slice(0, 140);
    return body.has("report_id") || !suggestedId.trim() ? preview : previewOf(text);
  }
  const editor = mappingEditor(previewOf, (text) => {
    if (text !== mapping.value) status.replaceChildren();
    mapping.value = text;
  });

  async function refresh() {
    if (editor.isOpen()) return editor.open(mapping.value);
    // This is only for the report id. Checking or submitting explains any failure.
    if (mapping.value && !reportId.value) await previewOf(mapping.value).catch(() => null);
  }

  const addressOf = (mappingName, owner) =>
    address(`/v1/mappings/${encodeURIComponent(mappingName)}`, { entity: owner });

  async function listSaved(chosen) {
    const { items } = await get("/v1/mappings", { limit: 10_000 });
    const options = items.map((each) =>
      h(
        "option",
        { value: addressOf(each.name, each.entity) },
        each.entity === own ? each.name : `${each.name} (${each.entity})`,
      ),
    );
    saved.replaceChildren(h("option", { value: "" }, "none"), ...options);
    saved.value = chosen ?? "";
  }

  const load = attempt(node, async () => {
    editor.close();
    mapping.value = "";
    const found = saved.value ? await get(saved.value) : { name: "", mapping: "" };
    [name.value, mapping.value] = [found.name, found.mapping];
    form.elements.entity.value ||= found.entity ?? "";
    await refresh();
  });
  saved.onchange = () => {
    loading = load();
  };
  form.onchange = () => editor.isOpen() && editor.open(mapping.value);

  const save = attempt(node, async () => {
    await editor.settled();
    if (!mapping.value) throw new Error("There is no mapping to save. Map the columns first.");
    if (!name.value.trim()) throw new Error("Give the mapping a name, such as daily-orders.");
    const where = addressOf(name.value.trim(), valuesOf(form).entity);
    const kept = await call("PUT", where, { mapping: mapping.value });
    await listSaved(addressOf(kept.name, kept.entity));
    status.replaceChildren(`Saved as ${kept.name}.`);
  });

  node.append(
    form,
    h(
      "p.row",
      field("Saved mapping", saved),
      button("Map the columns", () => editor.open(mapping.value)),
    ),
    editor.node,
    h("p.row", nameField, button("Save the mapping", save), status),
    textControls(mapping, node, editor.close),
  );
  return {
    node,
    listSaved: attempt(node, listSaved),
    onNewFiles() {
      if (reportId.value === suggestedId) reportId.value = "";
      loading = refresh();
    },
    // Returns the parameters to send with each table.
    async values() {
      await Promise.all([loading, editor.settled()]);
      lastMapping = mapping.value;
      return { ...valuesOf(form), mapping: mapping.value };
    },
  };
}
