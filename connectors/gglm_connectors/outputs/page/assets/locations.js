// The table of locations, which has their links to themselves, and their forecasts.

// The chosen one first, then those with trouble, and then the busiest.
function byUrgency(view) {
  const keys = view.locations.map(({ outcome, changes, failed, mean }, node) =>
    [node === chosen.focus, outcome === "rejected", changes > 0, failed.length > 0, mean]);
  return [...keys.keys()].sort((a, b) => keys[a].map((key, i) => keys[b][i] - key).find(Boolean) ?? 0);
}

function findings({ outcome, changes, lastChange, failed, bursts, worstBurst }) {
  const trouble = present([
    outcome === "rejected" && "rejected",
    changes > 0 && `changed${changes > 1 ? ` ${changes} times` : ""}${lastChange ? `${changes > 1 ? ", last" : ""} by ${lastChange}` : ""}`,
    failed,
  ]).join("; ");
  const rest = present([
    { warming_up: "warming up", unbounded: "some bounds are infinite" }[outcome],
    bursts > 0 && `${counted(bursts, "burst")}, ${bursts > 1 ? "the worst " : ""}at ${worstBurst}`,
  ]).join("; ");
  return [trouble && html("div", { class: "found" }, typeset(trouble)), rest && html("p", {}, typeset(rest))];
}

function drawLocations(view, nodes) {
  const { rows, buttons } = firstRows("locations", nodes, onPhone() ? 3 : 10), shown = rows.map((node) => view.locations[node]);
  const ownLinks = new Map(view.links.filter(({ source, target }) => source === target).map((link) => [link.target, link]));
  // Both axes show 1, where events sustain themselves.
  const [ownAxis, allAxis] = ["own", "branching"].map((key) => barAxis(present(shown.map((place) => place[key])), 1.1));
  const heads = ["events a step", "baseline", "self-link", "branching ratio"], label = (i) => html("span", { class: "label" }, `${heads[i]} `);
  const row = (node) => {
    const place = view.locations[node], link = ownLinks.get(node);
    return html("div", { class: "place" }, html("b", {}, place.name),
      html("div", {}, label(0), number(place.mean)),
      html("div", { title: bounds(place.baseline) }, label(1), number(place.baseline.estimate)),
      html("div", { class: `own ${link?.verdict ?? ""}`, title: link ? sentences(linkInWords(view, link), link.why) : "" }, place.own && [
        label(2), link && html("em", {}, `${link.verdict} `), sizeInWords(place.own), intervalBar(place.own, ownAxis, 1)]),
      html("div", {}, label(3), sizeInWords(place.branching), intervalBar(place.branching, allAxis, 1)),
      html("div", {}, findings(place), link?.verdict === "doubtful" && html("p", {}, `doubts on its self-link: ${link.reasons.join(", ")}`)));
  };
  put("locations", html("div", { class: "place heads" }, ["", ...heads, ""].map((head) => html("div", {}, head))), rows.map(row), buttons);
  put("locations-note", sentences(
    "Each location's link to itself, and its branching ratio: the sum of all influences on it. The dashed line is 1.",
    rows.length < nodes.length && `These are ${rows.length} of ${whole(nodes.length)}: those with trouble, and then the busiest.`,
    byId("locations").querySelector(".cut") && CUT_NOTE, outsideNote(present(shown.map(({ own, branching }) => [own, branching]))),
    byId("locations").querySelector(".likely") && view.likelyMeaning, view.baselineMeaning));
}

function drawForecasts(view, nodes) {
  put("forecasts", nodes.slice(0, 8).map((node) => {
    const forecast = view.forecasts[node], past = view.latest[node], ahead = forecast.estimate.map((_, i) => i + 0.5);
    const edges = [...past.keys(), past.length].map((i) => i - past.length), xRange = [edges[0], ahead.at(-1)];
    return chart({
      title: nameOf(view, node), width: chartWidth("forecasts"), xRange, from: 0, to: 1.05 * Math.max(largest([...past, ...forecast.upper]), 1),
      labels: atEnds(xRange, [`${counted(past.length, "step")} ago`, `${ahead.length} ahead`]),
      marks: (x, y) => [svg("path", { class: "counts", d: blocksPath(edges, past, x, y) }), band(ahead, forecast, x, y)],
    });
  }));
}
