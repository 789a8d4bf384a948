// The picture of the links between locations. An arrow's width is what is sure of its size.

const RING = 12; // up to so many locations, all are drawn
const MOST_ARROWS = 60;

const toggleFocus = (node) => choose({ focus: node === chosen.focus ? null : node });

// From a box's centre towards a point, until just outside the box.
function leave(box, towards) {
  const dx = towards.x - box.x, dy = towards.y - box.y;
  const share = Math.min((box.w + 2) / Math.abs(dx), (box.h + 2) / Math.abs(dy));
  return { x: box.x + share * dx, y: box.y + share * dy };
}

function arrow(view, link, from, to, width, bow) {
  const step = (point, angle, length) => ({ x: point.x + length * Math.cos(angle), y: point.y + length * Math.sin(angle) });
  const text = ({ x, y }) => `${x.toFixed(1)},${y.toFixed(1)}`;
  const along = Math.atan2(to.y - from.y, to.x - from.x), length = Math.hypot(to.x - from.x, to.y - from.y);
  const bend = step({ x: (from.x + to.x) / 2, y: (from.y + to.y) / 2 }, along + Math.PI / 2, bow);
  const edge = leave(to, bend), back = Math.atan2(bend.y - edge.y, bend.x - edge.x), tip = step(edge, back, link.damps ? 5 : 0);
  const head = Math.min(7 + 1.5 * width, 0.7 * length);
  // A link that damps ends in a bar, and one that excites in a point.
  const damps = link.damps, across = [1, -1].map((way) => step(tip, back + (way * Math.PI) / 2, 0.65 * head));
  const corners = damps ? [...across, ...across.toReversed().map((point) => step(point, back, 3))]
    : [tip, step(tip, back + 0.42, head), step(tip, back - 0.42, head)];
  return svg("g", { class: link.verdict }, svg("title", {}, linkTitle(view, link)),
    svg("path", { class: "edge", "stroke-width": width, d: `M${text(leave(from, bend))}Q${text(bend)} ${text(step(tip, back, damps ? 2 + width / 2 : head * 0.85))}` }),
    svg("polygon", { class: "head", points: corners.map(text).join(" ") }));
}

// The first links, for as long as their ends fit.
function fitting(links, room) {
  const nodes = new Set(chosen.focus == null ? [] : [chosen.focus]), drawn = [];
  for (const link of links.slice(0, MOST_ARROWS)) {
    if (nodes.size + !nodes.has(link.source) + !nodes.has(link.target) > room) break;
    nodes.add(link.source).add(link.target);
    drawn.push(link);
  }
  return { drawn, linked: [...nodes] };
}

function asDiagram(view, drawn, linked, width, most) {
  const all = view.locations.length <= RING, nodes = all ? [...view.locations.keys()] : linked.toSorted((a, b) => a - b);
  const boxes = new Map(nodes.map((node) => [node, nameBox(nameOf(view, node), onPhone() ? 10 : nodes.length <= 6 ? 24 : 16)]));
  const height = !nodes.length ? 0 : Math.min(nodes.length <= 2 ? 120 : 200 + 24 * nodes.length, most, all ? width : most);
  // Neighbours on the ring are joined where they can be. Certified links seldom come and go.
  const sure = drawn.filter(({ verdict }) => verdict === "certified").map(({ source, target }) => [boxes.get(source), boxes.get(target)]);
  if (all || nodes.length <= 3) onRing(clusters([...boxes.values()], sure).flat(), width, height);
  else onGridOnce([...boxes.values()], drawn.map(({ source, target }) => [boxes.get(source), boxes.get(target)]), width, height);
  return { height, ground: [], boxes, ends: boxes };
}

