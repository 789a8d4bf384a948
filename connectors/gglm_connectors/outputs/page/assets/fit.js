// The fit: counts against the model's rate.

// Labels where a year, month, day, hour or minute begins: the coarsest that gives enough of them.
function dateLabels({ edges, dates, end }, width) {
  const span = edges.at(-1) - edges[0];
  for (const length of /^\d{4}-\d\d/.test(dates[0]) ? [4, 7, 10, 13, 16] : []) {
    const cut = dates.map((date) => date.slice(0, length)), starts = [...cut.keys()].filter((i) => i && cut[i] !== cut[i - 1]);
    if (starts.length < 3) continue;
    const text = (i) => (length === 13 ? `${cut[i]}:00` : cut[i]), room = (span * (7 * text(0).length + 20)) / (width - 42);
    const every = Math.ceil(room / ((edges[starts.at(-1)] - edges[starts[0]]) / (starts.length - 1)));
    const labels = starts.filter((i) => edges[i] > edges[0] + room / 8 && edges[i] < edges.at(-1) - room / 2)
      .filter((_, k) => k % every === 0).map((i) => ({ at: edges[i], text: text(i), anchor: "middle" }));
    if (labels.length > 1) return labels;
  }
  return atEnds([edges[0], edges.at(-1)], endLabels([dates[0], end]));
}

// Of one location, or with null of all together.
function fitChart(view, node, width, height) {
  const { fit } = view, { merged, counts, rates } = node == null ? fit.all
    : { merged: fit.each.merged, counts: fit.each.counts[node], rates: fit.each.rates[node] };
  const edges = [...fit.edges.slice(0, -1).filter((_, i) => i % merged === 0), fit.edges.at(-1)];
  const xRange = [edges[0], edges.at(-1)], middles = counts.map((_, i) => (edges[i] + edges[i + 1]) / 2);
  // A young model's rate can be wild, so the counts set the axis. An arrowhead marks a rate beyond it.
  const to = 1.05 * Math.min(largest([...counts, ...rates]), 1.5 * largest(counts)) || 1;
  return chart({
    title: node == null ? "All locations together" : nameOf(view, node), width, height, xRange, from: 0, to, labels: dateLabels(fit, width),
    marks: (x, y) => [
      svg("path", { class: "counts", d: blocksPath(edges, counts, x, y) }),
      changeLines(view, node, xRange, x),
      svg("path", { class: "rate", d: linePath(middles, rates, x, y) }),
      rates.map((rate, i) => rate > to && cutMark(x(middles[i]), y(to), 1)),
    ],
  });
}

function drawFit(view, nodes) {
  const { fit } = view, { focus } = chosen;
  if (!fit) {
    for (const id of ["fit-key", "fit", "fit-each", "fit-note"]) put(id);
    return put("fit-totals", "There are no usable steps to show yet.");
  }
  const small = focus != null || view.locations.length < 2 ? [] : nodes.slice(0, onPhone() ? 1 : 2);
  put("fit", fitChart(view, focus, byId("fit").clientWidth, onPhone() ? 160 : 190));
  put("fit-each", small.map((node) => fitChart(view, node, chartWidth("fit-each"), 104)));
  const { length } = focus == null ? fit.all : fit.each;
  const excess = Math.round(100 * (fit.events / fit.expected - 1));
  put("fit-totals", !fit.expected ? "The model has no rate yet."
    : `At all locations, in the steps that had a rate, the model expected ${whole(Math.round(fit.expected))} events, and there were ${whole(fit.events)}.`,
  fit.expected > 0 && Math.abs(excess) >= 5 && ` That is ${whole(Math.abs(excess))}% ${excess > 0 ? "more" : "fewer"} than expected.`);
  put("fit-note", sentences(
    `Events per step${length ? `, averaged over ${length}` : ""}.`,
    small.length > 0 && fit.each.length !== length && `Single locations are averaged over ${fit.each.length}.`,
    "The rate is what a running fit expected of each step from the steps before it, so it follows slow swings even if the model is wrong.",
    fit.all.rates.some((rate, i) => rate == null && fit.all.counts[i] != null) && "There is none while that fit warms up.",
    view.drift && "It has a constant baseline, unlike the bounds.",
    fit.edges[0] > 0 && "The chart begins where this daemon took the stream up."));
  put("fit-key", keyItem("", keyBlock("counts"), "counts"), keyItem("", keyLine("rate"), "rate, one step ahead"),
    view.changes.some(({ step }) => step >= fit.edges[0]) && keyItem("", keyLine("change"), "change detected"));
}
