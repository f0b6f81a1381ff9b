// Makes a table's mapping on screen. After each change, the hub completes the mapping with its
// guesses and reads the first rows with it, and the editor is drawn again from that preview.
import { button, h, problem, quiet } from "../dom.js";
import { counted } from "../format.js";
import { field } from "../forms.js";
import { table } from "../tables.js";
import { placeOf } from "./verdict.js";

const LEAVE_OUT = "-";
// The fields that every order should have, and that often have one value throughout a file.
const OFTEN_CONSTANT = [
  "trading_capacity",
  "direct_electronic_access",
  "liquidity_provision",
  "validity_period",
  "order_type",
  "order_type_classification",
  "order_status",
];
// The Submit page has its own inputs for these.
const PARAMETERS = ["entity", "report_id"];
const LISTS = {
  algorithms: "Ids of algorithms, such as ALGO*",
  persons: "Ids of persons",
  empty: "Words that mean an empty cell",
};
const EPOCHS = ["epoch_s", "epoch_ms", "epoch_us", "epoch_ns"];

const inWords = (name) =>
  name
    .replace(/\.(date|clock)$/, " ($1 only)")
    .replaceAll("_", " ")
    .replace("isin", "ISIN");
const codeChoices = (codes) =>
  Object.entries(codes).map(([code, meaning]) => [code, meaning ? `${code}: ${meaning}` : code]);
const part = (title, ...content) => h("div.part", h("h2", title), content);
const without = (entries, key) =>
  Object.fromEntries(Object.entries(entries ?? {}).filter(([name]) => name !== key));
const withValue = (entries, key, value) =>
  value === "" ? without(entries, key) : { ...entries, [key]: value };

// Each choice is [value, words]. A value that is not among them is added, so that it shows.
function select(choices, value, onChoice, more = {}) {
  const all = choices.some(([each]) => each === value) ? choices : [...choices, [value, value]];
  const options = all.map(([each, words]) =>
    h("option", { value: each, selected: each === value }, words),
  );
  return h("select", more, { onchange: (event) => onChoice(event.target.value) }, options);
}

function textField(label, value, onText, suggestions = []) {
  const onchange = (event) => onText(event.target.value.trim());
  const control = h("input", { type: "text", value: value ?? "", spellcheck: false, onchange });
  const list = h(
    "datalist",
    suggestions.map((each) => h("option", { value: each })),
  );
  const node = field(label, control, list);
  list.id = `${control.id}-list`;
  control.setAttribute("list", list.id);
  return node;
}

// In the functions below, `change` takes a function that edits the mapping's entries.
function columnsPart({ columns, fields, entries }, change) {
  const choices = fields
    .filter(({ name, number }) => number || [...PARAMETERS, "currency"].includes(name))
    .flatMap(({ name }) => (name === "time" ? [name, "time.date", "time.clock"] : name))
    .map((name) => [name, inWords(name)])
    .sort(([, a], [, b]) => a.localeCompare(b));
  const lists = ({ heading, fields: names }, index) => {
    const title = heading || `column ${index + 1}`;
    const choose = (position) => (name) =>
      change((mapping) => {
        const chosen = name === LEAVE_OUT ? [] : names.toSpliced(position, 1, name).filter(Boolean);
        const value = chosen.length > 1 ? [...new Set(chosen)] : (chosen[0] ?? "");
        mapping.columns = withValue(mapping.columns, heading, value);
        mapping.ignore = mapping.ignore.filter((each) => each !== heading);
        if (!chosen.length) mapping.ignore.push(heading);
        mapping.constants = chosen.reduce(without, mapping.constants);
        // What was said about the field that the column had would misread another column.
        for (const dropped of names.filter((each) => !chosen.includes(each))) {
          mapping.codes = without(mapping.codes, dropped);
          mapping.scale = without(mapping.scale, dropped);
        }
      });
    const isOpen = !names.length && entries.columns[heading] === "";
    const first = [...(isOpen ? [["", "Choose…"]] : []), [LEAVE_OUT, "Leave out"], ...choices];
    const further = names.length ? [...names.slice(1), ""] : [];
    return [
      select(first, names[0] ?? (isOpen ? "" : LEAVE_OUT), choose(0), {
        ariaLabel: `Field of ${title}`,
        className: isOpen ? "undecided" : "",
      }),
      further.map((name, n) =>
        select([["", name ? "No other" : "and also…"], ...choices], name, choose(n + 1), {
          ariaLabel: `Further field ${n + 1} for ${title}`,
          className: name ? "" : "spare",
        }),
      ),
    ];
  };
  const row = (tag, content) =>
    h(
      "tr",
      columns.map((column, index) => h(tag, content(column, index))),
    );
  const rows = columns[0].cells.map((_, n) => row("td", ({ cells }) => cells[n]));
  const head = [row("td", lists), row("th", ({ heading }) => heading || "(no heading)")];
  return part(
    "Columns",
    quiet(
      entries.header.length > 0 && "The file has no header, so its first row is read as data. ",
      "Choose the field of each column. Check the ones that the hub has guessed.",
    ),
    h("div.scroll", { tabIndex: 0 }, h("table", h("thead", head), h("tbody", rows))),
  );
}

