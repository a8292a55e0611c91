"""Days in a lab, on the daemon's own decisions and a clock that is only a number."""

import numpy as np
import pytest

from bench.bench_days import live
from bench.lab_days import LabDay, LineState
from bench.stepped_daemon import SteppedDaemon
from readoutd.shots.shots import Shots
from tests.one_fold import one_fold

STEP = 1.6


@pytest.fixture
def begin():
    """A day that begins with a calibration and its model. It must end without a silent stretch."""
    days = []

    def begin(line=LineState(), frame=250, **settings):  # noqa: B008
        days.append(day := LabDay(SteppedDaemon(**settings), 0, line, frame))
        day.calibrate("alternating", 4000, wait=True)
        return day

    with one_fold():
        yield begin
    assert [day.record.silent + day.record.unseeable + day.record.misled for day in days] == [[]] * len(days)


def is_right(day, **options):
    right, answer = day.experiment(0.5, **options)
    return right > 0.97 and answer.suspect is None


@pytest.mark.parametrize("frame", [1, 250])
def test_a_drift_without_calibration_is_suspect_until_it_comes_back(begin, frame):
    day = begin()
    day.frame = frame
    day.change(phase=np.pi)
    right, answer = day.experiment(0.5, 1000)
    assert (right < 0.05, answer.status) == (True, "ok")
    assert "180°, which costs about 0.9" in answer.suspect.replace("179", "180")
    day.change(phase=0.0)
    assert is_right(day, shots=2000)


def test_after_a_step_and_one_state_it_says_which_it_waits_for(begin):
    day = begin()
    day.change(phase=STEP)
    assert "of |1⟩, which the retrainer waits for" in day.calibrate("only 0", wait=True).suspect
    assert day.experiment(0.0)[1].suspect
    day.calibrate("only 1", wait=True)
    assert is_right(day)


def test_a_run_that_starts_during_the_fit_is_suspect_and_then_right(begin):
    day = begin(fit_seconds=3)
    day.change(phase=STEP)
    day.calibrate("alternating", run="calibration", wait=False)
    assert day.experiment(0.5, 1000, run="rabi")[1].suspect
    assert is_right(day, shots=16_000, run="rabi")


def test_a_run_whose_model_fits_keeps_it(begin):
    day = begin()
    first = day.experiment(0.5, run="rabi")[1].model
    day.change(phase=0.2)  # which costs 0.006
    day.calibrate("alternating", 30_000, run="rabi", wait=True)
    assert day.daemon.history.candidate
    assert day.experiment(0.5, run="rabi")[1].model == first != day.experiment(0.5, 250, run="ramsey")[1].model


def test_after_a_long_sweep_the_model_of_the_working_point_is_back(begin):
    day = begin()
    first = day.daemon.history.active
    for phase in 0.6 * np.arange(1, 8):
        day.change(phase=phase)
        day.calibrate("alternating", 1500, run="sweep", wait=True)
    assert len(day.daemon.history.earlier) >= 7
    day.change(phase=0.0)
    assert is_right(day, run="t1")
    assert day.daemon.history.active == first


@pytest.mark.parametrize("ending", ["calibration", "another swapped run", "operator"])
def test_swapped_states_are_suspect_until_refuted_or_confirmed(begin, ending):
    day = begin()
    first = day.daemon.history.active
    day.calibrate("swapped", run="wrong", wait=True)
    day.restart()
    day.calibrate("shuffled", 500, run="shuffled", wait=False)
    assert "only exchanges the labels" in day.experiment(0.5, run="t1")[1].suspect
    if ending == "calibration":
        answer = day.calibrate("alternating", 1000, run="right", wait=False)
        assert (answer.model, answer.suspect, day.daemon.history.earlier.count(first)) == (first, None, 0)
        assert is_right(day)
        return
    if ending == "operator":
        day.daemon.confirm()
    else:
        day.calibrate("swapped", 1000, run="again", wait=False)
    answer = day.experiment(0.5, 250)[1]
    assert (answer.model != first, answer.suspect) == (True, None)


