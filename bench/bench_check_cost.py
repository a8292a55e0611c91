"""What checking costs the daemon: one model with and without its description, on two channels of one daemon."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

import readoutd
from bench.figure import Figure
from bench.load import Frames, Load, alternating, microseconds, pooled
from bench.undescribed import without_description
from readoutd.daemon.launch import launch

ROUNDS, SECONDS = 41, 0.15
NAMES = ("checked", "unchecked")
CASES = (("paper", "bank"), ("integrated", "matched-filter"))
"""Traces, and IQ points with a model from whose weights no description can be derived."""


def figures() -> Iterator[Figure]:
    for device, method in CASES:
        model, shots = readoutd.train(readoutd.simulate(device, 25_600), method), readoutd.simulate(device, 8192, 1)
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            for name, each in zip(NAMES, (model, without_description(model)), strict=True):
                each.save(folder / name)
            daemon = stack.enter_context(launch(*(f"--model={name}={folder / name}" for name in NAMES)))
            loads = dict.fromkeys(NAMES, stack.enter_context(Load(daemon.shots, daemon.labels)))
            for size in (1, 256):
                frames, what = {name: Frames(shots, size, [name]) for name in loads}, f"`{device}`, frames of {size}"
                rates = alternating({name: partial(loads[name].flood, frames[name], SECONDS) for name in loads}, ROUNDS)
                ratio = rates["checked"] / rates["unchecked"]
                measured, baseline = (f"{size * rates[name]:,.0f}" for name in loads)
                yield Figure(f"{what}: shots per second", f"{measured}, {ratio:.2f}", baseline, "0.9", ratio >= 0.9)
                times = pooled(
                    {name: partial(loads[name].round_trips, frames[name], SECONDS) for name in loads}, ROUNDS
                )
                for kind, share in (("median", 0.5), ("p99", 0.99)):
                    ours, theirs = (float(np.quantile(times[name], share)) for name in loads)
                    target = ("1.1", ours <= 1.1 * theirs) if kind == "median" else ("report", None)
                    shown = f"{microseconds(ours)}, {ours / theirs:.2f}"
                    yield Figure(f"{what}: {kind} round trip", shown, microseconds(theirs), *target)
