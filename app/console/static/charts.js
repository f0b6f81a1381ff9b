// SVG charts. Floats place the marks; every figure that is read exactly is in a table.

const HEIGHT = 250,
  LEFT = 64,
  BOTTOM = 226,
  TOP = 10;
const short = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

function shape(tag, attributes, ...content) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...content);
  return node;
}

const label = (x, y, anchor, words) => shape("text", { x, y, "text-anchor": anchor }, words);

function frame(title, width, highest, marks) {
  const unit = 10 ** Math.floor(Math.log10(highest / 4 || 1));
  const step = Math.ceil((highest / 4 || 1) / unit) * unit;
  const y = (value) => BOTTOM - (value / (4 * step)) * (BOTTOM - TOP);
  const grid = [0, 1, 2, 3, 4].flatMap((n) => [
    shape("line", { x1: LEFT, x2: width, y1: y(n * step), y2: y(n * step) }),
    label(LEFT - 8, y(n * step) + 4, "end", short.format(n * step)),
  ]);
  return shape(
    "svg",
    { viewBox: `0 0 ${width} ${HEIGHT}`, role: "img", "aria-label": title },
    ...grid,
    ...marks(y),
  );
}

export function depthChart(bids, offers) {
  const width = 560;
  const prices = [...bids, ...offers].map((level) => Number(level.price));
  const [low, high] = [Math.min(...prices), Math.max(...prices)];
  const x = (price) => LEFT + 20 + ((price - low) / (high - low || 1)) * (width - LEFT - 44);
  const total = (side) => side.reduce((sum, level) => sum + Number(level.quantity), 0);
  return frame(
    "Cumulative displayed quantity by price",
    width,
    Math.max(total(bids), total(offers)),
    (y) => {
      const steps = (side, tone, edge) => {
        let sum = 0;
        const path = side.map(
          (level) => `H${x(Number(level.price))}V${y((sum += Number(level.quantity)))}`,
        );
        const ends = [side[0], side.at(-1)].map((level, outer) =>
          label(
            x(Number(level.price)),
            HEIGHT - 6,
            outer ? "middle" : tone === "good" ? "end" : "start",
            level.price,
          ),
        );
        const d = `M${x(Number(side[0].price))},${BOTTOM}${path.join("")}H${edge}V${BOTTOM}`;
        return [shape("path", { d, class: tone }), ...ends];
      };
      return [
        ...(bids.length ? steps(bids, "good", LEFT) : []),
        ...(offers.length ? steps(offers, "bad", width) : []),
      ];
    },
  );
}

export function turnoverChart(days) {
  const width = 1120;
  const slot = (width - LEFT) / days.length;
  const bar = Math.min(slot * 0.7, 60);
  return frame(
    "Turnover in EUR by day",
    width,
    Math.max(...days.map((day) => Number(day.turnover))),
    (y) =>
      days.flatMap((day, index) => {
        const middle = LEFT + slot * (index + 0.5),
          top = y(Number(day.turnover));
        const box = {
          x: middle - bar / 2,
          y: top,
          width: bar,
          height: BOTTOM - top,
          class: day.counted ? "" : "uncounted",
        };
        const named =
          index % Math.ceil(days.length / 10) ? [] : [label(middle, HEIGHT - 6, "middle", day.day)];
        return [
          shape("rect", box, shape("title", {}, `${day.day}: EUR ${day.turnover}`)),
          ...named,
        ];
      }),
  );
}
