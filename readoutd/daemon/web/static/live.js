// Asks the daemon for its state, and shows it: the grid, or the channel that the address's fragment names.

import { showBanner } from "./banner.js";
import { byId, set, write } from "./elements.js";
import { focusTile, showGrid } from "./grid.js";
import { drawLatency, drawPlane, drawTrend } from "./plots.js";
import { unknown } from "./states.js";
import { showConfusion, showHistory, showSummary } from "./tables.js";

const OVERDUE = 5000; // milliseconds beyond the usual pause, after which a reply no longer counts as live
const chosenChannel = () => location.hash.slice(1);

let shown = chosenChannel();
let grid = null; // the last reply for the grid, kept while a channel is shown so that Back finds its place at once
let single = null; // and the last for the channel
let latest = null; // the later of the two
let failed = false;
let chosenSpan = null;
let gridScroll = 0;
let asking = null;
let timer = null;

// Each reply costs the daemon time for every channel, so a large one is asked less often.
const pause = () => Math.max(1000, 5 * (latest?.channel_count ?? 0));
const isOverdue = (reply) => Date.now() - reply.received > pause() + OVERDUE;

function showSpan(view, span) {
  for (const button of byId(view).querySelectorAll("[data-span]")) {
    set(button, "aria-pressed", Number(button.dataset.span) === span);
  }
}

function showDetail({ time, uptime, detail, control_address: control }, stale) {
  const span = chosenSpan ?? [120, 3600].find((seconds) => uptime < 2 * seconds) ?? 86400;
  showSpan("detail", span);
  for (const heading of document.querySelectorAll("h2 .channel")) write(heading, detail.name);
  showSummary(stale ? unknown(detail) : detail);
  drawPlane(detail);
  drawTrend(detail, span, time, uptime);
  showConfusion(detail);
  drawLatency(detail);
  showHistory(detail, control);
}

function draw() {
  const reply = shown ? single : grid;
  const lost = failed || Boolean(latest && isOverdue(latest));
  const stale = lost || Boolean(reply && (!latest.ready || isOverdue(reply)));
  const filled = Boolean(shown ? reply?.detail : reply?.channels.length);
  showBanner(latest, lost);
  document.title = shown ? `${shown} · readoutd` : "readoutd";
  document.body.classList.toggle("stale", stale);
  byId("back").hidden = !shown;
  byId("detail").hidden = !(filled && shown);
  byId("overview").hidden = !(filled && !shown);
  byId("empty").hidden = filled || !reply;
  if (!reply) return;
  if (!filled) {
    const where = reply.shots_address ? ` on ${reply.shots_address}` : "";
    write(byId("empty"), `No channel ${shown} yet. One appears with its first frame${where}.`);
  } else if (shown) {
    showDetail(reply, stale);
  } else {
    showSpan("overview", reply.span);
    showGrid(reply.channels, stale);
  }
}

async function refresh() {
  clearTimeout(timer);
  asking?.abort();
  asking = null;
  if (document.hidden) return;
  const request = (asking = new AbortController());
  const query = new URLSearchParams(shown ? { channel: shown } : chosenSpan ? { span: chosenSpan } : {});
  timer = setTimeout(() => request.abort(), 15_000);
  const reply = await fetch(`live.json?${query}`, { signal: request.signal })
    .then((response) => (response.ok ? response.json() : null))
    .catch(() => null);
  if (request !== asking) return;
  failed = !reply;
  if (reply) {
    latest = { ...reply, received: Date.now() };
    if (shown) single = latest;
    else grid = latest;
  }
  clearTimeout(timer);
  timer = setTimeout(refresh, pause());
  draw();
}

function navigate() {
  const left = shown;
  if (!left) gridScroll = scrollY;
  [shown, single] = [chosenChannel(), null];
  draw();
  scrollTo(0, shown ? 0 : gridScroll);
  if (shown) byId("back").focus();
  else focusTile(left);
  refresh();
}

for (const button of document.querySelectorAll("[data-span]")) {
  button.addEventListener("click", () => {
    chosenSpan = Number(button.dataset.span);
    draw();
    refresh();
  });
}
// Following a link to "#" or to no element would scroll to the top before the grid's place is noted.
addEventListener("click", (event) => {
  const link = event.target.closest?.("a[href^='#']");
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return;
  event.preventDefault();
  history.pushState(null, "", link.hash || location.pathname + location.search);
  navigate();
});
addEventListener("keydown", ({ key }) => key === "Escape" && shown && byId("back").click());
addEventListener("popstate", navigate);
addEventListener("resize", draw);
document.addEventListener("visibilitychange", () => {
  if (document.hidden) return;
  draw();
  refresh();
});
history.scrollRestoration = "manual";
setInterval(() => latest && !document.hidden && isOverdue(latest) && draw(), 1000);
draw();
refresh();