function drawNetwork(view, links, own) {
  const cells = corners(view);
  byId("network-card").hidden = !links.length && !cells;
  if (byId("network-card").hidden) return;
  const width = byId("network").clientWidth, most = onPhone() ? 460 : 540;
  const has = (verdict, some) => some.some((link) => link.verdict === verdict);
  // On a map, where a place follows itself is an answer too. Elsewhere the list says it better.
  const possible = cells ? [...links, ...own] : links, withDoubtful = chosen.doubtfulArrows ?? possible.every(({ verdict }) => verdict === "doubtful");
  const wanted = links.filter(({ verdict }) => withDoubtful || verdict !== "doubtful");
  const loops = cells ? own.filter(({ verdict }) => verdict !== "doubtful" || (withDoubtful && !links.length)) : [];
  const longest = largest(view.locations.map(({ name }) => Math.min(name.length, onPhone() ? 10 : 16)));
  const room = Math.max(Math.floor((width * most) / (72 * (LETTER * longest + 110))), RING);
  const { drawn, linked } = fitting(wanted, room);
  const { height, ground, boxes, ends, partial, radius } = cells ? onMap(view, cells, [...new Set([...linked, ...loops.slice(0, room).map(({ target }) => target)])], width, most) : asDiagram(view, drawn, linked, width, most);

  const surest = largest(drawn.filter(({ verdict }) => verdict === "certified").map(sureSize));
  const arrows = drawn.toReversed().map((link) => {
    const mutual = drawn.some(({ source, target }) => source === link.target && target === link.source);
    const thickness = link.verdict === "certified" ? 1.2 + (5.3 * sureSize(link)) / surest : link.verdict === "likely" ? 2 : 1.2;
    const from = ends.get(link.source), to = ends.get(link.target);
    // Between small neighbouring cells, an arrow has room only if it bows.
    return arrow(view, link, from, to, thickness, mutual || Math.hypot(to.x - from.x, to.y - from.y) < 36 ? 18 : 0);
  });
  const rings = loops.map((link) => svg("g", { class: `loop ${link.verdict}` },
    svg("circle", { class: "edge", cx: ends.get(link.target).x, cy: ends.get(link.target).y, r: radius, "stroke-width": link.verdict === "doubtful" ? 1.2 : 2.4 })));
  const names = [...boxes].map(([node, { x, y, w, h, text }]) =>
    svg("g", { class: `node ${node === chosen.focus ? "focus" : [...drawn, ...loops].some(({ source, target }) => source === node || target === node) ? "" : "alone"}`, click: () => toggleFocus(node) },
      svg("title", {}, nameOf(view, node)), svg("rect", { x: x - w, y: y - h, width: 2 * w, height: 2 * h, rx: h }),
      svg("text", { x, y: y + 4, "text-anchor": "middle" }, text)));
  const box = (checked, change) => Object.assign(html("input", { type: "checkbox", change }), { checked });
  put("network-key",
    has("certified", [...drawn, ...loops]) && keyItem("certified", keyLine("edge", 4), "certified"),
    has("likely", [...drawn, ...loops]) && keyItem("likely", keyLine("edge", 2), "likely, no guarantee"),
    has("doubtful", possible) && html("label", {}, box(withDoubtful, () => choose({ doubtfulArrows: !withDoubtful })), keyItem("doubtful", keyLine("edge", 1.2), "doubtful")),
    (partial || (cells && chosen.wholeMap)) && html("label", {}, box(chosen.wholeMap, () => choose({ wholeMap: !chosen.wholeMap })), "whole map"));
  put("network", svg("svg", { width, height, role: "img", "aria-label": "The links of the list, as arrows" }, ground, rings, arrows, names));
  put("network-note", sentences(
    !wanted.length && "There is no link between locations to draw.",
    loops.length > 0 && "A ring is a cell's link to itself.",
    drawn.length < wanted.length && `These are the list's first ${drawn.length} of ${whole(wanted.length)}.`,
    has("certified", drawn) && "The wider an arrow, the further its bounds are from 0.",
    drawn.some(({ damps }) => damps) && "One that ends in a bar damps its target.",
    cells && "The stronger a cell's shade, the more events it has. Its name is its south-west corner.",
    boxes.size > 0 && (chosen.focus == null ? "Pick a location to see its own links." : "Pick it again to see all links.")));
}
