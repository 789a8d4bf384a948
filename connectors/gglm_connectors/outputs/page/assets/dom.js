"use strict";
// Elements. Users' text only ever becomes text nodes, never markup.

const present = (children) => children.flat(Infinity).filter((child) => child != null && child !== false);

function fill(node, attributes, children) {
  for (const [key, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(key, value);
    else node.setAttribute(key, value);
  }
  node.append(...present(children));
  return node;
}
const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const byId = (id) => document.getElementById(id);
const put = (id, ...children) => byId(id).replaceChildren(...present(children));

const largest = (values) => values.reduce((most, value) => Math.max(most, value ?? 0), 0);
const clamp = (value, from, to) => Math.min(Math.max(value, from), to);
const scale = (from, to, start, end) => (value) => start + ((value - from) / (to - from || 1)) * (end - start);
const onPhone = () => innerWidth < 600; // as in the style sheet

// What the reader has chosen. It outlasts a redraw, which the live page does every second.
const chosen = { focus: null, rows: {}, doubtfulArrows: null, wholeMap: false };

function choose(changes) {
  Object.assign(chosen, changes);
  redraw();
}

// The first rows of a list, and a button for more of them.
function firstRows(name, rows, usual) {
  const count = chosen.rows[name] ?? (rows.length === usual + 1 && usual ? rows.length : usual);
  const more = Math.min(rows.length - count, 50);
  const button = (text, wanted) => html("button", { click: () => choose({ rows: { ...chosen.rows, [name]: wanted } }) }, text);
  return {
    rows: rows.slice(0, count),
    buttons: [
      more > 0 && button(count ? "More" : "Show", count + more),
      chosen.rows[name] != null && [" ", button("Fewer", null)],
    ],
  };
}
