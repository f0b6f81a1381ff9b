// Checking and sending files.
import { address, csrf, get, onHub, session } from "../api.js";
import { attempt, badge, button, h, link, panel, quiet } from "../dom.js";
import { counted, figure } from "../format.js";
import { field, input, valuesOf } from "../forms.js";
import { toSubmission } from "../links.js";
import { go } from "../place.js";
import { table } from "../tables.js";
import { debts } from "./deliveries.js";
import { tableOptions } from "./table-options.js";
import { decided, verdict } from "./verdict.js";

// For each file, the Idempotency-Key of each set of options, so that pressing again submits once.
const retryKeys = new WeakMap();

function retryKey(file, options) {
  const keys = retryKeys.get(file) ?? retryKeys.set(file, {}).get(file);
  keys[JSON.stringify(options)] ??= crypto.getRandomValues(new Uint32Array(4)).join("-");
  return keys[JSON.stringify(options)];
}

// fetch cannot report an upload's progress.
function upload(file, options, dryRun, bar) {
  return new Promise((resolve, reject) => {
    const request = Object.assign(new XMLHttpRequest(), { responseType: "json" });
    const body = new FormData();
    for (const [name, value] of Object.entries(options)) if (value) body.append(name, value);
    body.append("file", file);
    request.open("POST", address(onHub("/v1/submissions"), { dry_run: dryRun }));
    const once = !dryRun && { "Idempotency-Key": retryKey(file, options) };
    for (const header of Object.entries({ ...csrf(), Prefer: "wait=1", ...once }))
      request.setRequestHeader(...header);
    request.upload.onprogress = ({ loaded, total }) => {
      if (loaded < total) bar.value = loaded / total;
      else bar.removeAttribute("value");
    };
    request.onerror = () =>
      reject(new Error("The upload broke off. Press again: nothing is submitted twice."));
    request.onload = () => {
      const reply = request.response?.submission ?? request.response;
      if (reply?.sha256) resolve(reply);
      else reject(new Error(reply?.detail ?? `The hub answered ${request.status}.`));
    };
    request.send(body);
  });
}

// A browser refuses to read a file that has changed since it was chosen.
async function readable(chooser) {
  const files = [...chooser.files];
  if (!files.length) throw new Error("Choose a file first.");
  for (const file of files) {
    try {
      await file.slice(0, 1).arrayBuffer();
    } catch {
      chooser.value = "";
      chooser.focus();
      const again = files.length > 1 ? "the files" : "it";
      throw new Error(
        `${file.name} has changed since you chose it, so nothing was sent. Choose ${again} again.`,
      );
    }
  }
  return files;
}

