"""The demo's simulated qubit: its first model, and its shots after a drift."""

from dataclasses import replace

import numpy as np

from readoutd.cli.console import progress_bar, say
from readoutd.display.text import describe_fidelity
from readoutd.learn.train import train
from readoutd.model.model import Model
from readoutd.shots.shots import Shots
from readoutd.sim.simulate import simulate

DEVICE = "paper"
TRAINING_SHOTS = 8000


def first_model() -> Model:
    """Do the demo's first two steps, which simulate and train."""
    say(f"1. Simulating {TRAINING_SHOTS:,} calibration shots of the qubit in Magesan et al. (2015)")
    shots = simulate(DEVICE, TRAINING_SHOTS, seed=0)
    say("2. Training (the first run also compiles the kernel)")
    with progress_bar() as progress:
        model = train(shots, progress=progress)
    say(f"   {model.info.method}: held-out fidelity {describe_fidelity(model.info.confusion)}")
    return model


def turned(shots: Shots, degrees: float) -> Shots:
    """The shots as they would be with the receiver's phase off by this angle."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return replace(shots, traces=shots.traces @ np.array([[cos, sin], [-sin, cos]], np.float32))
