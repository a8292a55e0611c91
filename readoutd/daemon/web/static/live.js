// Asks the daemon for its state once a second, and shows it. The address's fragment names the channel in detail.

import { byId, duration, moment } from "./elements.js";
import { drawLatency, drawPlane, drawTrend } from "./plots.js";
import { listChannels, showConfusion, showHistory, showSuspects } from "./tables.js";

let latest = null;
let chosenSpan = null;

function draw() {
  if (!latest) return;
  const { time, uptime, channels, detail } = latest;
  byId("empty").hidden = Boolean(detail);
  byId("overview").hidden = byId("detail").hidden = !detail;
  byId("empty").textContent = `No channel yet. One appears with its first frame on ${latest.shots_address}.`;
  if (!detail) return;
  const span = chosenSpan ?? [120, 3600].find((seconds) => uptime < 2 * seconds) ?? 86400;
  for (const button of byId("spans").children) button.ariaPressed = Number(button.dataset.span) === span;
  for (const heading of document.querySelectorAll("h2 .channel")) heading.textContent = detail.name;
  showSuspects(channels);
  listChannels(channels, detail.name);
  drawPlane(detail);
  drawTrend(detail, span, time, uptime);
  showConfusion(detail);
  drawLatency(detail);
  showHistory(detail);
}

async function refresh() {
  const channel = location.hash.slice(1);
  try {
    const signal = AbortSignal.timeout(8000);
    const response = await fetch(`live.json?${new URLSearchParams({ channel })}`, { signal });
    const content = await response.json();
    if (channel !== location.hash.slice(1)) return;
    latest = content;
  } catch {
    document.body.classList.add("lost");
    const age = latest ? ` These figures are from ${moment(latest.time)}.` : "";
    byId("state").textContent = `The daemon does not answer.${age}`;
    return;
  }
  document.body.classList.remove("lost");
  byId("state").textContent = `${latest.ready ? "Serving" : "Not ready"}, up for ${duration(latest.uptime, 2)}`;
  draw();
}

async function poll() {
  try {
    if (!document.hidden) await refresh();
  } finally {
    setTimeout(poll, 1000);
  }
}

byId("channels").addEventListener("click", ({ target }) => {
  const link = target.closest("tr")?.querySelector("a");
  if (link) location.hash = link.hash;
});
byId("spans").addEventListener("click", ({ target }) => {
  chosenSpan = Number(target.dataset.span) || chosenSpan;
  draw();
});
addEventListener("hashchange", refresh);
addEventListener("resize", draw);
poll();
