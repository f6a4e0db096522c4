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
