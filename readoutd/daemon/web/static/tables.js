// The list of channels, and the tables of one channel.

import { byId, count, duration, fidelity, html, moment, show } from "./elements.js";

const cell = (...children) => html("td", {}, ...children);
const figure = (text, alarming = false) => html("td", { class: alarming ? "figure alarm" : "figure" }, text);
const absent = (sentence) => html("p", { class: "absent" }, sentence);
const table = (headings, rows) =>
  html("table", {}, html("tr", {}, ...headings.map((heading) => html("th", {}, heading))), ...rows);

function verdictCell(model, { suspect, checked, followed, shots }) {
  if (suspect) return html("td", { class: "alarm", title: suspect }, "▲ suspect");
  return cell(!model ? "–" : followed ? "drift undone" : !checked ? "unchecked" : shots ? "fit" : "–");
}

const driftText = (drift) => (drift ? `${((drift.phase * 180) / Math.PI).toFixed(1)}°, ${drift.gain.toFixed(3)}` : "–");

export function showSuspects(channels) {
  const suspects = channels.filter(({ suspect }) => suspect);
  const line = ({ name, suspect }) => html("p", {}, html("b", { class: "alarm" }, `${name} is suspect: `), suspect);
  byId("suspects").hidden = !suspects.length;
  show(byId("suspects"), suspects.map(line));
}

function channelCells({ name, model, held, interval, last_frame_age: age, ...channel }) {
  const sunken = interval && model?.fidelity && interval[1] < model.fidelity - 0.02;
  return [
    cell(html("a", { href: `#${name}` }, name)),
    model ? cell(html("code", {}, model.id), ` ${model.method}${held ? ", held" : ""}`) : cell("none yet"),
    verdictCell(model, channel),
    figure(driftText(channel.drift)),
    figure(`${sunken ? "▼ " : ""}${fidelity(channel.fidelity)}`, sunken),
    figure(interval ? interval.map(fidelity).join(" to ") : "–"),
    figure(count(channel.shots)),
    ...[channel.missed, channel.late, channel.shed, channel.rejected].map((frames) => figure(count(frames))),
    figure(age === null ? "never" : age < 1 ? "just now" : `${duration(age, 2)} ago`),
  ];
}

// Rows and unchanged cells stay in place, so that a click or the keyboard's focus survives an update.
export function listChannels(channels, selected) {
  const body = byId("channels");
  while (body.rows.length > channels.length) body.deleteRow(-1);
  channels.forEach((channel, index) => {
    const row = body.rows[index] ?? body.insertRow();
    row.setAttribute("aria-current", channel.name === selected);
    channelCells(channel).forEach((fresh, column) => {
      const old = row.cells[column];
      if (!old) row.append(fresh);
      else if (!old.isEqualNode(fresh)) old.replaceWith(fresh);
    });
  });
}

export function showConfusion({ confusion }) {
  const rows = Object.entries(confusion);
  if (!rows.length) return show(byId("confusion"), [absent("No calibration shots under this model in ten minutes")]);
  const occurs = (label) => ["0", "1"].includes(label) || rows.some(([, counts]) => counts[label]);
  const labels = Object.keys(rows[0][1]).filter(occurs);
  const body = rows.map(([prepared, counts]) => {
    const total = Object.values(counts).reduce((sum, shots) => sum + shots);
    const cells = labels.map((label) => {
      const share = counts[label] / total;
      const element = cell(`${(100 * share).toFixed(2)}%`, html("small", {}, count(counts[label])));
      element.style.setProperty("--shade", Math.sqrt(share));
      return element;
    });
    return html("tr", {}, html("th", {}, `|${prepared}⟩`), ...cells);
  });
  show(byId("confusion"), [table(["prepared", ...labels.map((label) => `label ${label}`)], body)]);
}

export function showHistory({ history, candidate, ...channel }) {
  const fate = channel.candidate_waits ? "Takes over at the next run, if it fits" : "Proposed";
  const told = (reason) => [...history, candidate].some((change) => change && reason.includes(change.reason));
  const notes = [
    [fate, candidate && `${candidate.model}: ${candidate.reason}`],
    ["Last retraining", channel.last_retrain && !told(channel.last_retrain) && channel.last_retrain],
    ["Last rejected frame", channel.last_error],
  ].filter(([, text]) => text);
  show(byId("notes"), notes.map(([what, text]) => html("li", {}, html("b", {}, `${what}: `), text)));
  const rows = history.toReversed().map((change) =>
    html(
      "tr",
      {},
      cell(moment(change.time)),
      cell(html("code", {}, change.model)),
      ...[change.method, change.by, fidelity(change.fidelity), change.reason].map((text) => cell(text)),
    ),
  );
  const headings = ["When", "Model", "Method", "By", "Fidelity", "Why"];
  const nothing = absent("No model yet: send calibration shots, or push one");
  show(byId("history"), [rows.length ? table(headings, rows) : nothing]);
}
