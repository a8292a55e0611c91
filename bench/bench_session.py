"""`Session.label` beside a publisher and a subscriber that are used well by hand, on simulated shots."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import readoutd
from bench.figure import Figure, seconds_per_call
from readoutd.daemon.launch import Daemon, launch

TARGET = 0.9
WINDOW = 16
CASES = {"traces": ("paper", 60_000, (256, 1024, 4096)), "points": ("integrated", 1_000_000, (4096, 16_384, 65_536))}
"""The device, the shots in a call, and the frame sizes of which the best is the baseline."""


def by_hand(
    digitizer: readoutd.ShotPublisher, answers: readoutd.LabelSubscriber, channel: str, shots: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """Labels and ``p1``, with `WINDOW` frames under way."""
    labels, p1 = np.empty(len(shots), np.uint8), np.empty(len(shots), np.float32)
    starts: dict[int | None, int] = {}

    def collect() -> None:
        answer = answers.receive(timeout=60.0)
        start = starts.pop(answer.seq)
        labels[start : start + size], p1[start : start + size] = answer.labels, answer.p1

    for start in range(0, len(shots), size):
        starts[digitizer.send(channel, shots[start : start + size])] = start
        if len(starts) >= WINDOW:
            collect()
    while starts:
        collect()
    return labels, p1


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        for name, (device, _, _) in CASES.items():
            readoutd.train(readoutd.simulate(device, 4000), "bank").save(Path(folder, f"{name}.onnx"))
        with launch(*(f"--model={name}={Path(folder, name)}.onnx" for name in CASES)) as daemon:
            for name, (device, count, sizes) in CASES.items():
                real = np.tile(readoutd.simulate(device, count // 4, seed=1).traces.astype(np.float32), (4, 1, 1))
                real = real[:, 0] if name == "points" else real
                for kind, shots in (("real", real), ("complex", real.view(np.complex64)[..., 0])):
                    yield _compare(daemon, name, kind, shots, sizes)


def _compare(daemon: Daemon, channel: str, kind: str, shots: np.ndarray, sizes: tuple[int, ...]) -> Figure:
    """The hand uses a twin channel with the same model, so that neither side reads the other's answers."""
    points, twin = channel == "points", f"{channel}-by-hand"
    with readoutd.Control(daemon.control) as control:
        control.activate(twin, control.status()["channels"][channel]["model"])
    with (
        readoutd.connect(daemon.control) as session,
        readoutd.ShotPublisher(daemon.shots) as digitizer,
        readoutd.LabelSubscriber(daemon.labels, twin) as answers,
    ):
        ours = partial(session.label, channel, shots, points=points, progress=False)
        framed = shots[:, None] if points else shots
        hands = {str(size): partial(by_hand, digitizer, answers, twin, framed, size) for size in sizes}
        if not all(np.array_equal(ours().labels, hand()[0]) for hand in hands.values()):
            raise RuntimeError("the session's labels are not those that came by hand")
        times = seconds_per_call({"session": ours, **hands}, rounds=11, block=0.1)
    best = min(hands, key=times.__getitem__)
    ratio = times[best] / times["session"]
    return Figure(
        f"`Session.label` of {len(shots):,} {kind} {channel}: shots per second",
        f"{ratio:.2f}×: {len(shots) / times['session']:,.0f}",
        f"by hand, at its best frame size of {int(best):,}: {len(shots) / times[best]:,.0f}",
        f"{TARGET}×",
        ratio >= TARGET,
    )
