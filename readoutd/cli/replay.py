"""``readoutd replay``: stream a file of shots through a daemon."""

import math
import time
import warnings
from typing import Annotated, Any

import typer

from readoutd.cli.console import JsonOption, print_table, progress_bar, say, show, show_json
from readoutd.cli.data import DataOptions, takes_data
from readoutd.cli.keys import KeyOption, ServerKeyOption
from readoutd.client.publisher import StrictPublisher
from readoutd.client.replay import Replay, ReplayCounts, frames_of
from readoutd.client.subscriber import LabelSubscriber
from readoutd.display.tables import confusion_table
from readoutd.display.text import describe_fidelity
from readoutd.errors import ConfigError, ReadoutWarning
from readoutd.labels import LABEL_NAMES
from readoutd.units import parse_time
from readoutd.wire import addresses
from readoutd.wire.answer import FALLBACK, NO_MODEL, REJECTED, SHED
from readoutd.wire.names import check_name

_REMARKS = {
    NO_MODEL: "found no model; push one with `readoutd model push`, or let the daemon train on them with --learn",
    FALLBACK: "were labelled by the fallback matched filter, and are in the fidelity",
    SHED: "were shed, and are not in the fidelity; lower --rate, or raise the daemon's budget",
}


def _address_option(flag: str, what: str, default: str) -> Any:
    text = f"The daemon's {what} address; repeat it for several daemons."
    return typer.Option(flag, metavar="ADDRESS", help=text, show_default=default)


@takes_data
def command(
    data: DataOptions,
    to: Annotated[str, typer.Option(metavar="CHANNEL", help="The channel, or the stream of a multiplexed line.")],
    rate: Annotated[
        float | None, typer.Option(metavar="SHOTS_PER_S", help="The pace.", show_default="as fast as answers come")
    ] = None,
    learn: Annotated[bool, typer.Option("--learn", help="Let the daemon retrain on these shots.")] = False,
    run: Annotated[str | None, typer.Option(metavar="NAME", help="The experiment that the frames belong to.")] = None,
    frame_size: Annotated[int | None, typer.Option(metavar="SHOTS", min=1, help="Shots in a frame.")] = None,
    loop: Annotated[bool, typer.Option("--loop", help="Start again at the end, until interrupted.")] = False,
    shots_to: Annotated[list[str] | None, _address_option("--shots", "shot", addresses.SHOTS)] = None,
    labels: Annotated[list[str] | None, _address_option("--labels", "label", addresses.LABELS)] = None,
    timeout: Annotated[str, typer.Option(metavar="TIME", help="How long to wait for the daemon.")] = "10s",
    key: KeyOption = None,
    server_key: ServerKeyOption = None,
    as_json: JsonOption = False,
) -> None:
    """Stream a file of shots through a running daemon, and print the fidelity of the labels that come back."""
    check_name(to)
    if rate is not None and not 1e-3 <= rate < math.inf:
        raise ConfigError(f"--rate is {rate:g}, but must be at least 0.001 shots a second")
    seconds = parse_time(timeout)
    shots = data.read()
    if shots.channels and len(shots.channels) == 1:
        shots = shots.channel(shots.channels[0])
    if shots.channels:
        say(f"these shots carry several qubits, so {to} names their line; --channel picks one instead")
    with (
        LabelSubscriber(labels or addresses.LABELS, shots.channels or to, key=key, server_key=server_key) as subscriber,
        StrictPublisher(shots_to or addresses.SHOTS, timeout=seconds, key=key, server_key=server_key) as publisher,
        progress_bar() as progress,
        warnings.catch_warnings(action="ignore", category=ReadoutWarning),  # the result says what is suspect
    ):
        replay = Replay(publisher, subscriber, to, rate, learn, run, seconds)
        start = time.perf_counter()
        try:
            while loop or not replay.sent:
                for frame in frames_of(shots, frame_size, rate):
                    replay.send(frame)
                    progress("replaying", (replay.sent - 1) % len(shots) + 1, len(shots))
            replay.finish()
            interrupted = False
        except KeyboardInterrupt:
            interrupted = True
        elapsed = time.perf_counter() - start

    if frame_size and replay.split_to:
        say(f"frames of {frame_size:,} shots are over limits.frame, so they were cut to {replay.split_to:,}")
    repeated = replay.sent > len(shots)  # an interval would take each repeat for a new shot
    for channel, counts in replay.counts.items():
        _remark(channel, counts, learn)
    if as_json:
        channels = {channel: _as_json(counts, repeated) for channel, counts in replay.counts.items()}
        # A single channel's figures also stand at the top, where `evaluate` has them.
        show_json(channels.get(to, {}) | {"shots": replay.sent, "seconds": elapsed, "channels": channels})
    else:
        for channel, counts in replay.counts.items():
            _print(channel, counts, repeated)
        say(f"sent {replay.sent:,} shots in {elapsed:.2f} s")
    if interrupted and not loop:
        raise typer.Exit(130)


def _remark(channel: str, counts: ReplayCounts, learn: bool) -> None:
    remarks = _REMARKS | {REJECTED: f"were rejected, and only learned from: {counts.error}"}
    if learn:
        remarks[NO_MODEL] = "found no model yet; `readoutd status` shows when the daemon has fitted one"
    for status, remark in remarks.items():
        if counts.frames[status]:
            say(f"channel {channel}: {counts.frames[status]:,} of {counts.frames.total():,} frames {remark}")
    if counts.missed:
        say(f"channel {channel}: {counts.missed:,} frames got no answer, and are not in the fidelity")
    if counts.unknown_state:
        say(
            f"channel {channel}: the model does not know |2⟩, so the fidelity leaves out the shots prepared in it: "
            f"{counts.unknown_state:,}"
        )
    if counts.corrected:
        say(f"channel {channel}: the daemon undid a drift in {counts.corrected:,} of {counts.frames.total():,} frames")
    if len(counts.models) > 1:
        say(f"channel {channel}: the model changed on the way, so the fidelity mixes {len(counts.models)} models")


def _print(channel: str, counts: ReplayCounts, repeated: bool) -> None:
    statuses = ", ".join(f"{count:,} {status}" for status, count in counts.frames.items())
    show(f"channel {channel}, model {', '.join(counts.models) or 'none'}; frames: {statuses}, {counts.late:,} late")
    if counts.confusion.counts.any():
        print_table(confusion_table(counts.confusion))
        if repeated and counts.confusion.fidelity is not None:
            show(f"fidelity {counts.confusion.fidelity:.4f} (the same shots again and again, so without an interval)")
        else:
            show(f"fidelity {describe_fidelity(counts.confusion)}")
    else:
        show("labels " + ", ".join(f"{name}: {counts.labels[name]:,}" for name in LABEL_NAMES.values()))
    if counts.suspect:
        show(f"suspect: {counts.suspect_shots:,} of {counts.labels.total():,} shots; {counts.suspect}")


def _as_json(counts: ReplayCounts, repeated: bool) -> dict[str, Any]:
    return {
        "fidelity": counts.confusion.fidelity,
        "interval": None if repeated else counts.confusion.interval,
        "confusion": counts.confusion.as_json(),
        "labels": dict(counts.labels),
        "frames": dict(counts.frames),
        "late": counts.late,
        "missed": counts.missed,
        "models": counts.models,
        "suspect": counts.suspect,
        "suspect_shots": counts.suspect_shots,
    }