function notationPart({ entries, columns, fields, time_formats: formats, ...preview }, change) {
  const setTime = (key) => (text) =>
    change((mapping) => {
      mapping.time[key] = text || null;
    });
  const { format, zone } = entries.time;
  const zones = ["UTC", ...Intl.supportedValuesOf("timeZone")];
  const scaled = fields.filter(
    ({ name, kind }) => kind === "decimal" && columns.some((each) => each.fields.includes(name)),
  );
  const scale = ({ name }) =>
    textField(`Implied decimals of ${inWords(name)}`, entries.scale[name], (text) =>
      change((mapping) => {
        mapping.scale = withValue(mapping.scale, name, /^\d+$/.test(text) ? Number(text) : text);
      }),
    );
  const list = ([key, label]) =>
    textField(label, entries[key].join(", "), (text) =>
      change((mapping) => {
        mapping[key] = text.split(/\s*,\s*/).filter(Boolean);
      }),
    );
  return part(
    "Times and notation",
    !format &&
      formats.length > 1 &&
      h("p.notice", `The day or the month may come first. Choose ${formats.join(" or ")}.`),
    !zone &&
      preview.times_lack_zone &&
      h("p.notice", "The times have no time zone. Enter one below, or the hub reads them as UTC."),
    h(
      "div.row.wide",
      textField("Time format", format, setTime("format"), [...new Set([...formats, ...EPOCHS])]),
      textField("Time zone", zone, setTime("zone"), zones),
    ),
    h(
      "details",
      h("summary", "Algorithms, empty cells and implied decimals"),
      h("div.row", Object.entries(LISTS).map(list), scaled.map(scale)),
    ),
  );
}

function codesPart({ codes, fields, entries }, change) {
  const rows = Object.entries(codes).map(([name, theirs]) => {
    const ours = codeChoices(fields.find((each) => each.name === name).codes);
    const list = (code) => {
      const known = entries.codes[name] ?? {};
      const value = Object.hasOwn(known, code) ? String(known[code]) : "";
      const choose = (chosen) =>
        change((mapping) => {
          mapping.codes[name] = withValue(mapping.codes[name], code, chosen);
        });
      const className = value ? "" : "undecided";
      const choices = value ? ours : [["", "Choose…"], ...ours];
      return field(`${inWords(name)} “${code}”`, select(choices, value, choose, { className }));
    };
    return h("div.row", theirs.map(list));
  });
  return rows.length > 0 && part("Your codes", rows);
}

// `added` has the fields for which the user has asked for an input.
function constantsPart({ columns, fields, entries, missing }, change, added) {
  const inFile = columns.flatMap((column) => column.fields.map((name) => name.split(".")[0]));
  const lacking = fields.filter(({ name }) => !inFile.includes(name) && !PARAMETERS.includes(name));
  const wanted = [...missing, ...OFTEN_CONSTANT, ...Object.keys(entries.constants), ...added];
  const constant = ({ name, codes }) => {
    const value = String(entries.constants[name] ?? "");
    const set = (text) => {
      added.add(name);
      change((mapping) => {
        mapping.constants = withValue(mapping.constants, name, text);
      });
    };
    const label = inWords(name);
    const choices = [["", "none"], ...codeChoices(codes)];
    const node =
      choices.length > 1 ? field(label, select(choices, value, set)) : textField(label, value, set);
    node.querySelector("input, select").classList.toggle("undecided", missing.includes(name));
    return node;
  };
  const others = lacking
    .filter(({ name, number }) => number && !wanted.includes(name))
    .map(({ name }) => [name, inWords(name)]);
  const add = (name) => change(() => added.add(name));
  return part(
    "What the file lacks",
    quiet("A value that you give here is used for every row."),
    h(
      "div.row",
      lacking.filter(({ name }) => wanted.includes(name)).map(constant),
      field("Another field", select([["", "Choose…"], ...others], "", add)),
    ),
  );
}

