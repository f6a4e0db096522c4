// Elements are made here, and text only ever goes in as text.

function fill(element, attributes, children) {
  set(element, attributes);
  element.append(...children);
  return element;
}

export function set(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (element.getAttribute(name) !== String(value)) element.setAttribute(name, value);
  }
}

export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const byId = (id) => document.getElementById(id);

export function say(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export const rem = () => parseFloat(getComputedStyle(document.documentElement).fontSize);

export const rate = (mbps) =>
  mbps === null ? "any" : mbps.toLocaleString("en", { maximumSignificantDigits: mbps < 100 ? 2 : 3 });

export function shorten(text, most) {
  const letters = [...text];
  if (letters.length <= most) return text;
  return `${letters.slice(0, most - 4).join("")}…${letters.slice(-3).join("")}`;
}

const UNITS = [["d", 86400], ["h", 3600], ["min", 60], ["s", 1]];

/** A time in a run whose samples are `step` seconds apart: "7.5 s", or "1 d 2 h 5 min". */
export function when(seconds, step) {
  if (seconds < 600 && step < 60) return `${seconds.toFixed(step < 1 ? 1 : 0)} s`;
  let left = Math.round(seconds);
  const parts = UNITS.map(([unit, size]) => {
    const count = Math.floor(left / size);
    left -= count * size;
    return count ? `${count} ${unit}` : "";
  });
  return parts.filter(Boolean).join(" ") || "0 min";
}
