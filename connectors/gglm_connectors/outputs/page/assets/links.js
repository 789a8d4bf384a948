// The list of links between locations, with each verdict apart.

const VERDICTS = ["certified", "likely", "doubtful"];

// How many influences with no verdict fill a list up to `count`. Among many, the largest are only noise.
const fillers = (view, links, count) => (view.locations.length <= RING || chosen.focus != null ? Math.max(count - links.length, 0) : 0);

function linkRow(view, link, axis, mixed) {
  return html("div", { class: `link ${link.verdict}` },
    html("b", {}, linkName(view, link), mixed && html("small", {}, ` ${link.verdict}`)), sizeInWords(link),
    html("p", {}, link.verdict && linkInWords(view, link)), intervalBar(link, axis));
}

// Links with the same reason stand together, under it.
function underReasons(view, links, axis, mixed) {
  return [...new Set(links.map(({ why }) => why))].map((why) => [
    why && html("p", { class: "why" }, why),
    links.filter((link) => link.why === why).map((link) => linkRow(view, link, axis, mixed)),
  ]);
}

function drawLinks(view, links, own, others) {
  const [certified, likely, doubtful] = VERDICTS.map((verdict) => links.filter((link) => link.verdict === verdict));
  // About this many rows stand beside the picture. Certified links get most of them.
  const room = onPhone() ? 7 : 10, sure = Math.min(certified.length, room - 2 * (likely.length > 0) - (doubtful.length > 0));
  const rest = Math.max(room - sure - 1, 2), maybe = Math.min(likely.length, doubtful.length ? Math.ceil(rest / 2) : rest);
  const groups = [
    { kind: "certified", title: "Certified", meaning: "by the bound nearest to 0", all: certified, usual: sure },
    { kind: "likely", title: "Likely", meaning: "not proved", all: likely, usual: maybe },
    { kind: "doubtful", title: "Doubtful", meaning: "may have other causes", all: doubtful, usual: Math.min(rest - maybe, onPhone() ? 3 : 6) },
    { kind: "own", title: "Self-links", meaning: "within one location", all: own, usual: chosen.focus == null ? 0 : 2 },
    { kind: "other", title: "No verdict", meaning: "their bounds allow 0", all: others, usual: fillers(view, links, 4) },
  ].filter(({ all }) => all.length).map((group) => ({ ...group, ...firstRows(group.kind, group.all, group.usual) }));
  // An uncertain estimate that would dwarf the certified ones has no say in the scale.
  const shown = groups.flatMap(({ rows }) => rows), most = 2 * largest(certified.map(({ estimate }) => Math.abs(estimate))) || Infinity;
  const axis = barAxis(shown.filter(({ estimate }) => Math.abs(estimate) <= most));
  // A large model's page does not hold all that it counts.
  const total = (tally) => tally.certified + tally.likely + tally.doubtful;
  const counts = { ...view.between, own: total(view.within), other: view.pairs - total(view.between) };
  const isCut = (kind) => (kind === "other" ? view.others.source.length < counts.other : view.links.length < total(view.between) + counts.own);
  const count = ({ kind, all }) => (chosen.focus == null ? whole(counts[kind]) : whole(all.length) + (isCut(kind) ? " or more" : ""));
  put("links-title", chosen.focus == null ? "Links" : `Links to and from ${nameOf(view, chosen.focus)}`);
  put("links", groups.map((group) => html("div", { class: `group ${group.kind}` },
    html("div", { class: "head-row" }, html("h3", {}, `${group.title}: ${count(group)} `, html("small", {}, group.meaning)), group.buttons),
    underReasons(view, group.rows, axis, group.kind === "own"))));
  put("links-note", !shown.length ? "None between locations has a verdict."
    : sentences("Extra events at the target for each event at the source, with bounds.", view.hasStates && "An event is a step spent in that state."));
  if (shown.length) byId("links").append(html("p", {}, sentences(
    `Bars run from ${number(axis.from, Math.floor)} to ${number(axis.to, Math.ceil)}.`,
    byId("links").querySelector(".cut") && CUT_NOTE, outsideNote(shown),
    shown.some(({ verdict }) => verdict) && "Delays and shares are estimates.")));
}
