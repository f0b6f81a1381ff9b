// Figures that are rounded for reading. A tooltip or a click gives the exact value.
import { button } from "./dom.js";
import { figure } from "./format.js";

// The value is a decimal as text, which Intl rounds without passing it through a float.
export function rounded(value, decimals = 2) {
  if (value == null) return figure(value);
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  const [short, exact] = [
    new Intl.NumberFormat("en", digits).format(value),
    figure(value, decimals),
  ];
  if (short === exact) return short;
  const swap = ({ target }) => {
    target.textContent = target.textContent === short ? exact : short;
  };
  return button(short, swap, { className: "rounded", title: `Exactly ${exact}` });
}

export function money(value, currency) {
  if (!/^[A-Z]{3}$/.test(currency)) return rounded(value);
  const format = new Intl.NumberFormat("en", { style: "currency", currency });
  return rounded(value, format.resolvedOptions().maximumFractionDigits);
}
