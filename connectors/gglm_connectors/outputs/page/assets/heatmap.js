// One matrix for each lag, on a canvas because there may be a quarter of a million cells.

const MOST_LAGS = 12; // more matrices would push the rest of the page out of sight
const MOST_NAMED = 30; // locations; with more, a row is too thin for its name

function drawHeatmaps(view, focus) {
  const all = view.lagged.map(linkOf);
  const touching = all.filter((link) => link.source === focus || link.target === focus);
  const narrowed = focus != null && view.targets.length > MOST_NAMED;
  const nodes = narrowed ? [...new Set([focus, ...touching.flatMap((l) => [l.source, l.target])])] : [...view.targets.keys()];
  const place = new Map(nodes.map((node, i) => [node, i]));
  const links = all.filter((link) => place.has(link.source) && place.has(link.target));
  const lags = [...new Set(links.map((link) => link.lag))].sort((a, b) => parseInt(a) - parseInt(b));
  const room = lags.length === 1 ? 420 : lags.length === 2 ? 200 : 130; // pixels for each matrix
  // Full colour is the 99th percentile, so that one wild estimate does not wash out the rest.
  const sizes = links.map((link) => Math.abs(link.estimate)).sort((a, b) => a - b);
  const most = sizes[Math.floor(sizes.length * 0.99)] || sizes.at(-1) || 1;
  put("heatmap-note", `Sources run across and targets down. Full colour is ${number(most)} or more, and orange is negative.` +
    (nodes.length <= MOST_NAMED ? " A dot marks a certified influence" + (view.doubtful ? ", and a question mark a doubtful one." : ".") +
      (view.likely ? " A ring marks a likely one, with no guarantee." : "") : " Pick a location to see its neighbours by name.") +
    (lags.length > MOST_LAGS ? ` The first ${MOST_LAGS} of ${lags.length} lags are shown.` : ""));
  put("heatmaps", lags.slice(0, MOST_LAGS).map((lag) =>
    html("figure", {}, html("figcaption", {}, `Lag ${lag}`), heatmap(view, nodes, place, links.filter((l) => l.lag === lag), most, room))));
}

function heatmap(view, nodes, place, links, most, room) {
  const named = nodes.length <= MOST_NAMED, style = getComputedStyle(document.body);
  const colour = (name) => style.getPropertyValue(name);
  const cell = named ? Math.max(Math.min(room / nodes.length, 64), 12) : Math.max(room, 280) / nodes.length;
  const edge = named ? 12 + 6.5 * largest(nodes.map((node) => short(view.targets[node], 10).length)) : 0;
  const side = Math.ceil(edge + cell * nodes.length), ratio = Math.max(devicePixelRatio, 2);
  const canvas = html("canvas", { width: side * ratio, height: side * ratio, style: `width:${side}px`, role: "img", "aria-label": "Influence matrix" });
  const pen = canvas.getContext("2d"), at = (node) => edge + cell * place.get(node);
  pen.scale(ratio, ratio);
  pen.fillStyle = colour("--page");
  pen.fillRect(edge, edge, side, side);
  Object.assign(pen, { font: "11px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
  for (const { source, target, estimate, sure, likely, doubtful } of links) {
    pen.globalAlpha = Math.min(Math.abs(estimate) / most, 1);
    pen.fillStyle = colour(estimate < 0 ? "--minus" : "--main");
    pen.fillRect(at(source), at(target), Math.max(cell - named, 2), Math.max(cell - named, 2));
    pen.globalAlpha = 1;
    pen.fillStyle = colour("--ink");
    if (sure && named) pen.fillRect(at(source) + cell / 2 - 2, at(target) + cell / 2 - 2, 3, 3);
    if (likely && named) {
      pen.strokeStyle = pen.fillStyle;
      pen.beginPath();
      pen.arc(at(source) + (cell - 1) / 2, at(target) + (cell - 1) / 2, 3.5, 0, 2 * Math.PI);
      pen.stroke();
    }
    if (doubtful && named) pen.fillText("?", at(source) + cell / 2, at(target) + cell / 2);
  }
  pen.fillStyle = colour("--soft");
  for (const node of named ? nodes : []) {
    const name = short(view.targets[node], 10);
    pen.textAlign = "right";
    pen.fillText(name, edge - 5, at(node) + cell / 2, edge - 5);
    pen.save();
    pen.rotate(-Math.PI / 2);
    pen.textAlign = "left";
    pen.fillText(name, 5 - edge, at(node) + cell / 2, edge - 5);
    pen.restore();
  }
  canvas.addEventListener("mousemove", ({ offsetX, offsetY }) => {
    const [source, target] = [offsetX, offsetY].map((p) => nodes[Math.floor(((p * side) / canvas.clientWidth - edge) / cell)]);
    const link = links.find((l) => l.source === source && l.target === target);
    canvas.title = link ? linkTitle(view, link) : "";
  });
  return canvas;
}
