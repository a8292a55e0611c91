from types import SimpleNamespace

import numpy as np
import pytest

from readoutd.daemon.answered_shots import AnsweredShots
from readoutd.daemon.web.plots import POINTS, ChannelPlots, IqPlane, integrate
from readoutd.shots.shots import Shots


@pytest.mark.parametrize("quadratures", [1, 2])
def test_a_raw_record_is_demodulated_and_its_phase_undone(quadratures):
    phase = np.float32([0.0, 1.0, 4.0])
    tone = (300 + 400j) * np.exp(1j * (2 * np.pi * 50e6 * 2e-9 * np.arange(1000) + phase[:, None]))
    codes = np.round(2048 + np.stack([tone.real, tone.imag], axis=-1)[..., :quadratures]).astype(np.uint16)
    points = integrate(Shots(codes, sample_period=2e-9, phase=phase), 50e6)
    assert points == pytest.approx([(300 + 400j) * quadratures / 2] * 3, abs=0.5)


def test_the_plane_keeps_the_latest_finite_points():
    plane = IqPlane(None)
    plane.add(Shots(np.ones(POINTS, complex)), np.zeros(POINTS, np.uint8))
    plane.add(Shots(np.array([2 + 3j, np.inf])), np.uint8([17, 255]))
    assert plane.by_label() == {"0": [[1, 0]] * (POINTS - 1), "t1": [[2, 3]]}


def test_the_third_state_counts_only_in_the_labels_of_a_model_that_knows_it():
    plots, prepared = ChannelPlots(), np.repeat(np.uint8([0, 1, 2]), 100)
    plots.model_changed(SimpleNamespace(id="new", info=SimpleNamespace(states=3, if_frequency=None)))
    plots.add_calibration(AnsweredShots("q0", "old", prepared, prepared.clip(0, 1), None), 6000)
    assert plots.sparkline(3600, 6001).fidelities[-1] == 1
    plots.add_calibration(AnsweredShots("q0", "new", prepared, prepared.clip(0, 1), None), 6002)
    assert plots.sparkline(3600, 6020).fidelities[-1] == pytest.approx(2 / 3)
