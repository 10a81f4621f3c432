// Making elements and writing numbers. A string always becomes a text node, so no name is ever markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.flat(2).filter((child) => child || child === 0));
  return element;
}

export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Only what differs is touched, so that a selection or a tooltip outlives a refresh.
export function update(parent, wanted) {
  wanted.forEach((node, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(node);
    else if (old.isEqualNode(node)) return;
    else if (old.cloneNode().isEqualNode(node.cloneNode())) update(old, [...node.childNodes]);
    else old.replaceWith(node);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

export const colour = (number) => `c${Math.abs(number) % 8}`;
export const empty = (text) => [html("p", { class: "empty" }, text)];
export const shortened = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);
export const percent = (share) => `${(100 * share).toFixed(1)}%`;
export const hertz = (value) => `${(value / 1e3).toFixed(Math.abs(value) < 1e5 ? 2 : 1)} kHz`;

export function metres(value) {
  const [size, unit] = [[1e3, "km"], [1, "m"], [0.01, "cm"]].find(([least]) => value >= least) ?? [1e-3, "mm"];
  return `${Number((value / size).toPrecision(2))} ${unit}`;
}

// Round numbers from low to high, about `count` of them.
export function ticks(low, high, count) {
  const rough = (high - low) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return Array.from({ length: length < 100 ? length : 0 }, (_, n) => Number(((first + n) * step).toPrecision(12)));
}

// Each source's number with the receivers that have heard it, in order.
export function bySource(receivers) {
  const sources = new Map();
  for (const receiver of receivers) {
    for (const heard of receiver.sources) {
      sources.set(heard.source, [...(sources.get(heard.source) ?? []), { ...heard, receiver }]);
    }
  }
  return [...sources].sort(([a], [b]) => a - b);
}
