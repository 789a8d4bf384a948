// One matrix for each lag, on a canvas because there may be thousands of cells.

const MOST_LAGS = 12; // more matrices would push the rest of the page out of sight
const MOST_NAMED = 30; // locations; with more, a row is too thin for its name
const SIGNS = { certified: "●", likely: "○", doubtful: "?" };
const TONES = { certified: "--certified", likely: "--likely", doubtful: "--doubt" };

function drawHeatmaps(view, all) {
  const { focus } = chosen;
  const touching = all.filter((link) => link.source === focus || link.target === focus);
  const narrowed = focus != null && view.locations.length > MOST_NAMED;
  const nodes = narrowed ? [...new Set([focus, ...touching.flatMap((l) => [l.source, l.target])])] : [...view.locations.keys()];
  const place = new Map(nodes.map((node, i) => [node, i]));
  const links = all.filter((link) => place.has(link.source) && place.has(link.target));
  const lags = [...new Set(links.map((link) => link.lag))].sort((a, b) => parseInt(a) - parseInt(b));
  const room = lags.length === 1 ? 420 : lags.length === 2 ? 200 : 130; // pixels for each matrix
  // Full colour is the 99th percentile, so that one wild estimate does not wash out the rest.
  const sizes = links.map((link) => Math.abs(link.estimate)).sort((a, b) => a - b);
  const most = sizes[Math.floor(sizes.length * 0.99)] || sizes.at(-1) || 1;
  put("heatmap-note", sentences(`Sources run across and targets down. The fullest shade is an estimate of ${number(most)} or more.`,
    links.some(({ estimate }) => estimate < 0) && "A half-filled cell is negative.",
    nodes.length > MOST_NAMED && "Pick a location to see its neighbours by name.",
    lags.length > MOST_LAGS && `The first ${MOST_LAGS} of ${lags.length} lags are shown.`,
    all.length < view.laggedCount && `Only the strongest ${whole(all.length)} of ${whole(view.laggedCount)} are drawn.`));
  const sign = (verdict) => (nodes.length <= MOST_NAMED ? `${SIGNS[verdict]} ` : "");
  put("heatmap-key", VERDICTS.filter((verdict) => links.some((link) => link.verdict === verdict)).map((verdict) =>
    keyItem(verdict, keyBlock("swatch"), sign(verdict) + verdict + (verdict === "likely" ? ", no guarantee" : ""))),
  keyItem("", keyBlock("swatch"), "no verdict"));
  put("heatmaps", lags.slice(0, MOST_LAGS).map((lag) =>
    html("figure", {}, html("figcaption", {}, `Lag ${lag}`), heatmap(view, nodes, place, links.filter((l) => l.lag === lag), most, room))));
}

function heatmap(view, nodes, place, links, most, room) {
  const named = nodes.length <= MOST_NAMED, style = getComputedStyle(document.body);
  const colour = (name) => style.getPropertyValue(name);
  const cell = named ? Math.max(Math.min(room / nodes.length, 64), 12) : Math.max(room, 280) / nodes.length;
  const edge = named ? 12 + 6.5 * largest(nodes.map((node) => short(nameOf(view, node), 10).length)) : 0;
  const side = Math.ceil(edge + cell * nodes.length), ratio = Math.max(devicePixelRatio, 2);
  const canvas = html("canvas", { width: side * ratio, height: side * ratio, style: `width:${side}px`, role: "img", "aria-label": "Influence matrix" });
  const pen = canvas.getContext("2d"), at = (node) => edge + cell * place.get(node);
  pen.scale(ratio, ratio);
  pen.fillStyle = colour("--page");
  pen.fillRect(edge, edge, side, side);
  Object.assign(pen, { font: "11px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
  const size = Math.max(cell - named, 2);
  for (const { source, target, estimate, verdict } of links) {
    // A link keeps some colour however small it is, and an influence with no verdict stays pale.
    const shade = Math.min(Math.abs(estimate) / most, 1);
    pen.globalAlpha = verdict ? 0.3 + 0.5 * shade : 0.5 * shade;
    pen.fillStyle = colour(TONES[verdict] ?? "--soft");
    pen.fill(new Path2D(`M${at(source)},${at(target)}h${size}${estimate < 0 ? "" : `v${size}`}L${at(source)},${at(target) + size}z`));
    pen.globalAlpha = 1;
    pen.fillStyle = colour("--ink");
    if (verdict && named) pen.fillText(SIGNS[verdict], at(source) + size / 2, at(target) + size / 2);
  }
  pen.fillStyle = colour("--soft");
  for (const node of named ? nodes : []) {
    const name = short(nameOf(view, node), 10);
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
