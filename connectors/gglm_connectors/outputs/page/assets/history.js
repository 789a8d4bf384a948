// Bounds over time.

// The latest bounds set the axis, since the first ones are huge and would flatten all the rest.
function historyAxis({ estimate, lower, upper }, limit) {
  const later = estimate.slice(Math.floor(estimate.length / 2)), typical = largest(later.map(Math.abs));
  const reach = (way, bound) => Math.max(
    1.1 * largest(later.map((value) => way * value)),
    1.5 * Math.min(way * (bound ?? way * Infinity), limit ? 2 * Math.max(limit, typical) : 10 * typical || 1));
  return { from: -reach(-1, lower.at(-1)), to: Math.max(reach(1, upper.at(-1)), limit ? 1.1 * limit : 0) || 0.01 };
}

function historyChart(view, intervals, { title, remark, kind, target, limit }) {
  const { steps, dates } = view.history, xRange = [steps[0], steps.at(-1)], { from, to } = historyAxis(intervals, limit);
  // One arrowhead in the middle of the steps at which a side is off the chart.
  const cut = (values, edge, way, x, y) => {
    const off = steps.filter((_, i) => intervals.estimate[i] != null && way * (values[i] ?? way * Infinity) > way * edge);
    return off.length > 0 && cutMark(x(off[Math.floor(off.length / 2)]) + 4, y(edge), way);
  };
  return chart({
    title, remark, kind, width: chartWidth("history"), xRange, from, to, labels: atEnds(xRange, endLabels(dates)),
    marks: (x, y) => [
      band(steps, intervals, x, y), changeLines(view, target, xRange, x),
      limit && svg("line", { class: "limit", x1: x(xRange[0]), x2: x(xRange[1]), y1: y(limit), y2: y(limit) }),
      cut(intervals.upper, to, 1, x, y), cut(intervals.lower, from, -1, x, y),
    ],
  });
}

function drawHistory(view, links, own, others) {
  if (!view.history) return put("history"), put("history-note", "There has been only one look so far.");
  const { totals, radius, recalled, dates } = view.history;
  const charted = (some) => some.filter(({ place }) => totals[place]);
  const room = onPhone() ? 3 : 7;
  // Links of locations to themselves, and then other influences, only fill up the first row.
  const sure = [...charted(links), ...charted(own).slice(0, Math.max(3 - links.length, 0))];
  const shown = [...sure, ...charted(others).slice(0, fillers(view, sure, 3))].slice(0, room);
  put("history",
    shown.map((link) => historyChart(view, totals[link.place],
      { title: linkName(view, link), remark: link.verdict || "no verdict", kind: link.verdict, target: link.target })),
    historyChart(view, radius, { title: "Spectral radius", remark: "1 is runaway", limit: 1 }));
  put("history-note", sentences("The line is the estimate and the band its bounds. The verdict is the latest one.",
    byId("history").querySelector(".cut") && "An arrowhead marks bounds that go beyond the chart.",
    byId("history").querySelector(".change") && "Dotted upright lines are changes.",
    recalled > 0 && `Until ${dates[recalled - 1]}, they are read from the daemon's history.`));
}