async function isMessage(file) {
  const start = await file.slice(0, 200).text();
  return /^[\s\0\ufffd]*[<{]/.test(start) || /\.(xml|json)\.(gz|zip)$/i.test(file.name);
}

function dropZone(chooser) {
  const zone = h("div.drop", "Drop files here, or choose them.", field("Files", chooser));
  zone.ondragover = (event) => {
    event.preventDefault();
    zone.classList.add("over");
  };
  zone.ondragleave = () => zone.classList.remove("over");
  zone.ondrop = (event) => {
    event.preventDefault();
    zone.ondragleave();
    chooser.files = event.dataTransfer.files;
    chooser.onchange();
  };
  return zone;
}

// Each of `sent` has a `name`, and an `error` or what the hub `found`. A check also has its `file`.
async function results(sent, dryRun) {
  const outcome = ({ counts, findings_total: findings }) =>
    `${figure(counts.accepted)} of ${counted(counts.records, "record")} accepted, ${counted(findings, "finding")}`;
  const columns = [
    ["File", ({ name, found }) => (dryRun || !found ? name : toSubmission(name, found.id)), "wrap"],
    ["Status", ({ found }) => badge(found?.status ?? "error")],
    ["Result", ({ found, error }) => error?.message ?? outcome(found), "wrap"],
  ];
  const title = dryRun ? "Each file was checked by itself, and nothing was kept" : "Submitted";
  const detailed = sent.filter(({ found }) => found && (found.findings_total || sent.length === 1));
  return h(
    "div",
    sent.length > 1 && panel(title, table(columns, sent)),
    await Promise.all(detailed.map(({ file, found }) => verdict(found, dryRun && file))),
  );
}

// The hub replaces by the id in the file, which need not be the one that the user set out from.
async function notReplaced({ entity, report_id }, sent) {
  if (!report_id) return null;
  const asked = { entity, report_id, status: "active" };
  const [active] = (await get("/v1/order-book/reports", asked)).items;
  if (!active || sent.some(({ found }) => found?.id === active.submission_id)) return null;
  const words = `“${report_id}” was not replaced: version ${active.version} is still active. `;
  return h("p.notice", words, link("See the report", "reports", asked));
}

async function reminder() {
  const { requests, daily } = await debts();
  const days = requests.reduce((sum, request) => sum + request.days.owed, 0);
  const [due] = requests.map((request) => request.days.next_due).sort();
  const missing = daily.filter((debt) => debt.status === "missing").length;
  const parts = [
    days && `${counted(days, "day")} that an authority has requested, the first by ${due}`,
    missing && counted(missing, "missing daily report"),
  ];
  const words = parts.filter(Boolean).join(", and ");
  return words && h("p.notice", `You owe ${words}. `, link("See what is owed", "owed"));
}

export async function* submit(query, { signal, keep }) {
  const chooser = h("input", { type: "file", multiple: true });
  const chosenTables = async () => {
    const files = await readable(chooser);
    const areMessages = await Promise.all(files.map(isMessage));
    return files.filter((_, index) => !areMessages[index]);
  };
  const forTables = tableOptions(chosenTables, query);
  const forAll = h(
    "form",
    input("replace", query.replace, "check", "Replace reports that have the same id"),
  );
  const [controls, result] = [h("div"), h("div", { ariaLive: "polite" })];
  const folded = h("details", h("summary", "Options for a table"), forTables.node);
  const namesOf = (files) => [...files].map((file) => file.name).join();
  let isSending = false;
  let shownFor;

  async function sendAll(dryRun) {
    const files = await readable(chooser);
    const tableValues = await forTables.values();
    if ((await chosenTables()).length > 1 && tableValues.report_id)
      throw new Error(
        "Each table needs a report id of its own. Give them a column report_id, or send them one at a time.",
      );
    const isAlone = files.length === 1 && !query.report_id;
    const sent = [];
    for (const file of files) {
      const bar = h("progress", { ariaLabel: "Progress" });
      const progress = h("div", `${file.name} (${sent.length + 1} of ${files.length})`, bar);
      controls.append(progress);
      try {
        const options = {
          ...valuesOf(forAll),
          ...(!(await isMessage(file)) && tableValues),
        };
        const found = await upload(file, options, dryRun, bar);
        // A later file may depend on an earlier one's verdict.
        sent.push({
          file,
          name: file.name,
          found: dryRun || isAlone ? found : await decided(found.id),
        });
      } catch (error) {
        if (files.length === 1) throw error;
        sent.push({ name: file.name, error });
      } finally {
        progress.remove();
      }
    }
    if (signal.aborted) return;
    if (!dryRun && isAlone) return go("submissions", { id: sent[0].found.id });
    for (const each of sent)
      if (!dryRun && each.found?.status === "ACTC")
        each.found = await get(`/v1/submissions/${each.found.id}`);
    shownFor = namesOf(files);
    if (!dryRun) keep({ sent: sent.flatMap(({ found }) => found?.id ?? []).join(",") });
    const warning = !dryRun && (await notReplaced(query, sent));
    result.replaceChildren(h("div", warning, await results(sent, dryRun)));
  }
  chooser.onchange = async () => {
    // A corrected file keeps its findings in view until it is checked again.
    if (namesOf(chooser.files) !== shownFor) result.replaceChildren();
    forTables.onNewFiles();
    if ((await Promise.all([...chooser.files].map(isMessage))).includes(false)) folded.open = true;
  };
  const send = (dryRun) => async () => {
    if (isSending) return;
    isSending = true;
    await attempt(controls, () => sendAll(dryRun))();
    isSending = false;
  };
  controls.append(
    h(
      "p.row",
      button("Check only", send(true)),
      button("Submit", send(false), { className: "primary" }),
    ),
  );
  const notice = h("div");
  yield quiet(
    "Send order books (auth.113), daily totals (auth.040) or tape messages as XML or JSON. Order events and daily totals can also be a table: CSV, xlsx or Parquet. Any file may be packed with gzip or zip.",
  );
  if (query.report_id)
    yield h(
      "p.notice",
      `Replacing “${query.report_id}” of ${query.entity}. A message must carry that same report id.`,
    );
  yield panel(null, dropZone(chooser), forAll, folded, controls);
  yield result;
  yield notice;
  await forTables.listSaved();
  if (query.sent) {
    const earlier = await Promise.all(query.sent.split(",").map((id) => decided(id, null, signal)));
    result.append(await results(earlier.map((found) => ({ name: found.file_name, found }))));
  }
  if (session.current.role === "venue") notice.append(await reminder());
}