@pytest.mark.parametrize("names", [("cal", "t1", "ramsey"), ("night",) * 3])
def test_a_step_is_mended_whatever_the_runs_are_called(begin, names):
    day = begin()
    for phase in (0, 0, STEP):
        day.change(phase=phase)
        day.calibrate("alternating", run=names[0], wait=False)
        day.experiment(0.5, run=names[1])
    assert is_right(day, run=names[2])


@pytest.mark.parametrize("offset", [0, 0.5 + 0.3j])
def test_blocks_recover_though_the_first_does_not_show_the_step(begin, offset):
    day = begin(LineState((0.05, 1.4), offset))
    for phase in (STEP, 2 * STEP):
        day.change(phase=phase)
        day.calibrate("blocks", 10_000, wait=True)
        assert is_right(day)


@pytest.mark.parametrize("restart", [False, True])
def test_the_model_of_the_usual_length_comes_back(begin, restart):
    day = begin()
    first = day.daemon.history.active
    day.change(samples=4)
    day.calibrate("alternating", wait=True)
    assert is_right(day)
    if restart:
        day.restart()
    day.change(samples=1)
    assert day.experiment(0.5, 1000 if restart else 250)[1].model == first


def test_a_mended_pi_pulse_mends_p1():
    rng, daemon, prepared = np.random.default_rng(0), SteppedDaemon(), np.arange(500) % 2
    with one_fold():
        for failing, p1 in ((0.3, pytest.approx(0.235, abs=0.03)), (0.0, pytest.approx(0.015, abs=0.015))):
            for _ in range(10):
                daemon.send(Shots(LineState().traces(prepared * (rng.random(500) >= failing), rng), prepared))
            daemon.wait(10)
            assert daemon.send(Shots(LineState().traces(0 * prepared, rng))).p1.mean() == p1
    assert "log loss" in daemon.history.changes[-1].reason


@pytest.mark.parametrize("settings", [{}, {"retrain": "off"}])
def test_a_held_channel_changes_nothing_and_its_candidate_goes_when_the_line_is_back(begin, settings):
    day = begin(**settings)
    held = day.push(hold=not settings, stale=False).id
    day.change(phase=STEP)
    day.calibrate("alternating", wait=True)
    answer = day.experiment(0.5)[1]
    assert (answer.model, bool(day.daemon.history.candidate)) == (held, not settings)
    assert ("push a model" if settings else "`readoutd model release q0`") in answer.suspect
    day.change(phase=0.0)
    assert is_right(day)
    assert (day.daemon.history.active, day.daemon.history.candidate) == (held, None)


def test_a_candidate_for_a_line_that_has_moved_on_does_not_take_over(begin):
    day = begin(fit_seconds=3)
    first = day.daemon.history.active
    day.change(phase=STEP)
    day.calibrate("alternating", wait=False)
    day.change(phase=-0.8)
    assert day.experiment(0.5, 10_000)[1].model == first
    assert day.daemon.history.candidate


def test_going_back_for_one_blob_is_suspect_until_the_other_shows(begin):
    day = begin()
    day.change(phase=2.4)
    day.calibrate("alternating", wait=True)
    day.change(phase=0.0)
    right, answer = day.experiment(0.0)
    assert (right > 0.97, "only one blob is occupied" in answer.suspect) == (True, True)
    assert is_right(day)


def test_calibration_shots_overrule_a_correction(begin):
    day = begin(LineState((0.8, -0.8)), follow_drift=True)
    assert day.experiment(0.5, creep=0.8)[1].correction.phase == pytest.approx(0.8, abs=0.06)
    day.change(phase=0.8 + np.pi)
    answer = day.calibrate("alternating", 500, wait=False)
    assert (answer.correction, bool(answer.suspect)) == (None, True)
    day.calibrate("alternating", wait=True)
    assert day.experiment(0.5)[0] > 0.97


