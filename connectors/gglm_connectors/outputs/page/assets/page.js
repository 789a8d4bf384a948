// Puts the page together, from views in the file or from the server.

const stored = JSON.parse(byId("data").textContent);
const [streamMenu, focusMenu] = ["stream", "focus"].map(byId);
let shown = null, shownText = null, shownWidth = null;

function setMenu(menu, options) {
  const key = JSON.stringify(options), before = menu.value;
  if (menu.dataset.key === key) return; // rebuilding would close an open menu
  menu.dataset.key = key;
  menu.replaceChildren(...options.map(([value, text]) => html("option", { value }, text)));
  if (options.some(([value]) => value === before)) menu.value = before;
}

function setStreams(options) {
  setMenu(streamMenu, options);
  byId("streams").hidden = options.length < 2;
}

const asRows = (columns) => columns.source.map((_, i) => Object.fromEntries(Object.entries(columns).map(([key, values]) => [key, values[i]])));
const showProblems = (texts) => put("problems", texts.map((text) => html("p", {}, typeset(text))));

// The fit and the checks go where they leave the two columns most nearly equal.
function balanceColumns() {
  const columns = [...document.querySelectorAll(".column")], cards = ["fit-card", "checks-card"].map(byId);
  byId("main").classList.add("measuring");
  const [links, network, fit, checks] = ["links-card", "network-card", "fit-card", "checks-card"].map((id) => byId(id).offsetHeight);
  byId("main").classList.remove("measuring");
  const excess = (sides) => Math.abs(links - network + (sides[0] ? -fit : fit) + (sides[1] ? -checks : checks));
  // Cards move only for a clear gain, or they would jump about on the live page.
  const now = cards.map((card) => columns.indexOf(card.parentNode));
  const [best] = [[0, 1], [1, 0], [0, 0], [1, 1]].sort((a, b) => excess(a) - excess(b));
  if (excess(best) + 150 < excess(now)) cards.forEach((card, i) => columns[best[i]].append(card));
}

function redraw() {
  const view = shown;
  if (!view) return;
  if (chosen.focus >= view.locations.length) chosen.focus = null;
  setMenu(focusMenu, [["", "all"], ...view.locations.map(({ name }, node) => [String(node), name])]);
  focusMenu.value = chosen.focus ?? "";
  // An influence's place is that of its history.
  const all = [...view.links, ...asRows(view.others)].map((link, place) => ({ ...link, place }));
  const isWithin = ({ source, target }) => Math.floor(source / view.channels) === Math.floor(target / view.channels);
  const near = all.filter(({ source, target }) => [null, source, target].includes(chosen.focus)), nodes = byUrgency(view);
  const links = near.filter((link) => link.verdict && !isWithin(link)), own = near.filter(isWithin), others = near.filter(({ verdict }) => !verdict);

  byId("main").hidden = false;
  showProblems(view.problems);
  drawAbout(view);
  drawAnswer(view, all.filter((link) => !isWithin(link)));
  drawTrust(view);
  drawLinks(view, links, own, others);
  drawChecks(view);
  drawLocations(view, nodes);
  put("notes", [...view.about.chosen, ...view.notes].map((text) => html("p", {}, typeset(text))));
  // Pictures come last, since the text above can bring a scroll bar, which takes from their width.
  shownWidth = byId("main").clientWidth;
  drawNetwork(view, links, own);
  drawFit(view, nodes);
  balanceColumns();
  drawHistory(view, links, own, others);
  if (byId("forecasts-card").open) drawForecasts(view, nodes);
  if (byId("heatmap-card").open) drawHeatmaps(view, asRows(view.lagged));
}

async function refresh() {
  if (stored) return (shown = stored[streamMenu.selectedIndex]), redraw();
  const asked = streamMenu.value;
  let text, view;
  try {
    text = await (await fetch("_view.json" + (asked ? `?${new URLSearchParams({ stream: asked })}` : ""))).text();
    view = JSON.parse(text);
  } catch {
    const problem = "The daemon does not answer. What you see may be out of date.";
    shownText = null;
    if (shown) shown.problems = [problem];
    return showProblems([problem]);
  }
  // Drawing the same again would only drop the reader's selection.
  if (asked !== streamMenu.value || text === shownText) return;
  [shown, shownText] = [view.error ? null : view, text];
  setStreams(view.streams.map((name) => [name, name]));
  if (shown) return redraw();
  byId("main").hidden = true;
  showProblems([]);
  put("about", "Waiting for the first bounds…");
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

streamMenu.addEventListener("change", () => { Object.assign(chosen, { focus: null, rows: {} }); refresh(); });
focusMenu.addEventListener("change", () => choose({ focus: focusMenu.value === "" ? null : +focusMenu.value }));
for (const card of document.querySelectorAll("details")) card.addEventListener("toggle", redraw);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw); // a canvas keeps its colours
new ResizeObserver(() => byId("main").clientWidth !== shownWidth && requestAnimationFrame(redraw)).observe(byId("main"));
if (stored) {
  setStreams(stored.map((view, index) => [String(index), view.stream]));
  refresh();
} else keepFresh();
