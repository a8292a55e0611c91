// What the page says of the daemon as a whole: whether it serves, and its warnings.

import { byId, count, duration, html, moment, show, write } from "./elements.js";

// `latest` is the daemon's last reply, if any, and `lost` says that it has given none lately.
export function showBanner(latest, lost) {
  let state = "Connecting…";
  if (lost) state = `The daemon does not answer.${latest ? ` These figures are from ${moment(latest.time)}.` : ""}`;
  else if (latest?.ready) state = `Serving, up for ${duration(latest.uptime, 2)}`;
  else if (latest) state = `Not ready: ${latest.not_ready ?? "it is starting or stopping"}`;
  write(byId("state"), state);

  const dropped = latest?.dropped_connections;
  const warnings = [
    ["Model store", latest?.store_warning],
    [dropped > 1 ? `${count(dropped)} senders dropped, the last` : "A sender was dropped", latest?.last_dropped],
  ];
  const line = ([what, text]) => html("p", {}, html("b", { class: "alarm" }, `${what}: `), text);
  show(byId("warnings"), warnings.filter(([, text]) => text).map(line));
}
