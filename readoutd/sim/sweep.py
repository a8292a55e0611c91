"""Simulate the shots of a swept experiment, such as a Rabi curve."""

import os
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from readoutd.display.text import short_repr
from readoutd.errors import ConfigError
from readoutd.sim.device import Device, load_device
from readoutd.sim.simulate import simulate


@dataclass(frozen=True, eq=False)
class SimulatedSweep:
    """The shots from `simulate_sweep`, shaped as a controller gives them.

    Attributes:
        traces: ``[shots, sweep..., samples, quadratures]``.
        start_state: ``[shots, sweep...]``: the state in which each shot really began.

    Examples:
        >>> readoutd.simulate_sweep([0.0, 0.5, 1.0], shots=100)
        <SimulatedSweep: traces float32 [100, 3, 163, 2]>
    """

    traces: np.ndarray
    start_state: np.ndarray

    def __repr__(self) -> str:
        return short_repr(f"SimulatedSweep: traces {self.traces.dtype} {list(self.traces.shape)}")


def simulate_sweep(
    excited: ArrayLike, shots: int = 1000, device: str | os.PathLike[str] | Device = "paper", seed: int = 1
) -> SimulatedSweep:
    """Simulate an experiment that prepares |1⟩ with a given probability at each step of a sweep.

    The device's own preparation error comes on top of that.

    Args:
        excited: The probabilities, in the shape of the sweep.
        shots: How many at each step.
        device: As for `simulate`, of one qubit and with a locked carrier.
        seed: The same arguments give the same shots. The default is not that of `simulate`, whose shots calibrate.

    Returns:
        The traces, and each shot's true state.

    Raises:
        ConfigError: A probability lies outside 0 to 1, or the device or the number of shots will not do.

    Examples:
        >>> rabi = readoutd.simulate_sweep(np.sin(np.linspace(0, np.pi, 5)) ** 2, shots=200)
        >>> rabi.start_state.mean(axis=0).round().tolist()[::2]
        [0.0, 1.0, 0.0]
    """
    chance, device = np.asarray(excited), load_device(device)
    if chance.dtype.kind not in "fiub" or not chance.size or not ((chance >= 0) & (chance <= 1)).all():
        raise ConfigError(f"excited is {excited!r:.60}, but must hold probabilities, from 0 to 1")
    if device.channels or not device.digitizer.locked:
        raise ConfigError("a sweep needs a device of one qubit with a locked carrier, such as paper or integrated")
    if not isinstance(shots, int | np.integer) or shots < 1:
        raise ConfigError(f"shots is {shots!r}, but must be a whole number of 1 or more")
    # The pool's prepared states alternate. Each shot of the sweep takes the next unused one of the state that it drew.
    state = np.random.default_rng([abs(int(seed)), 1]).random((shots, *chance.shape)) < chance
    turn = np.where(state.ravel(), np.cumsum(state), np.cumsum(~state)).reshape(state.shape) - 1
    pool = simulate(device, (int(turn.max()) + 1) * device.states, seed)
    chosen = turn * device.states + state
    return SimulatedSweep(pool.traces[chosen], pool.start_state[chosen])
