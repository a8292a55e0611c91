"""What becomes of the retrainer's candidates in a real daemon: promoted, waiting for a run, or proposed."""

import numpy as np
import pytest

import readoutd
from tests.daemon.wires import children, eventually, metric


@pytest.fixture(scope="module")
def running(serving, tmp_path_factory):
    folder = tmp_path_factory.mktemp("promotions")
    (folder / "daemon.toml").write_text(
        'state = "state"\ntrainer.nice = 0\n[retraining]\nmethod = "matched-filter"\n'
        '[channels.proposing]\nretrain = "propose"\n'
    )
    with serving("--config", folder / "daemon.toml") as daemon:
        yield daemon


@pytest.fixture(scope="module")
def turned(shots):
    """The line after its phase has moved by a right angle."""
    traces = np.stack([-shots.traces[..., 1], shots.traces[..., 0]], axis=-1)
    return readoutd.Shots(traces, shots.prepared)


@pytest.fixture(scope="module")
def blunt(shots, saved):
    """A model that fits the shots but is worse than a new one: a third of its pi pulses failed."""
    traces = shots.traces.copy()
    traces[1::6] = readoutd.simulate("paper", shots=4000, seed=3).traces[::6]
    return saved(readoutd.Shots(traces, shots.prepared))


def calibrate(running, channel, shots, **extra):
    """The models that answered."""
    parts = [shots[start : start + 200] for start in range(0, len(shots), 200)]
    return {running.wires.ask(channel, part.traces, prepared=part.prepared, **extra)["model"] for part in parts}


def history(running, channel):
    return running.control.list(channel)["channels"][channel]["history"]


def test_a_cold_start_is_promoted_even_within_a_run(running, shots):
    calibrate(running, "cold", shots, run="first")
    model = eventually(lambda: running.status("cold")["model"])
    assert running.wires.ask("cold", shots.traces[:1], run="first")["model"] == model
    assert [(change["model"], change["by"]) for change in history(running, "cold")] == [(model, "retrainer")]
    assert (
        eventually(lambda: metric(running.daemon, "readoutd_retrains_total", channel="cold", outcome="promoted")) == 1
    )


def test_a_candidate_waits_for_the_next_run_also_across_a_restart_of_the_shot_loop(running, blunt, shots):
    running.control.push("runs", blunt.path)
    assert calibrate(running, "runs", shots, run="rabi") == {blunt.id}
    candidate = eventually(lambda: (each := running.status("runs")["candidate"]) and each["waiting"] and each)
    assert running.wires.ask("runs", shots.traces[:200], run="rabi")["model"] == blunt.id
    (loop,) = children(running.daemon, "daemon.loop")
    loop.kill()
    eventually(lambda: running.control.status()["restarts"]["shot-loop"])
    running.wires.synchronise()
    assert running.wires.ask("runs", shots.traces[:200], run="rabi")["model"] == blunt.id
    assert running.wires.ask("runs", shots.traces[:1], run="ramsey")["model"] == candidate["model"]
    eventually(lambda: running.status("runs")["retraining"]["outcomes"]["promoted"] == 1)
    assert (history(running, "runs")[-1]["model"], running.status("runs")["candidate"]) == (candidate["model"], None)


def test_the_operator_overrules_a_waiting_candidate(running, models, blunt, shots):
    running.control.push("overruled", blunt.path)
    calibrate(running, "overruled", shots, run="rabi")
    eventually(lambda: (running.status("overruled")["candidate"] or {}).get("waiting"))
    running.control.push("overruled", models[1].path, hold=True)
    assert running.wires.ask("overruled", shots.traces[:1], run="ramsey")["model"] == models[1].id


def test_a_held_channel_only_gets_a_proposal_until_its_release(running, models, turned):
    running.control.push("held", models[0].path, hold=True)
    calibrate(running, "held", turned)
    candidate = eventually(lambda: running.status("held")["candidate"])
    assert (candidate["waiting"], running.wires.ask("held", turned.traces[:1])["model"]) == (False, models[0].id)
    promoted = running.control.release("held")["model"]
    assert running.wires.ask("held", turned.traces[:1])["model"] == promoted != models[0].id
    assert running.control.rollback("held")["model"] == models[0].id


def test_a_proposal_is_served_when_the_operator_activates_it(running, cli, shots):
    calibrate(running, "proposing", shots)
    candidate = eventually(lambda: running.status("proposing")["candidate"])["model"]
    assert running.wires.ask("proposing", shots.traces[:1])["status"] == "no-model"
    assert f"readoutd model activate proposing {candidate}" in cli("status", "--control", running.daemon.control).stdout
    running.control.activate("proposing", candidate)
    assert running.wires.ask("proposing", shots.traces[:1])["model"] == candidate


def test_retrain_reports_that_a_good_model_stays(running, cli, shots, saved):
    good = saved(readoutd.simulate("paper", shots=12000, seed=2))
    running.control.push("steady", good.path)
    too_few = cli("retrain", "steady", "--control", running.daemon.control)
    assert (too_few.returncode, "calibration shots" in too_few.stderr) == (2, True)
    calibrate(running, "steady", shots)
    assert "the model stays as it is" in cli("retrain", "steady", "--control", running.daemon.control).stdout
    assert running.status("steady")["model"] == good.id


def test_serving_and_retraining_outlive_the_trainer(running, shots):
    calibrate(running, "first", shots)
    model = eventually(lambda: running.status("first")["model"])
    for trainer in eventually(lambda: children(running.daemon, "daemon.retrain")):
        trainer.kill()
    assert running.wires.ask("first", shots.traces[:1])["model"] == model
    calibrate(running, "second", shots)
    eventually(lambda: running.status("second")["model"] or running.control.retrain("second")["model"])
