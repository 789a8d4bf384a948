// Puts the page together, from views in the file or from the server.

const stored = JSON.parse(document.getElementById("data").textContent);
const [streamMenu, focusMenu] = ["stream", "focus"].map((id) => document.getElementById(id));
// These keep the page to a few screens. The rest is reached by picking a location.
const ROWS = 14, LINK_CHARTS = 7, FORECAST_CHARTS = 8;
let shown = null;

const linkName = (view, link) => `${view.targets[link.source]} → ${view.targets[link.target]}`;
const linkTitle = (view, link) => `${linkName(view, link)}: ${number(link.estimate)} (${bounds(link)})` + (link.why ? `. ${link.why}` : "");
const failedAt = (view, node) => view.failedChecks.filter(({ target }) => target === node).map(({ finding }) => finding);
// Nothing is green while there is any doubt.
const good = (view) => (view.inDoubt ? "" : "good");
const sum = (values) => values.reduce((total, value) => total + value, 0);
const table = (heads, rows) => html("table", {}, html("tr", {}, heads.map((head) => html("th", {}, head))), rows);

function setMenu(menu, options) {
  const key = JSON.stringify(options), before = menu.value;
  if (menu.dataset.key === key) return; // rebuilding would close an open menu
  menu.dataset.key = key;
  menu.replaceChildren(...options.map(([value, text]) => html("option", { value }, text)));
  if (options.some(([value]) => value === before)) menu.value = before;
}

function drawTiles(view) {
  const tile = (label, value, detail, mood = "") => html("div", { class: `tile ${mood}` }, label, html("b", {}, value), detail);
  const { estimate, lower, upper } = view.radius, last = view.changes.at(-1);
  const [verdict, mood] = view.radiusInDoubt ? ["In doubt", "warn"] : lower >= 1 ? ["Running away", "bad"] : lower >= 0.9 ? ["Near critical", "bad"]
    : upper != null && upper < 1 ? ["Stable", good(view)] : ["Not yet certain", "warn"];
  const changed = last && last.step > view.regimeStart;
  const [model, modelMood] = view.status === "rejected" ? ["Rejected", "bad"] : view.status === "warming_up" ? ["Warming up", "warn"]
    : view.failedChecks.length ? ["Check failed", "bad"] : changed ? ["Changed", "bad"]
    : !view.checked ? ["Unchecked", "warn"] : view.inDoubt ? ["In doubt", "warn"] : ["Not rejected", "good"];
  const others = ["likely", "doubtful"].filter((word) => view[word]).map((word) => `${whole(view[word])} ${word}`).join(" and ");
  put("tiles",
    tile("Certified links", `${whole(view.certified)} of ${whole(view.linkCount)}`,
      (others && `and ${others}, `) + `after ${whole(view.steps)} steps`),
    tile("Spectral radius; 1 is runaway", verdict, `${number(estimate)}, within ${bounds(view.radius)}`, mood),
    tile("Model", model, last ? `last change: ${short(view.targets[last.target], 24)}, by step ${whole(last.step)}` : "no change detected", modelMood),
    tile("Bursts", whole(sum(view.bursts)), "with a chance below 1 in a million"));
}

function drawLinks(view, links) {
  const top = links.slice(0, ROWS), typical = largest(top.map((link) => Math.abs(link.estimate)));
  // The bars' axis ends at three times the largest estimate, so that one wide interval does not shrink the others.
  const to = Math.min(largest(top.map((link) => link.upper ?? Infinity)), 3 * typical) || 1;
  const from = -Math.min(largest(top.map((link) => -(link.lower ?? -Infinity))), 3 * typical);
  put("links-note", view.likely ? view.likelyMeaning : "");
  put("links", table(["link", "", "estimate", "bounds", "certified"], top.map((link) =>
    html("tr", { class: link.sure ? "" : "unsure" },
      html("td", { title: linkName(view, link) }, linkName(view, link)), html("td", {}, intervalBar(link, from, to)),
      html("td", {}, number(link.estimate)), html("td", {}, bounds(link)),
      html("td", { class: link.sure ? good(view) : link.likely ? "likely" : "warn", title: link.why ?? "" }, link.word ?? "")))));
}

