// The grid of tiles, with its counts and its filter. The filter lives in the address's query, so Back and links keep it.

import { byId, html, set, write } from "./elements.js";
import { Order } from "./order.js";
import { STATES, unknown } from "./states.js";
import { Tile } from "./tile.js";

const GROUPS = { all: "all", ...STATES, falling: "▼ falling" };
const [grid, find] = [byId("tiles"), byId("find")];
const tiles = new Map();
const order = new Order();

// A held channel counts as held whatever else it is, since it is the holds that an operator looks for.
const isIn = (group, { state, held, fall }) =>
  group === "all" || (state !== "unknown" && Boolean({ held, falling: fall }[group] ?? state === group));

function chosenGroup() {
  const group = new URLSearchParams(location.search).get("state");
  return Object.hasOwn(GROUPS, group) ? group : "all";
}

function choose(key, value) {
  const address = new URL(location);
  if (value) address.searchParams.set(key, value);
  else address.searchParams.delete(key);
  history.replaceState(null, "", address);
  applyFilter();
}

function applyFilter() {
  const [group, words] = [chosenGroup(), find.value.toLowerCase().match(/[^\s,]+/g) ?? [""]];
  const all = [...tiles.values()];
  const stale = all.some(({ channel }) => channel.state === "unknown");
  for (const { element, channel } of all) {
    const named = words.some((word) => channel.name.toLowerCase().includes(word));
    element.toggleAttribute("hidden", !(named && (stale || isIn(group, channel))));
  }
  for (const button of byId("counts").children) {
    const { state } = button.dataset;
    const count = stale && state !== "all" ? "?" : all.filter(({ channel }) => isIn(state, channel)).length;
    write(button, `${GROUPS[state]} ${count}`);
    set(button, "data-count", count === "?" ? 0 : count);
    set(button, "aria-pressed", state === group);
  }
  byId("unmatched").hidden = all.some(({ element }) => !element.hidden);
}

// Moves few tiles, and never the one in focus, which would lose it.
function arrange(elements) {
  let next = grid.firstElementChild;
  for (const element of elements) {
    // Tiles that are passed over have sunk, and are moved when their turn comes.
    const stays = [next, next?.nextElementSibling, document.activeElement].includes(element);
    if (stays) next = element.nextElementSibling;
    else grid.insertBefore(element, next);
  }
}

export function showGrid(channels, stale) {
  const names = order.of(channels, grid.matches(":hover"));
  const present = new Set(names);
  for (const [name, tile] of tiles) {
    if (present.has(name)) continue;
    tile.element.remove();
    tiles.delete(name);
  }
  for (const channel of channels) {
    if (!tiles.has(channel.name)) tiles.set(channel.name, new Tile(channel.name));
    tiles.get(channel.name).update(stale ? unknown(channel) : channel);
  }
  arrange(names.map((name) => tiles.get(name).element));
  applyFilter();
}

export const focusTile = (name) => tiles.get(name)?.element.focus({ preventScroll: true });

function readFilter() {
  find.value = new URLSearchParams(location.search).get("find") ?? "";
  applyFilter();
}

for (const group of Object.keys(GROUPS)) {
  const button = byId("counts").appendChild(html("button", { "data-state": group }));
  button.addEventListener("click", () => choose("state", ["all", chosenGroup()].includes(group) ? "" : group));
}
find.addEventListener("input", () => choose("find", find.value));
find.addEventListener("keydown", ({ key }) => key === "Enter" && grid.querySelector(".tile:not([hidden])")?.click());
addEventListener("popstate", readFilter);
readFilter();
