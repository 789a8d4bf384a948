// The influence graph. Cells of a grid stand where they are on the map.

// Other bare numbers here are lengths in the viewBox or angles in radians, chosen for looks.
const WIDE = 620, HIGH = 420, MARGIN = 44;
const MOST_NODES = 40; // on the ring; more names would overlap
const FEW_NODES = 12; // up to here there is room for large circles and for loops
const FAINTEST = 0.02; // a weaker link that is neither certified nor likely would only be clutter

// The south-west corners, if every name is a cell's such as N35E139, and otherwise null.
function corners(names) {
  const found = names.map((name) => /^([NS])([\d.]+)([EW])([\d.]+)$/.exec(name));
  if (names.length < 2 || !found.every(Boolean)) return null;
  return found.map(([, ns, lat, ew, lon]) => ({ lon: ew === "W" ? -lon : +lon, lat: ns === "S" ? -lat : +lat }));
}

function onMap(cells) {
  const axes = ["lon", "lat"].map((axis) => [...new Set(cells.map((cell) => cell[axis]))].sort((a, b) => a - b));
  const size = Math.min(...axes.flatMap((values) => values.slice(1).map((value, i) => value - values[i])));
  const [[west, east], [south, north]] = axes.map((values) => [values[0], values.at(-1) + size]);
  // A degree of longitude shrinks with the cosine of the latitude.
  const squeeze = Math.cos((((south + north) / 2) * Math.PI) / 180);
  const zoom = Math.min((WIDE - 2 * MARGIN) / ((east - west) * squeeze), (HIGH - 36) / (north - south));
  const x = (lon) => WIDE / 2 + (lon - (west + east) / 2) * zoom * squeeze;
  const y = (lat) => HIGH / 2 - 8 - (lat - (south + north) / 2) * zoom;
  const degrees = (value, sides) => `${+Math.abs(value).toFixed(4)}°${sides[+(value < 0)]}`;
  const ground = [
    cells.map(({ lon, lat }) => svg("rect", { class: "cell", x: x(lon), y: y(lat + size), width: size * zoom * squeeze, height: size * zoom })),
    roundTicks(west, east).map((lon) => svg("text", { x: x(lon), y: y(south) + 14, "text-anchor": "middle" }, degrees(lon, "EW"))),
    roundTicks(south, north).map((lat) => svg("text", { x: x(west) - 6, y: y(lat) + 4, "text-anchor": "end" }, degrees(lat, "NS"))),
  ];
  const places = new Map(cells.map(({ lon, lat }, node) => [node, { x: x(lon + size / 2), y: y(lat + size / 2) }]));
  return { places, ground, radius: Math.max(size * zoom * squeeze * 0.42, 2) };
}

// A ring, in the order of a walk along the links, so that linked locations stand side by side.
function onRing(nodes, links) {
  const order = new Set();
  const visit = (node) => {
    if (order.has(node)) return;
    order.add(node);
    for (const { source, target } of links) if (source === node || target === node) visit(source + target - node);
  };
  // A small ring keeps its order, so that it does not jump about as estimates move.
  if (nodes.length <= FEW_NODES) nodes.forEach((node) => order.add(node));
  nodes.forEach(visit);
  const few = nodes.length <= FEW_NODES, [across, down] = few ? [190, 140] : [215, 170];
  const places = new Map([...order].map((node, i) => {
    const angle = (2 * Math.PI * i) / order.size + (order.size === 2 ? Math.PI : -Math.PI / 2);
    return [node, { x: WIDE / 2 + across * Math.cos(angle), y: HIGH / 2 + (order.size === 3 ? 30 : 0) + down * Math.sin(angle) }];
  }));
  return { places, ground: [], radius: few ? 16 : 7 };
}

