"""The Python clients beside the bare pyzmq load, against the same daemon, over TCP and ``ipc://``. Simulated shots."""

import itertools
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

import readoutd
from bench.figure import Figure
from bench.load import Frames, Load, microseconds, pooled
from readoutd.daemon.launch import Daemon, launch
from readoutd.shots.shots import Shots

SIZES = (1, 256)
CHANNELS = ("bare", "client", "session")
"""One for each side, with the same model, so that none reads another's answers."""
PATIENCE = 30.0


class ClientLoad:
    """What `Load` does, through a publisher and a subscriber, from complex64 arrays as a lab holds them."""

    def __init__(self, stack: ExitStack, daemon: Daemon, frames: dict[int, Frames]) -> None:
        self._digitizer = stack.enter_context(readoutd.ShotPublisher(daemon.shots))
        self.answers = stack.enter_context(readoutd.LabelSubscriber(daemon.labels, "client"))
        self._session = stack.enter_context(readoutd.connect(daemon.control))
        self._windows = {size: each.window for size, each in frames.items()}
        self._arrays = {
            size: itertools.cycle([part.traces.view(np.complex64)[..., 0] for part in each.parts])
            for size, each in frames.items()
        }
        self.sent = 0

    def exchange(self, size: int) -> readoutd.Answer:
        self._digitizer.send("client", next(self._arrays[size]))
        return self.answers.receive(PATIENCE)

    def label(self, size: int) -> readoutd.LabelledArray:
        return self._session.label("session", next(self._arrays[size]))

    def flood(self, size: int, seconds: float) -> None:
        send, receive, arrays = self._digitizer.send, self.answers.receive, self._arrays[size]
        end, window = time.perf_counter() + seconds, self._windows[size]
        for _ in range(window):
            send("client", next(arrays))
        while time.perf_counter() < end:
            receive(PATIENCE)
            send("client", next(arrays))
            self.sent += 1
        for _ in range(window):
            receive(PATIENCE)
        self.sent += window


def figures() -> Iterator[Figure]:
    shots = readoutd.simulate("paper", shots=8192)
    with tempfile.TemporaryDirectory() as folder:
        readoutd.train(shots, "bank").save(path := Path(folder, "model.onnx"))
        yield from measure(path, shots, rounds=20)


def measure(model: Path, shots: Shots, rounds: int) -> Iterator[Figure]:
    """Every figure, for a saved model and at least 8,192 float32 shots that suit it."""
    flags = [f"--model={channel}={model}" for channel in CHANNELS]
    with tempfile.TemporaryDirectory() as folder:
        ipc = ["--shots", f"ipc://{folder}/shots", "--labels", f"ipc://{folder}/labels"]
        for transport, addresses in {"TCP": [], "`ipc://`": ipc}.items():
            with ExitStack() as stack:
                daemon = stack.enter_context(launch(*flags, *addresses))
                frames = {size: Frames(shots, size, ["bare"]) for size in SIZES}
                bare = stack.enter_context(Load(daemon.shots, daemon.labels, b"labels/bare/"))
                ours = ClientLoad(stack, daemon, frames)
                expected = readoutd.load_model(model).classify(frames[256].parts[0]).labels
                if not np.array_equal(ours.exchange(256).labels, expected):
                    raise RuntimeError("the client's labels are not those of classify")
                yield from _round_trips(transport, ours, bare, frames[1], rounds)
                for each in frames.values():
                    yield from _floods(transport, ours, bare, each, rounds)
                with readoutd.Control(daemon.control) as control:
                    counts = control.status()["channels"].values()
                if ours.answers.missed or any(each["statuses"]["ok"] != each["frames"] for each in counts):
                    raise RuntimeError("not every frame was labelled, so the rates mean nothing")


def _round_trips(transport: str, ours: ClientLoad, bare: Load, frames: Frames, rounds: int) -> Iterator[Figure]:
    calls: dict[str, Callable[[], object]] = {
        "bare": partial(bare.exchange, frames),
        "`send` and `receive`": partial(ours.exchange, 1),
        "`Session.label`": partial(ours.label, 1),
    }
    times = pooled({name: partial(_durations, call, 0.04) for name, call in calls.items()}, 2 * rounds)
    for name, (what, percent) in itertools.product(list(calls)[1:], {"median": 50, "p99": 99}.items()):
        taken, base = (float(np.percentile(times[each], percent)) for each in (name, "bare"))
        yield Figure(
            f"{transport}: {what} round trip of one shot, {name}",
            f"{microseconds(taken)}, {taken / base:.2f} times",
            f"bare pyzmq {microseconds(base)}",
        )


def _durations(call: Callable[[], object], seconds: float) -> np.ndarray:
    marks = [time.perf_counter()]
    while marks[-1] < marks[0] + seconds:
        call()
        marks.append(time.perf_counter())
    return np.diff(marks)


def _floods(transport: str, ours: ClientLoad, bare: Load, frames: Frames, rounds: int) -> Iterator[Figure]:
    floods = (partial(ours.flood, frames.size, 0.08), ours), (partial(bare.flood, frames, 0.08), frames)
    costs = [[_cost_of_a_frame(flood, sender) for flood, sender in floods] for _ in range(rounds)]
    (wall, processor), (bare_wall, bare_processor) = np.median(costs, axis=0)
    yield Figure(
        f"{transport}: shots per second, frames of {frames.size}",
        f"{frames.size / wall:,.0f}, {bare_wall / wall:.2f} of it",
        f"bare pyzmq {frames.size / bare_wall:,.0f}",
    )
    yield Figure(
        f"{transport}: the client's processor time for a frame of {frames.size}",
        f"{1e6 * processor:,.1f} µs, {processor / bare_processor:.2f} times",
        f"bare pyzmq {1e6 * bare_processor:,.1f} µs",
    )


def _cost_of_a_frame(flood: Callable[[], object], sender: ClientLoad | Frames) -> np.ndarray:
    """Seconds on the clock, and of processor time in all of this process's threads."""
    sent, start = sender.sent, np.array([time.perf_counter(), time.process_time()])
    flood()
    return (np.array([time.perf_counter(), time.process_time()]) - start) / (sender.sent - sent)
