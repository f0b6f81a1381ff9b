// Where each kind of identifier leads. A record gives the entity, instrument and day to go with it.
import { session } from "./api.js";
import { h, link } from "./dom.js";
import { parseInstant } from "./format.js";
import { venueName } from "./names.js";
import { place } from "./place.js";

const dayOf = (record) => record.day ?? parseInstant(record.time)?.day;
const during = (record) => ({ entity: record.entity, from: dayOf(record), to: dayOf(record) });

// A strategy's `isin` lists its legs.
export function instrumentOf({ entity, venue, isin }) {
  const [first, ...others] = isin?.split(",") ?? [];
  return { entity, venue: entity ? null : venue, isin: first, other_legs: others.join(",") };
}
const onDay = (record) => ({ ...instrumentOf(record), day: dayOf(record) });

export const TARGETS = {
  instrument: (isin, record) => ["day", onDay({ ...record, isin })],
  entity: (entity) => ["calendar", { entity }],
  venue: (venue, record) => ["events", { ...during(record), venue }],
  member: (participant) => ["participant", { participant }],
  client: (participant) => ["participant", { participant }],
  trade: (trade, record) => ["day", { ...onDay(record), trade }],
  order: (order_id, record) => ["order", { ...instrumentOf(record), order_id }],
  report: (report_id, { entity }) => ["reports", { entity, report_id }],
};

// Pseudonyms stay on from page to page, or a link on one would find nothing.
function veiled(words, page, query) {
  const showsPersons = ["day", "events", "members", "order", "participant"].includes(page);
  return link(words, page, {
    ...query,
    pseudonymise: showsPersons ? place().query.pseudonymise : null,
  });
}

// Puts a venue's name after its MIC. `content` is the MIC, or a link with that text.
export function named(mic, content = mic) {
  const name = venueName(mic);
  return name ? h("span", { title: name }, content, " ", h("small.name", name)) : content;
}

export function to(kind, value, record = {}) {
  const mayFollow = value && session.current.role !== "subscriber";
  const content = mayFollow ? veiled(value, ...TARGETS[kind](value, record)) : value;
  return kind === "venue" || kind === "entity" ? named(value, content) : content;
}

export const toInstant = (words, record) =>
  veiled(words, "day", { ...onDay(record), at: record.time });
export const toDay = (words, record) => veiled(words, "day", onDay(record));
export const toSubmission = (words, id) =>
  session.current.pseudonyms_only ? String(words) : link(words, "submissions", { id });

// A table's column of identifiers.
export const linked = (title, kind, name) => [title, (item) => to(kind, item[name], item)];
export const market = (title, name) => [title, (item) => named(item[name])];
export const ENTITY = linked("Entity", "entity", "entity");
export const VENUE = linked("Venue", "venue", "venue");
export const ISIN = linked("ISIN", "instrument", "isin");
