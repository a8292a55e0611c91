// The figures and tables of one channel.

import { byId, count, duration, fidelity, html, moment, show, write } from "./elements.js";
import { remark, stateText } from "./states.js";

const cell = (...children) => html("td", {}, ...children);
const absent = (sentence) => html("p", { class: "absent" }, sentence);
const table = (headings, rows) =>
  html("table", {}, html("tr", {}, ...headings.map((heading) => html("th", {}, heading))), ...rows);

const driftText = (drift) => (drift ? `${((drift.phase * 180) / Math.PI).toFixed(1)}°, ${drift.gain.toFixed(3)}` : "–");

export function showSummary({ model, interval, last_frame_age: age, ...channel }) {
  byId("summary").dataset.state = channel.state;
  show(byId("verdict"), [html("span", { class: "verdict" }, stateText(channel))]);
  write(byId("reason"), remark(channel));
  const figures = {
    Model: model ? html("span", {}, html("code", {}, model.id), ` ${model.method}`) : "none yet",
    "Live fidelity": html("span", channel.low ? { class: "alarm" } : {}, fidelity(channel.fidelity)),
    "95% interval": interval ? interval.map(fidelity).join(" to ") : "–",
    "Phase, gain": driftText(channel.drift),
    Shots: count(channel.shots),
    "Frames missed": count(channel.missed),
    Late: count(channel.late),
    Shed: count(channel.shed),
    Rejected: count(channel.rejected),
    "Last frame": age === null ? "never" : age < 1 ? "just now" : `${duration(age, 2)} ago`,
  };
  const entry = ([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value));
  show(byId("figures"), Object.entries(figures).map(entry));
}

export function showConfusion({ confusion, scored_states: scored }) {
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
    const note = scored.includes(Number(prepared)) ? [] : [html("small", {}, "not counted")];
    return html("tr", {}, html("th", {}, `|${prepared}⟩`, ...note), ...cells);
  });
  show(byId("confusion"), [table(["prepared", ...labels.map((label) => `label ${label}`)], body)]);
}

// A daemon that listens on every interface is reached under the name by which this page was.
function pullCommand(model, control) {
  const address = control?.replace(/(?<=^tcp:\/\/)(0\.0\.0\.0|\*|\[::\])(?=:)/, location.hostname);
  const quoted = /^[\w:/.-]*$/.test(address) ? address : `'${address.replaceAll("'", "'\\''")}'`;
  const command = `readoutd model pull ${model} --out ${model}.onnx${control ? ` --control ${quoted}` : ""}`;
  return html("code", { class: "command" }, command);
}

export function showHistory({ history, candidate, ...channel }, control) {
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
      ...[change.method, change.by, fidelity(change.fidelity)].map((text) => cell(text)),
      cell(change.reason, pullCommand(change.model, control)),
    ),
  );
  const headings = ["When", "Model", "Method", "By", "Fidelity", "Why, and the command that fetches it"];
  const nothing = absent("No model yet: send calibration shots, or push one");
  show(byId("history"), [rows.length ? table(headings, rows) : nothing]);
}
