// Times and figures as text. A time of day is a count of nanoseconds, which a number holds exactly.

export const SECOND = 1e9;
export const DAY = 86_400 * SECOND;
const INSTANT =
  /^(?:(\d{4}-\d\d-\d\d)[T ]+)?(\d\d?):([0-5]\d)(?::([0-5]\d)(?:[.,](\d+))?)? *(?:Z|UTC|([+-])(\d\d):?(\d\d))?$/i;

export const today = () => new Date().toISOString().slice(0, 10);
export const addDays = (day, count) =>
  new Date(Date.parse(day) + count * 86_400_000).toISOString().slice(0, 10);

// In UTC. A time without a day is on the one given. Null if it is no time.
export function parseInstant(text, onDay) {
  const [found, day = onDay, hour, minute, second = 0, fraction = "", sign, hours, minutes] =
    text?.trim().match(INSTANT) ?? [];
  if (!found || hour > 24 || Number.isNaN(Date.parse(day)) || addDays(day, 0) !== day) return null;
  const offset = sign ? Number(`${sign}1`) * (hours * 3600 + minutes * 60) : 0;
  const seconds = hour * 3600 + minute * 60 + Number(second) - offset;
  const since = seconds * SECOND + Number(fraction.slice(0, 9).padEnd(9, "0"));
  const days = Math.floor(since / DAY);
  return { day: addDays(day, days), at: since - days * DAY };
}

export function clock(at, digits = 9) {
  const whole = new Date(Math.floor(at / SECOND) * 1000).toISOString().slice(11, 19);
  const fraction = String(at % SECOND).padStart(9, "0");
  return digits ? `${whole}.${fraction.slice(0, digits)}` : whole;
}

export const instant = (day, at) => `${day}T${clock(at)}Z`;

// In UTC, cut to this many decimals of a second.
export function time(text, digits = 0) {
  const found = parseInstant(text);
  return found ? `${found.day} ${clock(found.at, digits)}` : text;
}

// Digits are grouped as text: a price never passes through a float.
export function figure(value, decimals = 0) {
  if (value == null) return "–";
  const [whole, fraction = ""] = String(value).split(".");
  const padded = fraction.padEnd(decimals, "0");
  return whole.replace(/\B(?=(\d{3})+$)/g, ",") + (padded && `.${padded}`);
}

export const counted = (count, thing) => `${figure(count)} ${thing}${count === 1 ? "" : "s"}`;
export const some = (names, most = 3) =>
  names.slice(0, most).join(", ") + (names.length > most ? ` and ${names.length - most} more` : "");
