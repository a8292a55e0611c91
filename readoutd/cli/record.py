"""``readoutd record``: save the shots that a daemon receives."""

import math
import secrets
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from readoutd.cli.console import progress_bar, say, show
from readoutd.cli.control import ControlOption
from readoutd.cli.keys import KeyOption, ServerKeyOption
from readoutd.client.control import Control
from readoutd.client.recording import Recording
from readoutd.errors import ConfigError, DaemonError
from readoutd.files import check_output_name
from readoutd.shots.native import write_shots
from readoutd.units import parse_time
from readoutd.wire.addresses import CONTROL
from readoutd.wire.names import check_name

_PAUSE = 0.02
_PATIENCE = 30.0


def command(
    stream: Annotated[str, typer.Argument(help="The channel, or the stream of a multiplexed line.")],
    out: Annotated[Path, typer.Option(metavar="FILE.npz", help="The native file to write.")],
    seconds: Annotated[str | None, typer.Option(metavar="N", help="Stop after this time.")] = None,
    shots: Annotated[int | None, typer.Option(metavar="N", min=1, help="Stop after this many shots.")] = None,
    calibration: Annotated[bool, typer.Option("--calibration", help="Keep only calibration shots.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing file.")] = False,
    control: ControlOption = CONTROL,
    key: KeyOption = None,
    server_key: ServerKeyOption = None,
) -> None:
    """Save the shots that a running daemon receives on a stream, until a limit or Ctrl-C."""
    check_name(stream, "stream")
    duration = math.inf if seconds is None else parse_time(seconds)
    check_output_name(out)
    if out.is_dir() or not out.parent.is_dir():
        raise ConfigError(f"cannot write {out}; give --out a file in a folder that exists")
    if out.is_file() and not force:
        raise ConfigError(f"{out} exists, and a recording cannot be made again; choose another name, or add --force")

    with (
        Control(control, timeout=_PATIENCE, key=key, server_key=server_key) as daemon,
        Recording(out.parent, shots, calibration=calibration) as recording,
        _stop_on_signal() as stop,
    ):
        try:
            with progress_bar() as progress:
                for payloads in _copies(daemon, stream, duration, stop):
                    for payload in payloads:
                        recording.add(payload)
                    progress("recording", recording.count, shots or recording.count)
                    if recording.finished:
                        break
        finally:  # what has come is saved even if the daemon went away
            _save(recording, out)
    if not recording.count:
        kind = "calibration shots" if calibration else "shots"
        raise DaemonError(f"no {kind} came on stream {stream}, so nothing was written; see `readoutd status`")


def _copies(daemon: Control, stream: str, duration: float, stop: threading.Event) -> Iterator[list[bytes]]:
    """Fetch the stream's frames in portions. The last is fetched after the end, so it has the frames up to then."""
    token = secrets.token_hex(8)
    payloads = daemon._tap(stream, token)
    say(f"recording {stream}; Ctrl-C stops and saves")
    deadline = time.monotonic() + duration
    yield payloads
    ended = False
    while not ended:
        time.sleep(0 if payloads else _PAUSE)
        ended = stop.is_set() or time.monotonic() > deadline
        yield (payloads := daemon._tap(stream, token))


def _save(recording: Recording, out: Path) -> None:
    if shots := recording.shots():  # first, as a closed pipe ends the command at the next line that it prints
        write_shots(out, shots)
    if recording.change:
        say(f"the recording ends early, because {recording.change}")
    if recording.sequence.missed or recording.unreadable:
        say(f"the recording has gaps: {recording.sequence.missed:,} frames missed, {recording.unreadable:,} unreadable")
    if shots:
        show(f"wrote {len(shots):,} shots of {shots.samples:,} samples to {out}")


@contextmanager
def _stop_on_signal() -> Iterator[threading.Event]:
    """Turn SIGINT, SIGTERM and Ctrl-Break into an event, so that they cut neither a frame nor the file in two."""
    stop = threading.Event()
    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]
    before = {number: signal.signal(number, lambda *_: stop.set()) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
