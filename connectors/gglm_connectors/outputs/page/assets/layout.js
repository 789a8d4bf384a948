// Where named boxes stand in a picture. A box has a centre x, y and half sizes w, h, in pixels.

const LETTER = 7.2; // a little more than a letter's usual width

function nameBox(name, most) {
  const text = short(name, most);
  return { text, w: 8 + (LETTER * [...text].length) / 2, h: 11 };
}

const overlap = (a, b, gap) => Math.abs(a.x - b.x) < a.w + b.w + gap && Math.abs(a.y - b.y) < a.h + b.h + gap;

// Few boxes stand on a ring, in the order given.
function onRing(boxes, width, height) {
  const across = Math.min(width / 2 - largest(boxes.map(({ w }) => w)) - 4, 0.62 * height), down = height / 2 - 20;
  boxes.forEach((box, i) => {
    const angle = (2 * Math.PI * i) / boxes.length + (boxes.length === 2 ? Math.PI : -Math.PI / 2);
    box.x = width / 2 + across * Math.cos(angle);
    box.y = height / 2 + down * (boxes.length === 3 ? 1.3 * Math.sin(angle) + 0.3 : Math.sin(angle));
  });
}

// The sets of boxes that links join, largest first. Each is in the order of a walk along its links.
function clusters(boxes, pairs) {
  const near = new Map(boxes.map((box) => [box, []])), seen = new Set();
  for (const [a, b] of pairs) near.get(a).push(b), near.get(b).push(a);
  const walk = (box) => (seen.has(box) ? [] : [seen.add(box) && box, ...near.get(box).flatMap(walk)]);
  return boxes.map(walk).filter((cluster) => cluster.length).sort((a, b) => b.length - a.length);
}

// Boxes take the cells of a staggered grid, so none can overlap. Then they swap cells while that makes
// the arrows shorter, and keeps them from crossing each other or passing under a box.
function onGrid(boxes, pairs, width, height) {
  const wide = 2 * largest(boxes.map(({ w }) => w)), side = Math.sqrt((width * height) / (1.7 * boxes.length));
  const columns = Math.max(Math.min(Math.round(width / side), Math.floor(width / (wide + 30))), 1);
  const rows = Math.max(Math.round(height / side), Math.ceil((1.25 * boxes.length) / columns));
  const x = scale(0, columns - 0.5, wide / 2 + 2, width - wide / 2 - 2), y = scale(0, rows - 1, 16, height - 16);
  const cells = Array.from({ length: rows * columns }, (_, i) => {
    const row = Math.floor(i / columns);
    return { x: x((i % columns) + (row % 2) / 2), y: y(row) };
  });
  const settle = (cell, box) => { cell.box = box; if (box) Object.assign(box, { x: cell.x, y: cell.y }); };
  const swap = (one, other) => { const { box } = one; settle(one, other.box); settle(other, box); };
  clusters(boxes, pairs).flat().forEach((box, i) => settle(cells[Math.floor((i * cells.length) / boxes.length)], box));

  // The same links always give the same picture, since this generator always starts alike.
  let state = 1;
  const random = () => (state = (state * 48271) % 2147483647) / 2147483647;
  const anyCell = () => cells[Math.floor(random() * cells.length)], tries = 1000 * boxes.length;
  for (let i = 0; i < tries; i++) {
    const one = anyCell(), other = anyCell(), moved = [one.box, other.box].filter(Boolean);
    const before = clutter(moved, boxes, pairs, side);
    swap(one, other);
    // At first a swap may make things worse, which gets the search out of dead ends.
    const allowed = -5 * (1 - i / tries) ** 2 * Math.log(random());
    if (clutter(moved, boxes, pairs, side) > before + allowed) swap(one, other);
  }
  // Outer rows and columns may have ended up empty.
  for (const [axis, start, end] of [["x", x(0), x(columns - 0.5)], ["y", y(0), y(rows - 1)]]) {
    const values = boxes.map((box) => box[axis]), stretch = scale(Math.min(...values), Math.max(...values), start, end);
    for (const box of boxes) box[axis] = stretch(box[axis]);
  }
}

// The part of a picture's clutter that these boxes have a share in.
function clutter(moved, boxes, pairs, side) {
  const turn = (a, b, c) => (b.x - a.x) * (c.y - a.y) - (b.y - a.y) * (c.x - a.x);
  const hides = (box, a, b) => box !== a && box !== b
    && (box.x - a.x) * (box.x - b.x) + (box.y - a.y) * (box.y - b.y) < 0
    && Math.abs(turn(a, b, box)) < (box.w + 6) * Math.abs(b.y - a.y) + (box.h + 6) * Math.abs(b.x - a.x);
  let total = 0;
  for (const [a, b] of pairs) {
    const own = moved.includes(a) || moved.includes(b);
    for (const box of own ? boxes : moved) total += 12 * hides(box, a, b);
    if (!own) continue;
    total += (Math.hypot(a.x - b.x, a.y - b.y) / side) ** 1.5;
    for (const [c, d] of pairs) total += 3 * (turn(a, b, c) * turn(a, b, d) < 0 && turn(c, d, a) * turn(c, d, b) < 0);
  }
  return total;
}

// The search is slow enough to notice, and the live page draws the same links again and again.
let lastGrid = { key: null, places: [] };

function onGridOnce(boxes, pairs, width, height) {
  const key = JSON.stringify([boxes, pairs.map((pair) => pair.map((box) => boxes.indexOf(box))).sort(), width, height]);
  if (key !== lastGrid.key) {
    onGrid(boxes, pairs, width, height);
    lastGrid = { key, places: boxes.map(({ x, y }) => ({ x, y })) };
  }
  boxes.forEach((box, i) => Object.assign(box, lastGrid.places[i]));
}
