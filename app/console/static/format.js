// Times and figures as text.

// An instant as sent, cut to this many decimals of a second.
export const time = (text, digits = 0) =>
  text
    ?.replace("T", " ")
    .replace(/Z$/, "")
    .replace(/\.\d+/, (f) => (digits ? f.slice(0, digits + 1) : ""));

// Digits are grouped as text: a price never passes through a float.
export function figure(value, decimals = 0) {
  if (value == null) return "–";
  const [whole, fraction = ""] = String(value).split(".");
  const padded = fraction.padEnd(decimals, "0");
  return whole.replace(/\B(?=(\d{3})+$)/g, ",") + (padded && `.${padded}`);
}
