import numpy as np
import pytest
from scipy.integrate import solve_ivp

from readoutd.sim.cavity import cavity_field
from readoutd.sim.jumps import ShotHistories
from tests.sim.plain import KAPPA, PLAIN, SAMPLES, SHIFT, STEP

TIMES = np.arange(1, SAMPLES + 1) * STEP


def field_of(device, histories, photons=4.0):
    return cavity_field(device.qubit, photons, histories, device.digitizer)


def test_the_steady_state_is_the_lorentzian_response():
    detuning = 0.7e6
    field = field_of(PLAIN.changed(qubit={"detuning": detuning}), ShotHistories.steady())[:, -1]
    resonances = np.array([-SHIFT / 2, SHIFT / 2, 1.5 * SHIFT]) - detuning
    response = -1j / (KAPPA / 2 + 1j * resonances)
    np.testing.assert_allclose(field, 2 * response / abs(response[0]), rtol=1e-4)


def test_the_cavity_is_empty_until_the_delay_is_over():
    prompt, delayed = (field_of(PLAIN.changed(digitizer={"delay": d}), ShotHistories.steady()) for d in (0, 7 * STEP))
    np.testing.assert_allclose(delayed[:, :7], 0, atol=1e-6)
    np.testing.assert_allclose(delayed[:, 7:], prompt[:, :-7], atol=1e-5)


@pytest.mark.parametrize(("kerr", "tolerance"), [(0, 1e-4), (-100e3, 0.01)])
@pytest.mark.parametrize(("states", "jumps"), [((1, 0), [333e-9]), ((2, 1, 0), [402e-9, 407e-9]), ((0, 1), [20e-9])])
def test_jumps_follow_the_cavity_equation(kerr, tolerance, states, jumps):
    def slope(time, field):
        resonance = SHIFT * (states[np.searchsorted(jumps, time)] - 0.5) + kerr * abs(field) ** 2
        return -2 * np.pi * (2j * abs(KAPPA + 1j * SHIFT) / 2 + (1j * resonance + KAPPA / 2) * field)

    expected = solve_ivp(slope, (0, TIMES[-1]), [0j], t_eval=TIMES, rtol=1e-8, atol=1e-10, max_step=2e-9).y
    history = ShotHistories(np.array(states[:1], np.uint8), np.array([[*jumps, np.inf]]))
    np.testing.assert_allclose(field_of(PLAIN.changed(qubit={"kerr": kerr}), history), expected, atol=tolerance)


def test_the_kerr_steady_state_solves_its_cubic():
    kerr = -200e3
    photons = abs(field_of(PLAIN.changed(qubit={"kerr": kerr}), ShotHistories.steady())[0, -1]) ** 2
    drive_squared = 4 * (KAPPA**2 + SHIFT**2) / 4
    assert photons > 5
    assert photons * (KAPPA**2 / 4 + (-SHIFT / 2 + kerr * photons) ** 2) == pytest.approx(drive_squared, rel=1e-3)
