// An interval as a bar. Bars in one list share an axis.

const CUT_NOTE = "An arrowhead on a bar means that its bounds go on beyond the scale.";

const outsideNote = (intervals) => intervals.some(({ estimate, lower, upper }) => estimate < (lower ?? -Infinity) || estimate > (upper ?? Infinity))
  && "Where an estimate lies outside its bounds, go by the bounds.";

// It ends at three times the largest estimate, so that one wide interval does not shrink the others.
function barAxis(intervals, atLeast = 0) {
  const most = Math.max(3 * largest(intervals.map(({ estimate }) => Math.abs(estimate))), atLeast) || 1;
  const to = clamp(largest(intervals.map(({ estimate, upper }) => Math.max(estimate, upper ?? Infinity))), atLeast, most);
  const from = -Math.min(largest(intervals.map(({ estimate, lower }) => -Math.min(estimate, lower ?? -Infinity))), most);
  return { from, to: to > from ? to : 1 };
}

function intervalBar({ estimate, lower, upper }, { from, to }, limit) {
  const place = scale(from, to, 3, 97), x = (value) => `${place(clamp(value, from, to))}%`;
  const across = (kind, start, end) => svg("line", { class: kind, x1: x(start), x2: x(end), y1: 7, y2: 7 });
  const upright = (kind, at) => svg("line", { class: kind, x1: x(at), x2: x(at), y1: 0, y2: 14 });
  const arrowhead = (at, way) => svg("svg", { x: x(at), overflow: "visible" }, svg("path", { class: "cut", d: `M0,1.5l${6 * way},5.5L0,12.5z` }));
  return svg("svg", { class: "bar", "aria-hidden": true },
    across("rule", from, to), upright("zero", 0), limit && upright("limit", limit),
    across("range", lower ?? from, upper ?? to),
    (lower ?? -Infinity) < from && arrowhead(from, -1), (upper ?? Infinity) > to && arrowhead(to, 1),
    from <= estimate && estimate <= to && svg("circle", { class: "dot", cx: x(estimate), cy: 7, r: 3.5 }));
}

const sizeInWords = (interval) =>
  html("div", { class: "size" }, html("b", {}, number(interval.estimate)), ` (${bounds(interval)})`);
