// A submission's verdict, with its findings by rule.
import { get, onHub } from "../api.js";
import { badge, facts, h, meaning, panel } from "../dom.js";
import { figure, time } from "../format.js";
import { to } from "../links.js";

const SHOWN_PER_RULE = 10;
export const VERDICTS = {
  RCVD: "The hub has stored the file, and is checking it.",
  ACTC: "This page is valid. It waits for the other pages of its set.",
  ACPT: "All records were accepted.",
  WARN: "All records were accepted. Please read the warnings.",
  PART: "Some records were rejected. The others were accepted.",
  RJCT: "Nothing was accepted.",
  CRPT: "The archive cannot be opened.",
};

export async function decided(id, onProgress, signal) {
  for (;;) {
    const submission = await get(`/v1/submissions/${encodeURIComponent(id)}`);
    if (submission.status !== "RCVD" || signal?.aborted) return submission;
    onProgress?.(submission);
    await new Promise((resume) => setTimeout(resume, 500));
  }
}

export function placeOf({ line, row, column, column_letter: letter }) {
  const named = letter && column ? `${letter} (${column})` : (letter ?? column);
  if (row) return `Row ${figure(row)}${named ? `, column ${named}` : ""}`;
  return named ? `Column ${named}` : line && `Line ${figure(line)}`;
}

// A dry run keeps nothing, so its lines come from the file that is still at hand.
async function linesOf(submission, numbers, file) {
  if (!numbers.length) return {};
  if (file) {
    const text = file.size < 50e6 ? await file.text().catch(() => "") : "";
    const lines = /^\s*[<{]/.test(text) ? text.split(/\r\n?|\n/) : [];
    return Object.fromEntries(numbers.map((n) => [n, lines[n - 1]?.slice(0, 4000)]));
  }
  const excerpt = await get(`/v1/submissions/${submission.id}/excerpt`, {
    lines: numbers.slice(0, 200).join(","),
  }).catch(() => ({ lines: [] }));
  return Object.fromEntries(excerpt.lines.map(({ line, text }) => [line, text]));
}

export async function verdict(submission, file) {
  const base = `/v1/submissions/${submission.id}`;
  const rules = Object.fromEntries((await get("/v1/rules")).items.map((rule) => [rule.id, rule]));
  const groups = await Promise.all(
    Object.entries(submission.findings_by_rule).map(async ([rule, count]) => {
      const found = file
        ? submission.findings.filter((f) => f.rule === rule)
        : (await get(`${base}/findings`, { rule, limit: SHOWN_PER_RULE })).items;
      return {
        rule: rules[rule],
        count,
        found: found.slice(0, SHOWN_PER_RULE),
        severity: found[0]?.severity ?? rules[rule].severity,
      };
    }),
  );
  groups.sort((a, b) => a.severity.localeCompare(b.severity));
  const lines = await linesOf(
    submission,
    [...new Set(groups.flatMap((g) => g.found.map((f) => f.line)))].filter(Boolean),
    file,
  );
  const files = {
    "Verdict as ISO 20022": "advice",
    "Findings as CSV": "findings?format=csv",
    "Signed receipt": "receipt",
    "File as sent": "original",
  };
  const { records, accepted, rejected } = submission.counts;
  return h(
    "div",
    panel(
      submission.file_name ?? submission.id,
      h(
        "p",
        badge(submission.status),
        " ",
        VERDICTS[submission.status],
        file && " This was only a check: nothing was kept.",
      ),
      facts({
        Message: meaning(submission.message_type),
        Entity: to("entity", submission.entity),
        "Received (UTC)": time(submission.received_at),
        "Records accepted": `${figure(accepted)} of ${figure(records)}`,
        "Records rejected": figure(rejected),
      }),
      !file &&
        h(
          "div.row",
          Object.entries(files).map(([words, path]) =>
            h("a", { href: onHub(`${base}/${path}`), download: "" }, words),
          ),
        ),
    ),
    groups.map(({ rule, count, found, severity }) =>
      panel(
        [badge(severity), ` ${rule.id} · ${figure(count)} found`],
        h(
          "p",
          h("strong", "The rule: "),
          rule.check,
          h("br"),
          h("strong", "What to do: "),
          rule.remedy,
        ),
        found.map((f) => [
          h("div", placeOf(f) && h("strong", `${placeOf(f)}: `), f.message),
          h("div.quiet.wrap", reportAndPathOf(f)),
          lines[f.line] && h("pre", { tabIndex: 0 }, lines[f.line].trim()),
        ]),
        count > found.length && h("p.quiet", `And ${figure(count - found.length)} more.`),
      ),
    ),
  );
}

// A finding about a table has a row or a column, and its path would mean nothing to the sender.
function reportAndPathOf({ report_id, path, row, column, column_letter }) {
  const isInTable = row || column || column_letter;
  return [report_id && `Report ${report_id}`, !isInTable && path].filter(Boolean).join(" · ");
}
