"""What one daemon of a 1,000-qubit system carries: 250 channels, for several kinds of frame."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import readoutd
from bench.figure import Figure
from bench.load import Frames, Load, processor_time
from readoutd.daemon.launch import launch
from readoutd.shots.shots import Shots

CHANNELS = [f"q{number}" for number in range(250)]
_SETTLED = 1500  # shots, after which a channel keeps no more


def figures() -> Iterator[Figure]:
    traces, points = (readoutd.simulate(device, shots=32_768) for device in ("paper", "integrated"))
    codes = Shots((1000 * traces.traces / traces.traces.std()).round().astype(np.int16), traces.prepared)
    for name, shots, sizes in (
        ("163 samples as float32", traces, (256, 16, 1)),
        ("163 samples as int16", codes, (256, 16, 1)),
        ("IQ points", points, (1024, 256, 16, 1)),
    ):
        with tempfile.TemporaryDirectory() as folder:
            readoutd.train(shots[:8000], "bank").save(path := Path(folder, "model.onnx"))
            flags = [f"--model={channel}={path}" for channel in CHANNELS]
            with (
                launch(*flags) as daemon,
                Load(daemon.shots, daemon.labels) as load,
                readoutd.Control(daemon.control) as control,
            ):
                for size in sizes:
                    frames = Frames(shots, size, CHANNELS, distinct=len(shots))
                    while frames.sent * size < _SETTLED * len(CHANNELS):
                        load.flood(frames, 0.5)
                    before = control.status()["shot_loop"]["compiled_answers"]
                    used, sent = processor_time(daemon.process.pid), frames.sent
                    rate = size * float(np.median([load.flood(frames, 0.2) for _ in range(10)]))
                    cost = (processor_time(daemon.process.pid) - used) / (frames.sent - sent) / size
                    measured = f"{1e6 * cost:.3f} µs of processor time a shot, at {rate:,.0f} shots per second"
                    share = (control.status()["shot_loop"]["compiled_answers"] - before) / (frames.sent - sent)
                    yield Figure(f"{name}, frames of {size}", f"{measured}; {share:.1%} compiled")
