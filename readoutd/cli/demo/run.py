"""Run the demo: a real daemon, with this process as its digitizer and as the reader of its labels."""

import signal
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from itertools import count
from pathlib import Path

from rich.live import Live

from readoutd.cli.console import err, say
from readoutd.cli.demo import view
from readoutd.cli.demo.qubit import DEVICE, first_model, turned
from readoutd.cli.demo.timeline import Timeline
from readoutd.client.control import Control
from readoutd.client.publisher import ShotPublisher
from readoutd.client.subscriber import LabelSubscriber
from readoutd.daemon.launch import Daemon, launch
from readoutd.errors import DaemonError, ReadoutWarning
from readoutd.shots.shots import Shots
from readoutd.sim.simulate import simulate
from readoutd.wire import addresses

_CHANNEL = "q0"
_FOLLOWING = "q0-follow"  # the same qubit and first model, on a channel that follows the drift
_FRAME_SHOTS = 50
_SHOTS_PER_SECOND = 4000
_PATIENCE = 30.0
_REDRAW, _LOG_LINE = 0.2, 2.0


def run_demo(seconds: float) -> None:
    timeline = Timeline(seconds)
    with _ending_on_signals(), ExitStack() as running:
        model = first_model()
        say("3. Starting the daemon")
        daemon = _start(running)
        page = f"http://{daemon.http}/#{_CHANNEL}"
        with Control(daemon.control) as control:
            for channel in (_CHANNEL, _FOLLOWING):
                control.push(channel, model)
        answers = running.enter_context(LabelSubscriber(daemon.labels, [_CHANNEL, _FOLLOWING]))
        digitizer = running.enter_context(ShotPublisher(daemon.shots, timeout=_PATIENCE))
        say(f"4. Streaming {_SHOTS_PER_SECOND:,} shots a second to {daemon.shots}")
        with suppress(KeyboardInterrupt), warnings.catch_warnings(action="ignore", category=ReadoutWarning):
            _watch(timeline, _stream(timeline, digitizer, answers), page)
    if timeline.frames:
        view.show_summary(timeline, answers.missed, page)


@contextmanager
def _ending_on_signals() -> Iterator[None]:
    """Make a closed terminal and ``kill`` end the demo as Ctrl-C does, so that the daemon is stopped too."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    before = {number: signal.signal(number, signal.default_int_handler) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _start(running: ExitStack) -> Daemon:
    config = Path(running.enter_context(tempfile.TemporaryDirectory(prefix="readoutd-")), "demo.toml")
    config.write_text(
        "trainer.nice = 1  # somebody is waiting for the fit, however busy the machine is\n"
        f"channels.{_FOLLOWING}.follow_drift = true\n",
        encoding="utf-8",
    )
    usual = "--shots", addresses.SHOTS, "--labels", addresses.LABELS, "--control", addresses.CONTROL
    try:
        return running.enter_context(launch("--config", config, *usual, "--http", addresses.HTTP))
    except DaemonError:  # any cause but a busy port comes up again, and is reported then
        daemon = running.enter_context(launch("--config", config))
    say(f"   The usual ports are busy, so it took others: readoutd status --control {daemon.control}")
    return daemon


def _frames() -> Iterator[Shots]:
    """Simulate frames of new shots, so that no model is scored on one that it was fitted on."""
    for seed in count(1):
        shots = simulate(DEVICE, 20 * _FRAME_SHOTS, seed)
        for start in range(0, len(shots), _FRAME_SHOTS):
            yield shots[start : start + _FRAME_SHOTS]


def _stream(timeline: Timeline, digitizer: ShotPublisher, answers: LabelSubscriber) -> Iterator[float]:
    """Send frames until the demo is over, and give the time after each answer."""
    start, due = time.monotonic(), 0.0
    for shots in _frames():
        time.sleep(max(0.0, start + due - time.monotonic()))
        now = time.monotonic() - start
        due = max(due, now - 0.5) + _FRAME_SHOTS / _SHOTS_PER_SECOND
        if not timeline.advance(now):
            return
        frame = turned(shots, timeline.degrees)
        sent = time.perf_counter()
        channel = _FOLLOWING if timeline.act == "follow" else _CHANNEL
        digitizer.send(channel, frame if timeline.calibrates else replace(frame, prepared=None))
        while (answer := answers.receive(_PATIENCE)).source != digitizer.source:
            pass  # somebody else may be trying the daemon out
        assert shots.prepared is not None
        if answer.error:
            raise DaemonError(f"the daemon rejected the demo's frame: {answer.error}")
        timeline.record(now, shots.prepared, answer, time.perf_counter() - sent)
        yield now


def _watch(timeline: Timeline, times: Iterator[float], page: str) -> None:
    shown = 0.0
    if err.is_interactive:
        with Live(console=err, auto_refresh=False, transient=True, redirect_stdout=False) as live:
            for now in times:
                if now >= shown + _REDRAW:
                    live.update(view.panel(timeline, shown := now, page), refresh=True)
        return
    say(f"   The live page is at {page}")
    stages = 1
    for now in times:
        if len(timeline.stages) > stages:
            stages = len(timeline.stages)
            say(f"{now:5.1f} s  {timeline.stages[-1].what} (model {timeline.stages[-1].model})")
            if timeline.suspect:
                say(f"         suspect: {timeline.suspect}")
        if now >= shown + _LOG_LINE:
            say(view.line(timeline, shown := now))
