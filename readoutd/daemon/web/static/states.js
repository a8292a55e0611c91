// A channel's state in words. Each has a sign as well, so that none rests on colour.

// Worst first, as the daemon has them.
export const STATES = { suspect: "▲ suspect", "no-model": "○ no model", silent: "■ silent", held: "◆ held", fine: "● fine" };

export function stateText({ state, held }) {
  if (!(state in STATES)) return "? unknown";
  return held && state !== "held" ? `${STATES[state]}, held` : STATES[state];
}

// The channel as it is shown while the daemon is lost or not ready, when nobody knows its state.
export const unknown = (channel) => ({ ...channel, state: "unknown", reason: `was ${channel.state.replace("-", " ")}` });

// Why the channel is in its state, or what else a reader should know of one that is serving.
export function remark({ state, reason, fidelity, low, unchecked, followed }) {
  if (state !== "fine" && state !== "held") return reason;
  const remarks = [
    low && "low for its model",
    fidelity === null && "too few recent calibration shots",
    unchecked && "shots unchecked",
    followed && "drift undone",
  ];
  return remarks.filter(Boolean).join("; ") || (reason ?? "");
}