function resultPart({ records, findings, missing, fields, entries, columns, ...preview }) {
  const undecided = columns.filter(({ heading }) => entries.columns[heading] === "");
  const needs = [
    ...undecided.map(({ heading }) => `a field for the column “${heading}”`),
    ...missing.map(inWords),
  ];
  const shown = fields
    .filter(({ name }) => records.some((record) => name in record))
    .map(({ name }) => [inWords(name), name]);
  // Many rows have the same finding, so each is shown only for the first of them.
  const groups = Map.groupBy(findings, ({ rule, column, row }) =>
    JSON.stringify([rule, column, records.length ? null : row]),
  );
  const finding = ([first, ...more]) =>
    h(
      "li",
      h(`strong.${first.severity === "error" ? "bad" : "warn"}`, `${first.severity}: `),
      placeOf(first) && `${placeOf(first)}: `,
      first.message,
      more.length > 0 && ` (and ${more.length} more)`,
    );
  const checked = `the first ${counted(preview.rows_checked, "row")}`;
  return part(
    `The ${preview.rows_are} that will result`,
    needs.length > 0
      ? h("p.notice", `Still missing: ${needs.join("; ")}.`)
      : findings.length
        ? h("ul", [...groups.values()].map(finding))
        : h("p.good", `Nothing is missing, and nothing is wrong in ${checked}.`),
    records.length > 0 && table(shown, records),
  );
}

const labelOf = (control) => control?.ariaLabel ?? control?.labels?.[0]?.textContent;

// `previewOf` takes a mapping's text, and returns the hub's preview. `onText` is given the text of
// each mapping that the editor shows.
export function mappingEditor(previewOf, onText) {
  const node = h("div.answer.mapping");
  const added = new Set();
  let entries = null;
  let latest = 0;
  let pending = Promise.resolve();

  // Drawing replaces every control, so this carries over the focus, typed text and scrolling.
  function draw(preview) {
    const active = node.contains(document.activeElement) ? document.activeElement : null;
    const scrolled = node.querySelector(".scroll")?.scrollLeft ?? 0;
    const isUnfolded = node.querySelector("details")?.open ?? false;
    const parts = [columnsPart, notationPart, codesPart, constantsPart, resultPart];
    const content = parts.map((each) => each(preview, change, added));
    const typed = active?.type === "text" && active.dataset.typed ? active : null;
    const label = labelOf(active);
    if (active) active.onchange = null;
    node.replaceChildren(h("div", content, h("p", button("Close the editor", close))));
    node.querySelector(".scroll").scrollLeft = scrolled;
    node.querySelector("details").open = isUnfolded;
    const controls = active ? [...node.querySelectorAll("input, select")] : [];
    const same = controls.find((control) => labelOf(control) === label);
    same?.focus({ preventScroll: true });
    if (same && typed) {
      same.value = typed.value;
      same.dataset.typed = "true";
      // A browser sends no change event for text that a script has put there.
      same.onblur = (event) => same.dataset.typed && same.onchange?.(event);
    }
    if (same?.type === "text") same.setSelectionRange(active.selectionStart, active.selectionEnd);
  }
  node.addEventListener("input", ({ target }) => {
    target.dataset.typed = "true";
  });
  node.addEventListener("change", ({ target }) => delete target.dataset.typed);

  function open(text) {
    const turn = ++latest;
    node.ariaBusy = "true";
    const show = (preview) => {
      if (turn !== latest) return;
      entries = preview.entries;
      onText(preview.mapping);
      draw(preview);
    };
    const fail = (error) => {
      if (turn !== latest) return;
      node.querySelector(":scope > .problem")?.remove();
      node.append(problem(error));
    };
    pending = previewOf(text)
      .then(show)
      .catch(fail)
      .finally(() => {
        if (turn === latest) node.ariaBusy = "false";
      });
    return pending;
  }

  function change(edit) {
    edit(entries);
    // The mapping that is sent must never be older than the controls, even if the preview fails.
    onText(JSON.stringify(entries));
    open(JSON.stringify(entries));
  }

  function close() {
    latest += 1;
    entries = null;
    node.replaceChildren();
    node.ariaBusy = "false";
  }

  return { node, open, close, isOpen: () => entries !== null, settled: () => pending };
}
