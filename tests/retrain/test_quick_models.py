"""Quick models: who gets one, in what order, and that each gives way to the full fit."""

from dataclasses import replace

import numpy as np
import pytest

import readoutd
from readoutd.daemon.retrain.fitting import run_round
from readoutd.daemon.retrain.job import is_quick
from readoutd.errors import DataError
from readoutd.model.model import load_model
from tests.one_fold import one_fold
from tests.retrain.rig import BEST, Rig, blobs, fidelity, shuffled, trained

NAMES = ("q0", "q1", "q2")  # for one trainer, the shortest queue that gets quick models


@pytest.fixture(autouse=True)
def _short_full_fits():
    with one_fold():
        yield


def calibrate(rig, shots, names=NAMES, steps=20):
    for name in names:
        rig.observe(shots, name)
    for _ in range(steps):
        rig.step()
    return [(job.channel, job.quick) for job in rig.trainer.jobs]


def first_job(shots, **retraining):
    rig = Rig(**retraining)
    rig.trainer.stalled = True
    calibrate(rig, shots, steps=1)
    assert rig.trainer.job.quick
    return rig.trainer.job


def test_all_get_a_quick_model_and_then_the_very_model_of_a_lone_channel(rng):
    shots, lone, rig = blobs(1000, rng), Rig(), Rig()
    assert calibrate(lone, shots, ["q0"]) == [("q0", False)]
    jobs = calibrate(rig, shots)
    assert [quick for _, quick in jobs] == [True] * 3 + [False] * 3
    assert {model.id for model in rig.models.values()} == {lone.model.id}


def test_a_short_queue_waits_for_its_full_fits(rng):
    assert sorted(calibrate(Rig(), blobs(1000, rng), NAMES[:2])) == [("q0", False), ("q1", False)]


def test_a_latecomer_goes_before_the_improvements(rng):
    rig, shots = Rig(), blobs(1000, rng)
    calibrate(rig, shots, steps=4)
    assert calibrate(rig, shots, ["late"], steps=1)[-1] == ("late", True)


def test_a_quick_model_is_judged_and_described_and_says_that_it_has_no_details(rng):
    result = run_round(first_job(blobs(2000, rng), method="auto"))
    model, fresh = load_model(result.content), blobs(20_000, rng)
    assert (model.info.method, is_quick(model)) == ("matched-filter", True)
    assert model.info.confusion.fidelity == result.fidelity
    assert model.info.confusion.counts.sum() + sum(model.info.provenance["shots"]) == 2000
    assert fidelity(model, fresh) > BEST - 0.005
    assert model.assess(fresh.traces).suspect is None
    assert model.assess(blobs(2000, rng, degrees=40).traces).suspect
    with pytest.raises(DataError, match="quick first model"):
        readoutd.populations(model.classify(fresh, details=True))


def test_a_configured_method_is_that_of_the_quick_model_too(rng):
    assert load_model(run_round(first_job(blobs(1000, rng), method="lda")).content).info.method == "lda"


def test_a_quick_fit_has_the_findings_and_the_refusals_of_the_full_one(rng):
    good, dead = blobs(3000, rng), blobs(3000, rng, order="blocks", signal=0)
    weak_pulse = replace(good, prepared=np.where(rng.random(3000) < 0.25, 1, good.prepared))
    drifting = replace(dead, traces=dead.traces + np.linspace(0, 8, 3000)[:, None, None] * dead.traces.std())
    for shots, outcome in ((weak_pulse, "better"), (drifting, "useless")):
        job = first_job(shots)
        quick, full = run_round(job), run_round(replace(job, quick=False))
        assert quick.outcome == full.outcome == outcome
        assert quick.reason.partition("warning: ")[2] == full.reason.partition("warning: ")[2]
        assert "warning: " in quick.reason or "drift explains" in quick.reason


def test_shots_of_no_use_are_rejected_once_and_by_the_full_fit(rng):
    rig = Rig()
    jobs = calibrate(rig, shuffled(blobs(1000, rng), rng))
    assert [quick for _, quick in jobs] == [True] * 3 + [False] * 3
    assert (rig.outcomes, rig.models) == (["rejected"] * 3, {})


def test_a_qubit_near_the_floor_gets_its_full_fit_before_any_improvement(rng):
    rig = Rig()
    rig.observe(blobs(1000, rng, signal=0.34), "faint")  # its best fidelity is 0.75
    jobs = calibrate(rig, blobs(1000, rng))
    assert jobs[4] == ("faint", False)
    assert [each.outcome for each in rig.verdicts if each.channel == "faint"] == ["better"]
    assert not is_quick(rig.models["faint"])


def test_after_a_restart_the_next_calibration_replaces_a_quick_model_though_it_is_no_better(rng):
    rig = Rig(load_model(run_round(first_job(blobs(20_000, rng))).content))
    assert rig.retrainer.describe("q0")["quick"]
    assert calibrate(rig, blobs(1000, rng), ["q0"]) == [("q0", False)]
    assert not is_quick(rig.model)


def test_a_channel_whose_candidate_would_not_serve_gets_no_quick_model(rng):
    rig = Rig()
    rig.held = {"held"}
    jobs = calibrate(rig, blobs(1000, rng), ["held", *NAMES])
    assert [quick for name, quick in jobs if name == "held"] == [False]


def test_a_drift_of_all_channels_is_met_with_quick_models_too(rng):
    rig, drifted = Rig(), blobs(1500, rng, degrees=60)
    for name in NAMES:
        rig.serve(trained(), name)
        rig.observe(drifted, name, misfit=True)
    assert [quick for _, quick in calibrate(rig, None, [])] == [True] * 3 + [False] * 3
    for model in rig.models.values():
        assert not is_quick(model)
        assert fidelity(model, blobs(20_000, rng, degrees=60)) > BEST - 0.006
