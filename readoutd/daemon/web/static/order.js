// The order of the tiles: by state, then lowest fidelity, then name, but steady against noise in the fidelity.

import { STATES } from "./states.js";

const SETTLE = 15_000; // milliseconds between two exact sortings
const byName = new Intl.Collator("en", { numeric: true }).compare;
const states = Object.keys(STATES);

// Whether a channel has changed by more than noise since it was given its place.
function hasMoved(placed, { state, fidelity, scored }) {
  if (placed.state !== state || (placed.fidelity === null) !== (fidelity === null)) return true;
  if (fidelity === null) return false;
  const variance = (value, shots) => (value * (1 - value) + 2 / shots) / shots;
  const error = Math.sqrt(variance(placed.fidelity, placed.scored) + variance(fidelity, scored));
  return Math.abs(fidelity - placed.fidelity) > Math.max(0.02, 5 * error);
}

export class Order {
  #placed = new Map();
  #sortedAt = -Infinity;

  // The channels' names, worst first. While `pointedAt`, only a real change moves a tile.
  of(channels, pointedAt) {
    const exactly = !pointedAt && performance.now() - this.#sortedAt > SETTLE;
    if (exactly) this.#sortedAt = performance.now();
    const placed = channels.map((channel) => {
      const before = this.#placed.get(channel.name);
      return exactly || !before || hasMoved(before, channel) ? channel : before;
    });
    this.#placed = new Map(placed.map((channel) => [channel.name, channel]));
    const worse = (a, b) =>
      states.indexOf(a.state) - states.indexOf(b.state) || (a.fidelity ?? 2) - (b.fidelity ?? 2) || byName(a.name, b.name);
    return placed.sort(worse).map(({ name }) => name);
  }
}