function arrow(link, from, to, radius, width, title, inwards) {
  const kind = link.doubtful ? "unsure doubtful" : link.likely ? "unsure likely" : !link.sure ? "unsure" : link.estimate < 0 ? "minus" : "";
  const step = (point, angle, length) => ({ x: point.x + length * Math.cos(angle), y: point.y + length * Math.sin(angle) });
  const text = ({ x, y }) => `${x},${y}`;
  const head = 5 + 1.6 * width;
  let path, tip, back;
  if (link.source === link.target) {
    const out = Math.atan2(from.y - HIGH / 2, from.x - WIDE / 2), reach = 3.8 * radius;
    [tip, back] = [step(from, out + 0.6, radius), out + 0.6];
    path = `M${text(step(from, out - 0.6, radius))}C${[step(from, out - 0.6, reach), step(from, back, reach), step(tip, back, head * 0.8)].map(text).join(" ")}`;
  } else {
    const along = Math.atan2(to.y - from.y, to.x - from.x), length = Math.hypot(to.x - from.x, to.y - from.y);
    // Between neighbours on a crowded ring, an arrow has room only if it bows towards the middle.
    const centre = Math.sin(Math.atan2(HIGH / 2 - from.y, WIDE / 2 - from.x) - along);
    const turn = inwards && length < 70 ? Math.sign(centre) * (link.source < link.target ? 1.3 : 1.15) : 0.28;
    const bend = step(from, along + turn, length / 2 / Math.cos(turn));
    back = along + Math.PI - turn;
    tip = step(to, back, radius + 1);
    path = `M${text(step(from, along + turn, radius))}Q${text(bend)} ${text(step(tip, back, head * 0.8))}`;
  }
  return svg("g", {}, svg("title", {}, title),
    svg("path", { class: `edge ${kind}`, d: path, "stroke-width": link.likely ? Math.max(width, 2.2) : width }), // thinner dots vanish
    svg("polygon", { class: `head ${kind}`, points: [tip, step(tip, back + 0.42, head), step(tip, back - 0.42, head)].map(text).join(" ") }));
}

function drawNetwork(view, all, focus, choose) {
  const cells = corners(view.targets), crowded = cells || view.targets.length > FEW_NODES;
  const visible = all.filter((link) => link.sure || link.likely || Math.abs(link.estimate) >= FAINTEST);
  const between = visible.filter((link) => !crowded || link.source !== link.target);
  const nodes = new Set(view.targets.length <= MOST_NODES || cells ? view.targets.keys() : focus == null ? [] : [focus]);
  // There is room for up to 120 certified or likely arrows. Others only fill the picture up to 20 or 30.
  const room = Math.max(Math.min(between.filter((link) => link.sure || link.likely).length, 120), cells ? 20 : 30);
  const links = between.filter(({ source, target }) => {
    const fits = nodes.size + !nodes.has(source) + !nodes.has(target) <= Math.max(MOST_NODES, nodes.size);
    return fits && nodes.add(source).add(target);
  }).slice(0, room);
  if (!cells && view.targets.length > MOST_NODES) {
    for (const node of nodes) if (node !== focus && !links.some((l) => l.source === node || l.target === node)) nodes.delete(node);
  }
  const { places, ground, radius } = cells ? onMap(cells) : onRing([...nodes], links);
  const strongest = largest(links.map((link) => Math.abs(link.estimate))) || 1;
  const busiest = largest(view.baselines.map(({ estimate }) => estimate)) || 1;

  const edges = links.toReversed().map((link) => arrow(link, places.get(link.source), places.get(link.target),
    cells ? 1 : radius, 0.7 + ((crowded ? 2.3 : 4.3) * Math.abs(link.estimate)) / strongest,
    linkTitle(view, link), !cells));
  const marks = [...places].map(([node, { x: cx, y: cy }]) => {
    const name = view.targets[node], alarm = view.outcomes[node] === "rejected" || view.changeCounts[node] > 0 || failedAt(view, node).length > 0;
    const r = cells ? radius * Math.sqrt(Math.max(view.baselines[node].estimate, 0) / busiest) + 1.5 : radius;
    const kind = `node ${cells ? "map" : ""} ${alarm ? "alarm" : ""} ${node === focus ? "focus" : ""}`;
    const circle = svg("circle", { class: kind, cx, cy, r }, svg("title", {}, `${name}: baseline ${number(view.baselines[node].estimate)}`));
    circle.addEventListener("click", () => choose(node === focus ? null : node));
    const angle = Math.atan2((cy - HIGH / 2) * 1.5, cx - WIDE / 2), away = crowded ? 12 : 56, side = Math.cos(angle);
    const anchor = side > 0.15 ? "start" : side < -0.15 ? "end" : "middle";
    const place = { x: cx + away * side, y: cy + 4 + (away + 3) * Math.sin(angle), "text-anchor": anchor };
    return [circle, !cells && svg("text", { class: "name", ...place }, short(name, 10))];
  });
  put("network-title", cells ? "Who drives whom, on the map" : "Who drives whom");
  put("network-note", "Solid arrows are certified, dashed ones only estimated, and orange ones damp. " +
    (view.likely ? "Dotted purple ones are likely, with no guarantee. " : "") +
    (view.doubtful ? "Dashed amber ones are doubtful. " : "") +
    (cells ? "Circles show baselines. " : "") + "A red ring marks a change, a failed check or a rejected model." +
    (links.length < between.length ? ` These are the strongest ${links.length}; pick a location for its own.` : ""));
  put("network", svg("svg", { viewBox: `0 0 ${WIDE} ${HIGH}`, role: "img", "aria-label": "Influence graph" },
    ground, cells ? [...marks, ...edges] : [...edges, ...marks]));
}