function drawLocations(view, nodes) {
  const alarms = (node) => [
    view.outcomes[node] !== "ok" && view.outcomes[node].replace("_", " "),
    view.changeCounts[node] && `changed ${view.changeCounts[node]}×`,
    ...failedAt(view, node),
  ].filter(Boolean).join(", ");
  put("locations-note", "The branching ratio sums all influences on a location; the red line is 1." +
    (nodes.length > ROWS ? ` These are the ${ROWS} of ${whole(nodes.length)} that most need a look.` : ""),
    view.baselineMeaning.map((text) => ` ${text}`));
  put("locations", table(["location", "baseline", "branching", "bounds", "bursts", ""], nodes.slice(0, ROWS).map((node) =>
    html("tr", {}, html("td", { title: view.targets[node] }, view.targets[node]),
      html("td", { title: bounds(view.baselines[node]) }, number(view.baselines[node].estimate)),
      html("td", {}, intervalBar(view.branching[node], 0, 1.5, 1)), html("td", {}, bounds(view.branching[node])),
      html("td", {}, whole(view.bursts[node])), html("td", { class: "warn" }, alarms(node))))));
}

function drawHistory(view, links) {
  const changesAt = (target) => view.changes.filter((change) => target == null || change.target === target).map(({ step }) => step);
  put("history-note", "The line is the estimate and the band its bounds." + (view.changes.length ? " Dotted lines are changes." : ""));
  put("history", historyChart(view, "Spectral radius", view.radiusHistory, changesAt(null), 1),
    links.filter((link) => view.linkHistories[link.rank]).slice(0, LINK_CHARTS)
      .map((link) => historyChart(view, linkName(view, link), view.linkHistories[link.rank], changesAt(link.target))));
}

function draw(view) {
  shown = view;
  setMenu(focusMenu, [["", "all"], ...view.targets.map((name, node) => [String(node), name])]);
  const focus = focusMenu.value === "" ? null : +focusMenu.value;
  const links = view.links.map(linkOf).filter((link) => focus == null || link.source === focus || link.target === focus);
  // The weights only set an order: the chosen location, rejected ones, changed ones, those with
  // a failed check, and then by branching ratio.
  const failing = new Set(view.failedChecks.map(({ target }) => target));
  const urgency = (node) => 1e9 * (node === focus) + 1e6 * (view.outcomes[node] === "rejected") + 1e3 * view.changeCounts[node] + 1e2 * failing.has(node) + (view.branching[node].lower ?? 0) + view.branching[node].estimate / 100;
  const nodes = [...view.targets.keys()];
  if (nodes.length > 6) nodes.sort((a, b) => urgency(b) - urgency(a)); // a short list keeps its order

  document.title = `${view.stream} · gglm`;
  document.getElementById("main").hidden = false;
  put("state", view.headline);
  put("problems", view.problems.map((text) => html("p", {}, text)));
  put("notes", view.notes.map((text) => html("p", {}, text)));
  drawTiles(view);
  drawNetwork(view, links, focus, (node) => { focusMenu.value = node ?? ""; draw(shown); });
  drawLinks(view, links);
  drawHistory(view, links);
  drawHeatmaps(view, focus);
  drawLocations(view, nodes);
  put("forecasts", nodes.slice(0, FORECAST_CHARTS).map((node) => forecastChart(view, node)));
}

async function refresh() {
  if (stored) return draw(stored[streamMenu.selectedIndex]);
  const asked = streamMenu.value;
  let view;
  try {
    view = await (await fetch("_view.json" + (asked ? `?${new URLSearchParams({ stream: asked })}` : ""))).json();
  } catch {
    return put("problems", html("p", {}, "The daemon does not answer. What you see may be out of date."));
  }
  if (asked !== streamMenu.value) return;
  setMenu(streamMenu, view.streams.map((name) => [name, name]));
  if (view.error) {
    document.getElementById("main").hidden = true;
    put("state", "Waiting for the first bounds…");
  } else draw(view);
}

async function keepFresh() {
  const start = performance.now();
  try {
    if (!document.hidden) await refresh();
  } finally {
    // A large model is asked for less often, so that watching does not slow the daemon.
    setTimeout(keepFresh, Math.max(1000, 10 * (performance.now() - start)));
  }
}

streamMenu.addEventListener("change", () => { focusMenu.value = ""; refresh(); });
focusMenu.addEventListener("change", () => shown && draw(shown));
if (stored) {
  setMenu(streamMenu, stored.map((view, index) => [String(index), view.stream]));
  refresh();
} else keepFresh();
