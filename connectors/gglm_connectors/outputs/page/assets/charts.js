// What all charts over time share. They are drawn in pixels, so that text has one size on any screen.

const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

// At most `most` steps between ticks, at multiples of 1, 2 or 5 times a power of ten.
function roundTicks(from, to, most = 4) {
  const rough = (to - from) / most || 1, power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].find((size) => size * power >= rough) * power;
  const ticks = [];
  for (let k = Math.ceil(from / step); k * step <= to; k++) ticks.push(+(k * step).toPrecision(6) + 0);
  return ticks;
}

// The first and last of the dates, without the time of day if they are far apart.
function endLabels(dates) {
  const ends = [dates[0], dates.at(-1)], days = (Date.parse(ends[1].slice(0, 10)) - Date.parse(ends[0].slice(0, 10))) / 864e5;
  return ends.map((date) => (/^\d{4}-\d\d-\d\d /.test(date) && days > 3 ? date.slice(0, 10) : date));
}

// The width that each chart in a grid will have.
const chartWidth = (id) => parseFloat(getComputedStyle(byId(id)).gridTemplateColumns) || byId(id).clientWidth;

// `marks` gets the two scales. Whatever it draws above or below the axis is cut off.
function chart({ title, remark, kind = "", width, height = 124, xRange, from, to, labels, marks }) {
  const [left, right, top, bottom] = [40, width - 2, 8, height - 18];
  const x = scale(...xRange, left, right), place = scale(from, to, bottom, top);
  const y = (value) => clamp(place(value), -height, 2 * height);
  const window = { x: 0, y: top - 1, width, height: bottom - top + 2 };
  return html("figure", { class: kind },
    title && html("figcaption", {}, title, remark && html("small", {}, ` ${remark}`)),
    svg("svg", { width, height, role: "img", "aria-label": title ?? "Chart" },
      roundTicks(from, to, height > 110 ? 5 : 4).map((tick) => [
        svg("line", { class: "rule", x1: left, x2: right, y1: y(tick), y2: y(tick) }),
        svg("text", { class: "tick", x: left - 5, y: y(tick) + 4, "text-anchor": "end" }, compact.format(tick)),
      ]),
      svg("svg", { ...window, viewBox: Object.values(window).join(" ") }, marks(x, y)),
      labels.map(({ at, text, anchor }) => svg("text", { x: x(at), y: height - 3, "text-anchor": anchor }, text))));
}

const atEnds = ([start, end], [first, last]) => [{ at: start, text: first, anchor: "start" }, { at: end, text: last, anchor: "end" }];

// A line through the points. It breaks where a value is null.
const linePath = (xs, values, x, y) =>
  values.map((value, i) => (value == null ? "" : `${values[i - 1] == null ? "M" : "L"}${x(xs[i])},${y(value)}`)).join("");

// A block from 0 to each value, between its two edges.
const blocksPath = (edges, values, x, y) => values.map((value, i) =>
  (value ? `M${x(edges[i])},${y(0)}V${y(value)}H${x(edges[i + 1])}V${y(0)}z` : "")).join("");

function band(xs, { estimate, lower, upper }, x, y) {
  const known = [...xs.keys()].filter((i) => estimate[i] != null);
  const side = (values, open) => known.map((i) => `${x(xs[i])},${y(values[i] ?? open)}`);
  return [
    svg("polygon", { class: "band", points: [...side(upper, Infinity), ...side(lower, -Infinity).reverse()].join(" ") }),
    svg("path", { class: "line", d: linePath(xs, estimate, x, y) }),
  ];
}

// The changes at one location, or with null at any.
const changeLines = (view, node, [start], x) => view.changes
  .filter(({ step, target }) => step >= start && (node == null || target === node))
  .map(({ step }) => svg("line", { class: "change", x1: x(step), x2: x(step), y1: 0, y2: 1000 }));

const keyItem = (kind, mark, text) => html("span", { class: kind }, svg("svg", { width: 24, height: 12 }, mark), text);
const keyLine = (kind, width) => svg("line", { class: kind, x1: 2, x2: 22, y1: 6, y2: 6, ...(width && { "stroke-width": width }) });
const keyBlock = (kind) => svg("rect", { class: kind, x: 4, width: 16, height: 12 });

// An arrowhead at the chart's edge, up with 1 and down with −1, where something goes on beyond it.
const cutMark = (x, y, way) => svg("path", { class: "cut", d: `M${x},${y}l4,${6 * way}h-8z` });
