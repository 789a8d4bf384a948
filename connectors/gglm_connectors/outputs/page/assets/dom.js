"use strict";
// Elements and numbers. Users' text only ever becomes text nodes, never markup.

function fill(node, attributes, children) {
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.append(...children.flat(2).filter((child) => child != null && child !== false));
  return node;
}
const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const put = (id, ...children) => document.getElementById(id).replaceChildren(...children.flat());

const whole = (value) => value.toLocaleString("en");
const short = (name, most = 14) => (name.length > most ? name.slice(0, most - 1) + "…" : name);
const largest = (values) => values.reduce((most, value) => Math.max(most, value ?? 0), 0);
const scale = (from, to, start, end) => (value) => start + ((value - from) / (to - from || 1)) * (end - start);

function number(value, round = Math.round) {
  const size = Math.abs(value);
  // Larger numbers need fewer decimals. Below, toFixed removes binary noise that would tip the
  // rounding, and adding 0 turns −0 into 0.
  const digits = size >= 100 ? 0 : size >= 10 ? 1 : 3;
  const text = round(+(value * 10 ** digits).toFixed(6)) / 10 ** digits + 0;
  return text.toLocaleString("en", { minimumFractionDigits: digits });
}

// Rounded outwards. An unbounded side arrives as null.
const bounds = ({ lower, upper }) =>
  `${lower == null ? "−∞" : number(lower, Math.floor)} to ${upper == null ? "∞" : number(upper, Math.ceil)}`;

// A link has a verdict only if it is likely or its interval leaves out zero. Its rank is its place in the view.
const linkOf = (link, rank) => ({ ...link, rank,
  sure: link.verdict === "certified", likely: link.verdict === "likely", doubtful: link.verdict === "doubtful" });
