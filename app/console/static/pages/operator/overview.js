// The operator's first page: whether the hub works, and what needs attention.
import { get } from "../../api.js";
import { answerBox, badge, facts, h, panel } from "../../dom.js";
import { figure, time } from "../../format.js";
import { toSubmission } from "../../links.js";
import { table } from "../../tables.js";
import { tile } from "../../trend.js";
import { deliveriesOf, deliveryTrend } from "../deliveries.js";
import { KEY_COLUMNS } from "./keys.js";
import { AGE_COLUMNS } from "./reference.js";

const size = (bytes) =>
  bytes < 1e9 ? `${Math.round(bytes / 1e6)} MB` : `${figure((bytes / 1e9).toFixed(1))} GB`;

export async function* overview() {
  const hub = await get("/v1/status");
  const oldest = hub.oldest_waiting;
  const oldLists = hub.reference_data.filter((age) => age.old);
  const warning = (title, page, { length: count }) =>
    tile(title, page, { count }, count ? "warn" : "good");
  if (hub.obstacle) yield h("p.problem", hub.obstacle);
  yield h(
    "div.tiles",
    tile(
      "Files waiting to be checked",
      "#submissions?status=RCVD",
      { count: hub.submissions_waiting },
      "accent",
    ),
    warning("Old reference lists", "#reference", oldLists),
    warning("Expired or expiring keys", "#keys", hub.expiring_keys),
    warning("Unused keys", "#keys", hub.unused_keys),
    tile("Outputs on the tape", "#tape", { count: hub.tape_sequence }, "accent"),
  );
  const days = answerBox();
  const state = facts({
    "The hub": badge(hub.ready ? "ready" : "not_ready"),
    "The process that writes the tape": badge(hub.sequencer_running ? "active" : "not_running"),
    "The file that has waited longest": oldest && [
      toSubmission(oldest.file_name ?? "A file", oldest.id),
      `, since ${time(oldest.received_at)} UTC`,
    ],
    "Disk in use": size(hub.database_bytes),
  });
  yield h("div.beside", panel("Health", state), panel("Deliveries by day", days.node));
  yield panel("Reference data", table(AGE_COLUMNS, hub.reference_data, undefined, "ages"));
  yield panel(
    "Keys that have expired, or will within 30 days",
    table(KEY_COLUMNS, hub.expiring_keys, "There are none.", "expiring"),
  );
  yield panel(
    "Keys with no recorded use in 30 days",
    table(KEY_COLUMNS, hub.unused_keys, "There are none.", "unused"),
  );
  await days.show(async () => deliveryTrend(await deliveriesOf({})));
}
