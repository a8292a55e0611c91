// A pair of linear axes in an SVG element, in its own pixels.

import { svg } from "./elements.js";

// About `wanted` round values between `low` and `high`, each as [value, text].
export function roundTicks(low, high, wanted) {
  const rough = (high - low) / wanted;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const ticks = [];
  for (let index = 0, first = Math.ceil(low / step); index <= wanted; index++) {
    const value = Number(((first + index) * step).toPrecision(12));
    if (value > high + step * 1e-6) break;
    const plain = value === 0 || (step >= 1e-3 && step < 1e5);
    const decimals = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
    ticks.push([value, plain ? value.toFixed(Math.min(decimals, 3)) : value.toExponential()]);
  }
  return ticks;
}

export class Axes {
  constructor(element) {
    element.replaceChildren();
    this.element = element;
    [this.left, this.right] = [58, Math.max(element.clientWidth, 200) - 14];
    [this.top, this.bottom] = [8, element.clientHeight - 34];
  }

  draw(tag, attributes, ...children) {
    return this.element.appendChild(svg(tag, attributes, ...children));
  }

  write(x, y, text, anchor = "middle", attributes = {}) {
    this.draw("text", { x, y, "text-anchor": anchor, ...attributes }, text);
  }

  instead(sentence) {
    this.write(this.element.clientWidth / 2, this.element.clientHeight / 2, sentence);
  }

  // Returns the function from a value to its pixel.
  horizontal(low, high, ticks, title) {
    const x = (value) => this.left + ((value - low) / (high - low)) * (this.right - this.left);
    let free = 0;
    for (const [value, text] of ticks) {
      this.upright(x(value), "grid");
      if (x(value) - 3.5 * text.length < free || x(value) + 3.5 * text.length > this.element.clientWidth) continue;
      this.write(x(value), this.bottom + 15, text);
      free = x(value) + 3.5 * text.length + 6;
    }
    this.write((this.left + this.right) / 2, this.bottom + 31, title);
    return x;
  }

  vertical(low, high, ticks, title) {
    const y = (value) => this.bottom - ((value - low) / (high - low)) * (this.bottom - this.top);
    for (const [value, text] of ticks) {
      this.draw("line", { x1: this.left, x2: this.right, y1: y(value), y2: y(value), class: "grid" });
      this.write(this.left - 6, y(value) + 4, text, "end");
    }
    this.write(-(this.top + this.bottom) / 2, 10, title, "middle", { transform: "rotate(-90)" });
    return y;
  }

  upright(x, kind, ...children) {
    this.draw("line", { x1: x, x2: x, y1: this.top, y2: this.bottom, class: kind }, ...children);
  }
}
