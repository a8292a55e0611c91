"""A cold start of fifty simulated qubits, in the released daemon and in today's: when all serve, and how well.

Both get the same shots, with default settings and a state folder. For another case than those of `CASES`:

    python -m bench.bench_cold_start --device paper --shots 10000 --channels 50
"""

import argparse
import os
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np

from bench.figure import Figure
from bench.released import install_release
from readoutd.client.control import Control
from readoutd.client.publisher import ShotPublisher
from readoutd.client.subscriber import LabelSubscriber
from readoutd.daemon.launch import Daemon, launch
from readoutd.labels import Confusion
from readoutd.shots.shots import Shots
from readoutd.sim.device import load_device
from readoutd.sim.simulate import simulate
from readoutd.wire.answer import Answer

RELEASE = "e893cee"
CHANNELS = 50
CASES = (("integrated", 1000), ("fast", 4000))
"""A simulated device, and the calibration shots of each channel."""
FRESH_SHOTS = 5000
_FRAME = 1000
_QUIET = 3.0
"""Seconds without a fit or a change of model after which none is coming."""
_LONGEST = 3600.0


@dataclass(frozen=True)
class ChipQubit:
    name: str
    calibration: Shots
    fresh: Shots


@dataclass(frozen=True)
class ColdStart:
    """Seconds from the first calibration shot until all answer ``ok`` and until the last swap; each final fidelity."""

    serving: float
    final: float
    fidelities: np.ndarray


def chip(device: str, channels: int, shots: int) -> list[ChipQubit]:
    """Qubits like the device's, each with a signal, a T1 and a receiver's phase of its own."""
    base, random, qubits = load_device(device), np.random.default_rng(0), []
    like = base.qubits[0]
    for index in range(channels):
        own = {"separation": like.separation * random.uniform(0.8, 1.2), "t1": like.t1 * random.uniform(0.6, 1.6)}
        varied = base.changed(qubit=own, digitizer={"rotation_degrees": random.uniform(0, 360)})
        both = simulate(varied, shots + FRESH_SHOTS, seed=index)
        qubits.append(ChipQubit(f"q{index}", both[:shots], both[shots:]))
    return qubits


def cold_start(daemon: Daemon, qubits: list[ChipQubit]) -> ColdStart:
    """Send each channel's calibration shots, and watch until nothing changes any more."""
    with (
        Control(daemon.control, timeout=60) as control,
        LabelSubscriber(daemon.labels) as answers,
        ShotPublisher(daemon.shots, timeout=60) as digitizer,
    ):

        def send(qubit: ChipQubit, shots: Shots) -> Iterator[Answer]:
            for first in range(0, len(shots), _FRAME):
                digitizer.send(qubit.name, shots[first : first + _FRAME])
                yield answers.receive(60)

        start, probes = time.monotonic(), 0
        for qubit in qubits:
            list(send(qubit, qubit.calibration))
        for qubit in qubits:
            while next(send(qubit, replace(qubit.fresh[probes : probes + 1], prepared=None))).status != "ok":
                if time.monotonic() - start > _LONGEST:
                    raise TimeoutError(f"{qubit.name} got no model:\n{daemon.log()[-2000:]}")
                probes = (probes + 1) % FRESH_SHOTS
                time.sleep(0.05)
        serving, final, fidelities = time.monotonic() - start, _last_swap(control) - start, []
        for qubit in qubits:
            labels = np.concatenate([each.labels for each in send(qubit, replace(qubit.fresh, prepared=None))])
            assert qubit.fresh.prepared is not None
            fidelities.append(Confusion.of(qubit.fresh.prepared, labels).fidelity)
        return ColdStart(serving, final, np.array(fidelities))


def _last_swap(control: Control) -> float:
    """Wait until no more fits come, and return when a model last changed. None may be a quick one by then."""
    models, changed, busy = None, time.monotonic(), time.monotonic()
    while time.monotonic() < busy + _QUIET:
        channels = control.status()["channels"].values()
        if models != (models := [channel["model"] for channel in channels]):
            changed = busy = time.monotonic()
        if any(channel["retraining"]["fitting"] for channel in channels):
            busy = time.monotonic()
        time.sleep(0.5)
    if left := sum(channel["retraining"].get("quick", False) for channel in channels):
        raise RuntimeError(f"{left} channels were left on their quick models")
    return changed


def compare(device: str, shots: int, channels: int = CHANNELS) -> Iterator[Figure]:
    """The figures of one case."""
    qubits, python = chip(device, channels, shots), install_release(RELEASE) / "bin" / "python"
    apart = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}  # or it may import this tree
    with TemporaryDirectory() as folder:
        with patch("sys.executable", str(python)), launch("--state", Path(folder, "released"), env=apart) as daemon:
            then = cold_start(daemon, qubits)
        with launch("--state", Path(folder, "today")) as daemon:
            now = cold_start(daemon, qubits)
    case, share = f"{channels} × `{device}`, {shots:,} shots each", now.serving / then.serving
    measured, baseline = f"{now.serving:.1f} s, {share:.2f} of it", f"{RELEASE}: {then.serving:.1f} s"
    yield Figure(f"{case}: all answer `ok`", measured, baseline, "≤ 0.2", share <= 0.2)
    yield Figure(f"{case}: all have their final model", f"{now.final:.1f} s", f"{then.final:.1f} s")
    gains = now.fidelities - then.fidelities
    gain, error = gains.mean(), gains.std(ddof=1) / len(gains) ** 0.5
    measured = f"{now.fidelities.mean():.4f}; paired {gain:+.5f} ± {error:.5f}, at worst {gains.min():+.4f}"
    target = "no lower, within 2 standard errors"
    yield Figure(f"{case}: final fidelity", measured, f"{then.fidelities.mean():.4f}", target, gain >= -2 * error)


def figures() -> Iterator[Figure]:
    for device, shots in CASES:
        yield from compare(device, shots)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Compare a cold start with that of the released daemon.")
    parser.add_argument("--device", default="paper", help="a simulated device with one qubit")
    parser.add_argument("--shots", type=int, default=1000, help="calibration shots of each channel")
    parser.add_argument("--channels", type=int, default=CHANNELS)
    for figure in compare(**vars(parser.parse_args())):
        print(figure, flush=True)
