"""``readoutd record``: save the shots that a daemon receives, and its answers."""

import math
import secrets
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from readoutd.cli.console import progress_bar, say, show
from readoutd.cli.control import ControlOption
from readoutd.cli.keys import KeyOption, ServerKeyOption
from readoutd.client.control import Control
from readoutd.client.recording import Recording
from readoutd.errors import ConfigError, DaemonError
from readoutd.files import check_output_name
from readoutd.shots.answers import answer_arrays, describe_answers
from readoutd.shots.native import write_native
from readoutd.units import parse_time
from readoutd.wire.addresses import CONTROL
from readoutd.wire.names import check_name

_PAUSE = 0.02
_PATIENCE = 30.0
_ANSWER_PATIENCE = 5.0
"""Seconds without one of the last frames' answers, after which the rest are given up."""

_Tap = Callable[[], dict[str, Any]]


def command(
    stream: Annotated[str, typer.Argument(help="The channel, or the stream of a multiplexed line.")],
    out: Annotated[Path, typer.Option(metavar="FILE.npz", help="The native file to write.")],
    seconds: Annotated[str | None, typer.Option(metavar="N", help="Stop after this time.")] = None,
    shots: Annotated[int | None, typer.Option(metavar="N", min=1, help="Stop after this many shots.")] = None,
    calibration: Annotated[bool, typer.Option("--calibration", help="Keep only calibration shots.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing file.")] = False,
    no_answers: Annotated[bool, typer.Option("--no-answers", help="Keep only the shots.")] = False,
    control: ControlOption = CONTROL,
    key: KeyOption = None,
    server_key: ServerKeyOption = None,
) -> None:
    """Save the shots that a running daemon receives on a stream, and its answers, until a limit or Ctrl-C."""
    check_name(stream, "stream")
    duration = math.inf if seconds is None else parse_time(seconds)
    check_output_name(out)
    if out.is_dir() or not out.parent.is_dir():
        raise ConfigError(f"cannot write {out}; give --out a file in a folder that exists")
    if out.is_file() and not force:
        raise ConfigError(f"{out} exists, and a recording cannot be made again; choose another name, or add --force")

    with (
        Control(control, timeout=_PATIENCE, key=key, server_key=server_key) as daemon,
        Recording(out.parent, shots, calibration=calibration, stream=stream) as recording,
        _stop_on_signal() as stop,
    ):
        tap = _new_tap(daemon, stream, not no_answers)
        try:
            with progress_bar() as progress:
                for tapped in _copies(tap, stream, duration, stop, not no_answers):
                    recording.add_tapped(tapped)
                    progress("recording", recording.count, shots or recording.count)
                    if recording.finished:
                        break
            _await_answers(tap, recording, stop)
        finally:  # what has come is saved even if the daemon went away
            _save(recording, out)
    if not recording.count:
        kind = "calibration shots" if calibration else "shots"
        raise DaemonError(f"no {kind} came on stream {stream}, so nothing was written; see `readoutd status`")


def _new_tap(daemon: Control, stream: str, answers: bool) -> _Tap:
    token = secrets.token_hex(8)
    return lambda: daemon._tap_with_answers(stream, token) if answers else {"frames": daemon._tap(stream, token)}


def _copies(tap: _Tap, stream: str, duration: float, stop: threading.Event, answers: bool) -> Iterator[dict[str, Any]]:
    """Fetch the stream's frames in portions. The last is fetched after the end, so it has the frames up to then."""
    tapped = tap()
    say(f"recording {stream}; Ctrl-C stops and saves")
    if answers and "answers" not in tapped:
        say("warning: this daemon's release sends no answers, so only the shots are kept; upgrade it to have them")
    deadline = time.monotonic() + duration
    yield tapped
    ended = False
    while not ended:
        time.sleep(0 if tapped["frames"] else _PAUSE)
        ended = stop.is_set() or time.monotonic() > deadline
        yield (tapped := tap())


def _await_answers(tap: _Tap, recording: Recording, stop: threading.Event) -> None:
    """Fetch the answers to the last frames, for as long as they keep coming and there is no further Ctrl-C."""
    recording.stop()
    stop.clear()
    deadline = time.monotonic() + _ANSWER_PATIENCE
    while (awaited := recording.awaited) and time.monotonic() < deadline and not stop.is_set():
        recording.add_tapped(tapped := tap())
        if recording.awaited < awaited:
            deadline = time.monotonic() + _ANSWER_PATIENCE
        elif not tapped["frames"]:
            time.sleep(_PAUSE)


def _save(recording: Recording, out: Path) -> None:
    answers = recording.answers()
    if shots := recording.shots():  # first, as a closed pipe ends the command at the next line that it prints
        write_native(out, shots, {} if answers is None else answer_arrays(answers))
    if recording.change:
        say(f"the recording ends early, because {recording.change}")
    if recording.sequence.missed or recording.unreadable:
        say(f"the recording has gaps: {recording.sequence.missed:,} frames missed, {recording.unreadable:,} unreadable")
    if shots:
        show(f"wrote {len(shots):,} shots of {shots.samples:,} samples to {out}")
    if answers is not None:
        (models,), warnings = describe_answers(answers)
        show(f"with their answers: {models}")
        for warning in warnings:
            say(f"warning: {warning}")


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
