// Locations that are cells of a grid, such as N35E139, stand where they are on the map.

const NAMED_CELLS = 4; // the busiest have their names even without a link
const FEWEST_CELLS = 7; // across a map that has closed in on its links

// The south-west corners, if every name is a cell's, and otherwise null.
function corners(view) {
  const found = view.locations.map(({ name }) => /^([NS])(\d+(?:\.\d+)?)([EW])(\d+(?:\.\d+)?)$/.exec(name));
  if (found.length < 2 || !found.every(Boolean)) return null;
  return found.map(([, ns, lat, ew, lon]) => ({ lon: ew === "W" ? -lon : +lon, lat: ns === "S" ? -lat : +lat }));
}

function cellSize(cells) {
  const gaps = ["lon", "lat"].flatMap((axis) => {
    const values = [...new Set(cells.map((cell) => cell[axis]))].sort((a, b) => a - b);
    return values.slice(1).map((value, i) => value - values[i]);
  });
  return gaps.length ? Math.min(...gaps) : 1;
}

// The degrees to show along one axis: those of `wanted`, and some around them.
function extent(cells, wanted, axis, size) {
  const [all, own] = [cells, wanted].map((some) => some.map((cell) => cell[axis]));
  const from = Math.min(...own), to = Math.max(...own) + size;
  const spare = size * Math.max(Math.ceil((FEWEST_CELLS - (to - from) / size) / 2), 1);
  return [Math.max(from - spare, Math.min(...all)), Math.min(to + spare, Math.max(...all) + size)];
}

// Each name takes the nearest free place around its cell. One that finds none is left out.
function nameCells(view, nodes, spots, linked, width, height) {
  const taken = linked.map((node) => spots.get(node)), boxes = new Map();
  for (const node of nodes) {
    const spot = spots.get(node), box = { ...nameBox(nameOf(view, node), 16), h: 9 };
    const around = [0, 1, 2, 3].flatMap((ring) => [[1, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [-1, -1], [1, -1], [-1, 1]]
      .map(([dx, dy]) => ({ ...box, x: spot.x + dx * (spot.w + box.w + 3 + 22 * ring), y: spot.y + dy * (spot.h + box.h + 3 + 20 * ring) })));
    const free = around.slice(0, linked.includes(node) ? Infinity : 8).find((place) =>
      place.x > place.w && place.x < width - place.w && place.y > place.h && place.y < height - 28 && !taken.some((other) => overlap(place, other, 2)));
    if (free) taken.push(free, spot), boxes.set(node, free);
  }
  return boxes;
}

function onMap(view, cells, linked, width, most) {
  const size = cellSize(cells), close = linked.length > 0 && !chosen.wholeMap;
  const [[west, east], [south, north]] = ["lon", "lat"].map((axis) => extent(cells, close ? linked.map((node) => cells[node]) : cells, axis, size));
  // A degree of longitude shrinks with the cosine of the latitude.
  const squeeze = Math.cos((((south + north) / 2) * Math.PI) / 180);
  const zoom = Math.min((width - 44) / ((east - west) * squeeze), (most - 24) / (north - south), 90 / size);
  const height = Math.ceil((north - south) * zoom) + 24;
  const x = (lon) => width / 2 + 20 + (lon - (west + east) / 2) * zoom * squeeze, y = (lat) => 6 + (north - lat) * zoom;
  const spots = new Map(cells.map(({ lon, lat }, node) =>
    [node, { x: x(lon + size / 2), y: y(lat + size / 2), w: (size * zoom * squeeze) / 2, h: (size * zoom) / 2 }]));
  const within = (value, from, to) => value + size / 2 > from && value + size / 2 < to;
  const inView = [...cells.keys()].filter((node) => within(cells[node].lon, west, east) && within(cells[node].lat, south, north));
  const rectangle = (node) => { const { x, y, w, h } = spots.get(node); return { x: x - w, y: y - h, width: 2 * w, height: 2 * h }; };
  const mean = (node) => view.locations[node].mean, busiest = largest([...cells.keys()].map(mean)) || 1;
  const busy = inView.toSorted((a, b) => mean(b) - mean(a)).slice(0, NAMED_CELLS);
  const boxes = nameCells(view, new Set([...linked, ...busy]), spots, linked, width, height);
  const degrees = (value, sides) => `${+Math.abs(value).toFixed(4)}°${sides[+(value < 0)]}`;
  const ground = [
    inView.map((node) => svg("rect", { class: "cell", ...rectangle(node), "fill-opacity": 0.06 + 0.32 * Math.sqrt(mean(node) / busiest), click: () => toggleFocus(node) },
      svg("title", {}, `${nameOf(view, node)}: ${number(mean(node))} events a step`))),
    [...new Set([...linked, ...boxes.keys()])].map((node) => svg("rect", { class: "outline", ...rectangle(node), opacity: linked.includes(node) ? 0.8 : 0.25 })),
    [...boxes].map(([node, box]) => {
      const spot = spots.get(node), edge = { x1: clamp(box.x, spot.x - spot.w, spot.x + spot.w), y1: clamp(box.y, spot.y - spot.h, spot.y + spot.h) };
      return svg("line", { class: "leader", ...edge, x2: box.x, y2: box.y });
    }),
    roundTicks(west, east).map((lon) => svg("text", { x: Math.min(x(lon), width - 20), y: y(south) + 14, "text-anchor": "middle" }, degrees(lon, "EW"))),
    roundTicks(south, north).map((lat) => svg("text", { x: x(west) - 5, y: y(lat) + 4, "text-anchor": "end" }, degrees(lat, "NS"))),
  ];
  // Arrows run nearly from centre to centre, so that one between neighbours has room.
  const ends = new Map([...spots].map(([node, { x, y, w, h }]) => [node, { x, y, w: w / 3 - 2, h: h / 3 - 2 }]));
  return { height, ground, boxes, ends, radius: clamp(0.32 * size * zoom * squeeze, 3, 14), partial: inView.length < cells.length };
}