@pytest.mark.parametrize("follow", [False, True])
def test_a_creep_onto_the_other_blob_outlasts_a_restart(begin, follow):
    day = begin(LineState((0.8, -0.8)), follow_drift=follow)
    for _ in range(3):
        day.experiment(0.5, creep=np.pi / 3)
    day.restart()
    right, answer = day.experiment(0.5)
    assert (right > 0.97, answer.suspect is None) == (follow, follow)


def test_a_model_that_exchanged_the_labels_rightly_is_one_to_go_back_to(begin):
    day = begin(LineState((0.8, -0.8)))
    for phase in (np.pi, np.pi + 0.7):
        day.change(phase=phase)
        day.calibrate("alternating", run=f"at {phase}", wait=True)
    day.change(phase=np.pi)
    assert day.experiment(0.5)[0] > 0.97


def test_going_back_to_a_model_of_swapped_states_is_suspect():
    day = LabDay(SteppedDaemon(), 0, LineState((1, 2 + 1j)), 250)
    with one_fold():
        day.calibrate("swapped", run="wrong", wait=True)
        day.change(phase=0.7)
        for run in ("right", "again"):
            day.calibrate("alternating", run=run, wait=True)
    assert is_right(day)
    day.change(phase=0.0)
    assert day.experiment(0.5)[1].suspect


def test_a_model_that_calibration_shots_have_just_contradicted_is_not_gone_back_to(begin):
    day = begin(LineState((0.8, -0.8)))
    day.change(phase=-1.8)
    day.calibrate("alternating", wait=True)
    second = day.daemon.history.active
    day.change(phase=-np.pi)
    day.calibrate("only 0", wait=True)
    assert day.experiment(0.0)[1].model == day.experiment(0.5)[1].model == second


def test_a_followed_drift_costs_no_model(begin):
    day = begin(follow_drift=True)
    first = day.daemon.history.active
    for _ in range(3):
        assert is_right(day, creep=0.5)
        day.calibrate("alternating", wait=True)
    assert day.daemon.history.active == first


def test_the_fallbacks_labels_are_checked_against_prepared_states_too(begin):
    day = begin(on_overrun="fallback")
    day.daemon._channel.choice.active.served.call_cost = 1.0
    answers = [day.calibrate(kind, 500, wait=False) for kind in ("alternating", "swapped")]
    assert [(each.status, bool(each.suspect)) for each in answers] == [("fallback", False), ("fallback", True)]


def test_a_flood_is_sampled_and_a_step_in_it_still_shows_within_1000_shots(begin, rng):
    day, states = begin(), np.arange(256) % 2
    day.daemon.shots_per_second = np.inf
    frames = [Shots(LineState().traces(np.arange(25_600) % 2, rng)) for _ in range(4)]
    assert [day.daemon.send(frames[number % 4]).suspect for number in range(45)] == [None] * 45
    assert not day.daemon._channel.choice.recent.blocks  # as in a hurry
    assert [day.daemon.send(Shots(LineState(phase=0.5).traces(states, rng))).suspect for _ in range(3)][-1]


def test_a_candidate_from_a_flood_of_calibration_shots_serves_without_a_further_frame(begin, rng):
    day, states = begin(), (np.arange(25_600) % 2).astype(np.uint8)
    day.daemon.shots_per_second, first = np.inf, day.daemon.history.active
    for _ in range(45):
        day.daemon.send(Shots(LineState().traces(states, rng)))
    day.change(phase=STEP)
    day.daemon.send(Shots(day.line.traces(states, rng), states))
    assert day.daemon._channel.choice.recent.blocks[-1].hurry
    day.daemon.wait(10)
    assert day.daemon.history.active != first


@pytest.mark.parametrize("seed", [*range(4), 43, 802, 1548, 1680, 1910, 1917, 1944])
def test_random_days(seed):
    record = live(seed)
    assert (record.silent, record.unrecovered) == ([], []), record.story
