// Builds elements and writes figures. Text only ever becomes text nodes, so nothing from the daemon is read as markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const byId = (id) => document.getElementById(id);

// Leaves alone what has not changed, so that a model's id can be selected and copied.
export function show(parent, children) {
  if (children.length !== parent.childNodes.length) return parent.replaceChildren(...children);
  children.forEach((child, index) => {
    if (!child.isEqualNode(parent.childNodes[index])) parent.childNodes[index].replaceWith(child);
  });
}

export function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function set(element, attribute, value) {
  if (element.getAttribute(attribute) !== String(value)) element.setAttribute(attribute, value);
}

export const count = (number) => number.toLocaleString("en-US");

export const fidelity = (value) => (value === null ? "–" : value.toFixed(4));

const UNITS = [[86400, "d"], [3600, "h"], [60, "min"], [1, "s"], [1e-3, "ms"], [1e-6, "µs"], [1e-9, "ns"]];

export function duration(seconds, digits = 3) {
  const [size, unit] = UNITS.find(([size]) => seconds >= 0.9995 * size) ?? [1, "s"];
  return `${Number((seconds / size).toPrecision(digits))} ${unit}`;
}

// Swedish dates are ISO dates, in the reader's time zone.
export const moment = (unix) => new Date(unix * 1000).toLocaleString("sv-SE");
