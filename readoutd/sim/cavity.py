"""The cavity equation of Magesan et al. (2015), in the frame of the tone: dα/dt = (λ_state − iK|α|²)·α − i·drive."""

import numpy as np

from readoutd.sim.jumps import AFTER_JUMP, ShotHistories
from readoutd.sim.parts import Digitizer, Qubit


def cavity_field(qubit: Qubit, photons: float, histories: ShotHistories, digitizer: Digitizer) -> np.ndarray:
    """The cavity's field α at the end of each time step, complex ``[histories, steps]``, from an empty cavity.

    Between jumps the solution is an exponential, so this is exact for a linear cavity at any step. The Kerr shift is
    held over each step.
    """
    poles = qubit.poles
    drive = np.sqrt(photons) * abs(poles[0])

    def advanced(field: np.ndarray, state: np.ndarray, duration: np.ndarray) -> np.ndarray:
        pole = poles[state] - 2j * np.pi * qubit.kerr * np.abs(field) ** 2 if qubit.kerr else poles[state]
        steady = 1j * drive / pole
        return steady + (field - steady) * np.exp(pole * duration)

    # Times count from the start of the tone. Before it the cavity is empty, whatever the qubit does.
    ends = np.maximum(np.arange(1, digitizer.steps + 1) * digitizer.step - digitizer.delay, 0)
    jumps = np.maximum(histories.jumps - digitizer.delay, 0)
    count = len(jumps)
    state, made, next_jump = histories.start.astype(np.intp), np.zeros(count, np.intp), jumps[:, 0].copy()
    field, now = np.zeros(count, complex), np.zeros(count)
    result = np.empty((digitizer.steps, count), np.complex64)
    for index, end in enumerate(ends):
        while (due := np.flatnonzero(next_jump < end)).size:
            field[due] = advanced(field[due], state[due], next_jump[due] - now[due])
            now[due], state[due] = next_jump[due], AFTER_JUMP[state[due]]
            made[due] += 1
            next_jump[due] = jumps[due, made[due]]
        result[index] = field = advanced(field, state, end - now)
        now[:] = end
    return result.T
