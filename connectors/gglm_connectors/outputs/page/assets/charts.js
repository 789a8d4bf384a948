// Small charts: an interval as a bar, and a line in a band.
// Bare numbers are positions in each chart's viewBox, or margins chosen for looks.

function intervalBar({ estimate, lower, upper }, from, to, limit) {
  const place = scale(from, to, 4, 136);
  const x = (value) => place(Math.min(Math.max(value, from), to));
  return svg("svg", { viewBox: "0 0 140 14", "aria-hidden": true },
    svg("line", { class: "rule", x1: 4, x2: 136, y1: 7, y2: 7 }),
    svg("line", { class: "rule", x1: x(0), x2: x(0), y1: 0, y2: 14 }),
    limit && svg("line", { class: "limit", x1: x(limit), x2: x(limit), y1: 0, y2: 14 }),
    svg("line", { class: "range", x1: x(lower ?? from), x2: x(upper ?? to), y1: 7, y2: 7 }),
    svg("circle", { class: "dot", cx: x(estimate), cy: 7, r: 3 }));
}

// About three ticks, at multiples of 1, 2 or 5 times a power of ten.
function roundTicks(from, to) {
  const rough = (to - from) / 3 || 1, power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].find((size) => size * power >= rough) * power;
  const ticks = [];
  for (let k = Math.ceil(from / step); k * step <= to; k++) ticks.push(+(k * step).toPrecision(3));
  return ticks;
}

function bandChart({ title, xs, middle, lower, upper, from, to, labels, past, limit, changes = [] }) {
  const [left, right, top, bottom] = [38, 294, 6, 108];
  const x = scale(past ? past.xs[0] : xs[0], xs.at(-1), left, right), place = scale(from, to, bottom, top);
  const y = (value) => place(Math.min(Math.max(value, from), to));
  const points = (at, values, open) => at.map((t, i) => `${x(t)},${y(values[i] ?? open)}`);
  const counted = past?.xs.map((t, i) =>
    past.values[i] == null ? "" : `${past.values[i - 1] == null ? "M" : "L"}${x(t)},${y(past.values[i])}`);
  const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
  return html("figure", {}, html("figcaption", { title }, title),
    svg("svg", { viewBox: "0 0 300 126", role: "img", "aria-label": title },
      roundTicks(from, to).map((tick) => [
        svg("line", { class: "rule", x1: left, x2: right, y1: y(tick), y2: y(tick) }),
        svg("text", { x: left - 5, y: y(tick) + 4, "text-anchor": "end" }, compact.format(tick)),
      ]),
      svg("polygon", { class: "band", points: [...points(xs, upper, to), ...points(xs, lower, from).reverse()].join(" ") }),
      limit <= to && svg("line", { class: "limit", x1: left, x2: right, y1: y(limit), y2: y(limit) }),
      changes.filter((t) => t >= xs[0]).map((t) => svg("line", { class: "change", x1: x(t), x2: x(t), y1: top, y2: bottom })),
      past && svg("path", { class: "past", d: counted.join("") }),
      svg("polyline", { class: "line", points: points(xs, middle, 0).filter((_, i) => middle[i] != null).join(" ") }),
      svg("text", { x: left, y: 122 }, labels.left),
      svg("text", { x: right, y: 122, "text-anchor": "end" }, labels.right)));
}

function historyChart(view, title, { estimate: middle, lower, upper }, changes, limit) {
  // The first bounds are huge and would flatten all the later ones, so the axis fits the last two
  // thirds, and bounds far above the estimate are cut off.
  const later = (values) => values.slice(Math.floor(values.length / 3));
  const high = Math.min(largest([...later(upper), ...later(middle)]), 4 * largest([...later(middle), 0.5]));
  const to = Math.max(high * 1.3, limit ? 1.1 : 0.01);
  const from = -largest(later(lower).map((value) => -value)) * 1.3;
  const label = ({ steps, time }) => time ?? `step ${whole(steps)}`;
  const labels = { left: label(view.points[0]), right: label(view.points.at(-1)) };
  const xs = view.points.map(({ steps }) => steps);
  return bandChart({ title, xs, middle, lower, upper, from, to, labels, limit, changes });
}

function forecastChart(view, target) {
  const { mean: middle, lower, upper } = view.forecasts[target], values = view.latest[target];
  return bandChart({
    title: view.targets[target], xs: middle.map((_, i) => i + 1), middle, lower, upper,
    from: 0, to: Math.max(largest([...values, ...upper]), 1) * 1.05,
    past: { xs: values.map((_, i) => i + 1 - values.length), values },
    labels: { left: `${values.length} steps ago`, right: `${middle.length} ahead` },
  });
}
