// The operator's first page: whether the hub works, and what needs attention.
import { get } from "../../api.js";
import { badge, facts, h, link, panel } from "../../dom.js";
import { counted, figure, time } from "../../format.js";
import { toSubmission } from "../../links.js";
import { table } from "../../tables.js";
import { KEY_COLUMNS } from "./keys.js";
import { AGE_COLUMNS } from "./reference.js";

const size = (bytes) =>
  bytes < 1e9 ? `${Math.round(bytes / 1e6)} MB` : `${figure((bytes / 1e9).toFixed(1))} GB`;

export async function* overview() {
  const hub = await get("/v1/status");
  const oldest = hub.oldest_waiting;
  yield panel(
    null,
    hub.obstacle && h("p.problem", hub.obstacle),
    facts({
      Readiness: badge(hub.ready ? "ready" : "not_ready"),
      Queue: link(`${counted(hub.submissions_waiting, "submission")} waiting`, "submissions", {
        status: "RCVD",
      }),
      "Oldest in the queue": oldest && [
        toSubmission(oldest.file_name ?? "A file", oldest.id),
        `, since ${time(oldest.received_at)} UTC`,
      ],
      "The tape's sequencer": [
        badge(hub.sequencer_running ? "active" : "not_running"),
        ` at output ${figure(hub.tape_sequence)}`,
      ],
      "Disk in use": size(hub.database_bytes),
    }),
  );
  yield panel("Reference data", table(AGE_COLUMNS, hub.reference_data, undefined, "ages"));
  yield panel(
    "Keys that have expired, or will within 30 days",
    table(KEY_COLUMNS, hub.expiring_keys, "There are none.", "expiring"),
  );
  yield panel(
    "Keys with no recorded use in 30 days",
    table(KEY_COLUMNS, hub.unused_keys, "There are none.", "unused"),
  );
}
