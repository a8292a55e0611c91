"""Simulated shots to put into a vendor's mock, the checks against their truth, and the manual's recipes."""

import os
import re
import runpy
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import readoutd

MANUAL = Path(__file__).parents[3] / "docs" / "stacks.md"
STATES = np.array([0.0, 1.0])
AMPLITUDES = np.linspace(0, 0.8, 21)
RABI = np.sin(5 * AMPLITUDES) ** 2  # not symmetric, so that a reversed sweep shows


@dataclass(frozen=True)
class Drawn:
    traces: np.ndarray  # [shots, sweep..., samples]
    states: np.ndarray  # [shots, sweep...]: where each shot truly began


def draw(excited, shots, samples=8, *, qubit=0, device="paper"):
    """Shots of a sweep, with that many slices, and of a size of about 0.1. Qubits differ in their phase.

    A calibration is drawn from the start of the simulated shots, and anything else from after that.
    """
    traces, states = (
        np.load(Path(os.environ["STACK_SHOTS"], f"{device}-{name}.npy"), "r") for name in ("traces", "states")
    )
    rng = np.random.default_rng([qubit, shots, np.size(excited)])
    flipped = rng.random((shots, *np.shape(excited))) < excited
    turn = np.where(flipped.ravel(), np.cumsum(flipped), np.cumsum(~flipped)).reshape(flipped.shape) - 1
    chosen = 2 * (turn + (0 if np.isin(excited, STATES).all() else 1000)) + flipped
    if device == "raw":
        return Drawn(traces[chosen][..., :samples, 0], states[chosen])
    slices = (traces[chosen][..., :160, :] @ [1, 1j]).reshape(*chosen.shape, samples, -1).mean(axis=-1)
    return Drawn(0.1 * np.exp(2.2j * qubit) * slices / np.abs(traces[:100]).max(), states[chosen])


def assert_same_shots(shots, traces, qubit="q0", *, within=1e-9):
    """The adapter found these complex traces, which are given in the order in which they were taken."""
    found = shots.to_shots()[qubit].traces @ [1, 1j]
    np.testing.assert_allclose(found, traces.reshape(-1, traces.shape[-1]), rtol=0, atol=within)


def assert_true_labels(result, drawn):
    """The labels have the shots' shape, and agree with the truth nearly as well as the qubit allows."""
    assert result.labels.shape == drawn.states.shape
    assert np.mean(np.asarray(result.labels) & 15 == drawn.states) > 0.94
    assert_true_populations(readoutd.populations(result, axis=0), drawn)


def assert_true_populations(populations, drawn):
    values, errors = np.asarray(populations.values)[..., 1], np.asarray(populations.errors)[..., 1]
    assert values.shape == drawn.states.shape[1:]
    assert errors.max() < 0.03 + 0.6 / len(drawn.states) ** 0.5
    assert np.all(np.abs(values - drawn.states.mean(axis=0)) < 4 * errors)


def run_manual(heading, block, **names):
    """Run one code block of a section of the manual, given these names. Returns the names that it leaves."""
    section = MANUAL.read_text("utf-8").partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    script = Path(f"recipe_{block}.py")
    script.write_text(re.findall(r"```python\n(.*?)```", section, re.S)[block], "utf-8")
    return runpy.run_path(str(script), names)
