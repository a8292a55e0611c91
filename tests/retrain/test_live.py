import numpy as np

from readoutd.daemon.answered_shots import AnsweredShots
from readoutd.daemon.retrain.live import LiveWindow, live_fidelity, scored_rows
from readoutd.labels import NONE, T1, UNKNOWN
from tests.retrain.rig import Rig, blobs, trained


def score(window, now, prepared, label, count):
    window.score(np.full(count, prepared, np.uint8), np.full(count, label, np.uint8), now)


def test_the_window_is_the_last_2000_answered_shots_of_each_state():
    window = LiveWindow()
    for prepared, label, count in [
        (0, 1, 5000),
        (0, 0, 1500),
        (1, T1, 30),
        (1, 0, 10),
        (1, NONE, 3000),
        (UNKNOWN, 0, 9),
    ]:
        score(window, 0, prepared, label, count)
    confusion = window.confusion(0)
    assert confusion.answered.tolist() == [2000, 40, 0]
    assert live_fidelity(confusion) == 0.75
    assert confusion.t1_fraction == 0.75


def test_shots_expire_after_ten_minutes_and_the_figure_with_them():
    window = LiveWindow()
    score(window, 0, 0, 1, 100)
    score(window, 100, 0, 0, 100)
    score(window, 200, 1, 1, 100)
    score(window, 200, 2, 2, 100)
    assert live_fidelity(window.confusion(600)) == 2.5 / 3
    assert live_fidelity(window.confusion(601)) == 1
    assert live_fidelity(window.confusion(701)) is None


def test_a_figure_rests_on_enough_shots_of_the_states_that_the_model_knows():
    def fidelity(states):
        return live_fidelity(scored_rows(window.confusion(0), states))

    window = LiveWindow()
    score(window, 0, 0, 0, 1000)
    score(window, 0, 1, 1, 49)
    assert fidelity(2) is None
    score(window, 0, 1, 0, 1)
    score(window, 0, 2, 1, 1)
    assert fidelity(2) == fidelity(3) == (1 + 49 / 50) / 2
    score(window, 0, 2, 2, 99)
    assert (fidelity(2), fidelity(3)) == ((1 + 49 / 50) / 2, (1 + 49 / 50 + 0.99) / 3)


def test_the_figure_restarts_at_a_swap_and_takes_no_other_models_labels(rng):
    rig, shots = Rig(trained()), blobs(100, rng)
    rig.send(shots)
    assert rig.retrainer.live("q0", rig.now).answered.sum() == 100
    rig.serve(trained(degrees=1))
    rig.retrainer.observe(AnsweredShots("q0", trained().id, shots.prepared, shots.prepared, None), rig.now)
    assert rig.retrainer.live("q0", rig.now).answered.sum() == 0
