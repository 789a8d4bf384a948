// Numbers and links as text.

const whole = (value) => value.toLocaleString("en");
const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
const sentences = (...parts) => present(parts).join(" ");

// Long names often differ only at one end, so both are kept.
function short(name, most) {
  const letters = [...name], end = Math.floor((most - 1) / 2);
  return letters.length > most ? [...letters.slice(0, most - 1 - end), "…", ...letters.slice(-end)].join("") : name;
}

// Two decimals, but fewer for large numbers, and for small ones enough to tell them from 0.
function number(value, round = Math.round) {
  if (value == null) return "unknown";
  const size = Math.abs(value);
  if (size === 0) return "0";
  const digits = size >= 100 ? 0 : size >= 10 ? 1 : size >= 0.0995 ? 2 : clamp(Math.ceil(-Math.log10(size)), 3, 7);
  // toFixed removes binary noise that would tip the rounding, and adding 0 turns −0 into 0.
  const rounded = round(+(value * 10 ** digits).toFixed(6)) / 10 ** digits + 0;
  return rounded.toLocaleString("en", { minimumFractionDigits: rounded ? digits : 0, maximumFractionDigits: digits }).replace("-", "−");
}

// Rounded outwards. An unbounded side arrives as null.
const bounds = ({ lower, upper }) =>
  `${lower == null ? "−∞" : number(lower, Math.floor)} to ${upper == null ? "∞" : number(upper, Math.ceil)}`;

// The bound nearest to zero, or 0 if the bounds hold it.
const sureSize = ({ lower, upper }) => Math.max(lower ?? 0, -(upper ?? 0), 0);

const nameOf = (view, node) => view.locations[node].name;
const linkName = (view, link) => `${nameOf(view, link.source)} → ${nameOf(view, link.target)}`;
const linkTitle = (view, link) => sentences(`${linkName(view, link)}: ${number(link.estimate)} (${bounds(link)}).`, link.why);

// Such as "After 5–15 min: explains about 31% (at least 28%) of api's events."
const linkInWords = (view, link) => `After ${link.delay}: ${link.share} of ${nameOf(view, link.target)}'s events.`;

// A line must not break at the hyphens of a flag or a date.
const typeset = (text) => text.split(/(--[a-z-]+(?: \d(?:\S{0,20}\w)?| restart| efficient)?|\d{4}-\d\d-\d\d)/)
  .map((part, i) => (i % 2 ? html(part.startsWith("--") ? "code" : "span", { class: "whole" }, part) : part));
