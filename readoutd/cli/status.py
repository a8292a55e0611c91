"""``readoutd status``: show a running daemon's channels."""

import math
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

from readoutd.cli.console import JsonOption, out, show, show_json, table
from readoutd.cli.control import ControlOption
from readoutd.cli.keys import KeyOption, ServerKeyOption
from readoutd.client.control import Control
from readoutd.wire.addresses import CONTROL

_COUNTS = ("shots", "missed", "rejected", "shed", "late")


def command(
    control: ControlOption = CONTROL,
    json: JsonOption = False,
    key: KeyOption = None,
    server_key: ServerKeyOption = None,
) -> None:
    """Show a running daemon's channels: model, live fidelity, and counts of shots and frames."""
    with Control(control, key=key, server_key=server_key) as daemon:
        status = daemon.status()
    if json:
        show_json(status)
        return
    state = "ready" if status["ready"] else "restarting its shot loop"
    uptime = timedelta(seconds=round(status["uptime"]))
    show(f"readoutd {status['version']} is {state}; up {uptime}; live page http://{status['addresses']['http']}/")
    if not status["channels"]:
        show(f"No channel yet: send shots to {status['addresses']['shots']}, or push a model.")
    else:
        rows = table("channel", "model", "fidelity", *_COUNTS)
        rows.columns[1].no_wrap = True
        for name, channel in status["channels"].items():
            fidelity = "-" if channel["fidelity"] is None else f"{channel['fidelity']:.4f}"
            rows.add_row(name, channel["model"] or "none", fidelity, *(f"{channel[count]:,}" for count in _COUNTS))
        out.print(rows)
    for name, channel in status["channels"].items():
        for remark in _remarks(name, channel):
            show(f"{name}: {remark}")
    if status["stray_messages"]:
        show(f"{status['stray_messages']:,} messages belonged to no channel; the daemon's log has the cause")
    for process, count in status["restarts"].items():
        if count:
            show(f"restarts of the {process.replace('-', ' ')}: {count:,}")


def _remarks(name: str, channel: dict[str, Any]) -> Iterator[str]:
    """Sentences on what an operator may have to act on."""
    candidate, retraining = channel["candidate"], channel["retraining"]
    if channel.get("suspect"):
        yield f"suspect: {channel['suspect']}"
    if channel.get("checked") is False:
        yield "unchecked: the model does not describe its shots, so a drift shows only once it has passed a calibration"
    if drift := channel.get("correction"):
        yield f"following a drift of {math.degrees(drift['phase']):.1f}° in phase and a gain of {drift['gain']:.3f}"
    if channel["held"]:
        yield f"held, so the retrainer only proposes; `readoutd model release {name}` ends that"
    if candidate and candidate["waiting"]:
        waits = (
            f"the run after {channel['run']!r}"
            if channel["run"] and not channel.get("suspect")
            else "shots that it fits"
        )
        yield f"candidate {candidate['model']} is waiting for {waits}"
    elif candidate:
        model = candidate["model"]
        yield f"candidate {model} is proposed; `readoutd model activate {name} {model}` serves it"
    if retraining["fitting"]:
        yield "a fit is running"
    elif retraining["waiting_for"] and (channel["model"] is None or channel.get("suspect")):
        yield f"no {'new ' * bool(channel['model'])}model yet: {retraining['waiting_for']}"
    if retraining["last"]:
        yield f"last retraining: {retraining['last']}"
    if channel["clipped_samples"]:
        yield f"{channel['clipped_samples']:,} samples were clipped"
    if channel["last_error"]:
        yield f"last rejection: {channel['last_error'].removeprefix(f'channel {name}: ')}"
