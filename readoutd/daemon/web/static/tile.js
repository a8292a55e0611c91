// One channel's tile. It is built once and updated in place, so that a click or the keyboard's focus survives.

import { fidelity, html, set, svg, write } from "./elements.js";
import { remark, stateText } from "./states.js";

const LEAST_RANGE = 0.05; // of fidelity from a sparkline's bottom to its top, or noise would fill it

// The sparkline's points in a box of 100 by 100, as "x y".
function sparkline(trend) {
  const known = trend.filter((value) => value !== null);
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const y = (value) => 50 - (100 * (value - (low + high) / 2)) / Math.max(high - low, LEAST_RANGE);
  const x = (step) => (100 * step) / (trend.length - 1);
  return trend.flatMap((value, step) => (value === null ? [] : `${x(step).toFixed(1)} ${y(value).toFixed(1)}`));
}

export class Tile {
  constructor(name) {
    this.verdict = html("span", { class: "verdict" });
    this.fidelity = html("span");
    this.fall = html("span", { class: "fall alarm" });
    this.remark = html("span", { class: "remark" });
    [this.line, this.end] = [svg("path"), svg("path")];
    this.element = html(
      "a",
      { class: "tile", href: `#${name}` },
      html("span", { class: "heading" }, html("span", { class: "name" }, name), this.verdict),
      this.fidelity,
      this.fall,
      svg("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": true }, this.line, this.end),
      this.remark,
    );
  }

  update(channel) {
    this.channel = channel;
    const [state, why] = [stateText(channel), remark(channel)];
    const fall = channel.fall && `Fidelity has fallen by ${channel.fall.toFixed(3)}`;
    set(this.element, "data-state", channel.state);
    set(this.element, "data-falling", Boolean(fall));
    set(this.element, "title", [`${channel.name}: ${state.slice(2)}`, why, fall].filter(Boolean).join("\n"));
    write(this.verdict, state);
    write(this.fidelity, fidelity(channel.fidelity));
    set(this.fidelity, "class", channel.low ? "fidelity alarm" : "fidelity");
    write(this.fall, fall ? "▼ falling" : "");
    write(this.remark, why);
    const points = sparkline(channel.trend ?? []);
    set(this.line, "d", points.length ? `M${points.join("L")}` : "");
    set(this.end, "d", points.length ? `M${points.at(-1)}h0` : "");
  }
}
