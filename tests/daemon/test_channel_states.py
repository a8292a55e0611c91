"""Each channel's state in one word, and its live fidelity, as ``status`` and the metrics of a real daemon give them."""

import json

import numpy as np
import pytest

import readoutd
from tests.daemon.wires import eventually, metric


@pytest.fixture(scope="module")
def running(serving, tmp_path_factory):
    (config := tmp_path_factory.mktemp("states") / "daemon.toml").write_text(
        'retrain = "off"\nsilent_after = "1h"\n[channels.quiet]\nsilent_after = "300ms"\n'
    )
    with serving("--config", config) as daemon:
        yield daemon


def state_of(running, channel):
    status = running.status(channel)
    return status["state"], status["state_reason"]


def test_a_channel_goes_through_its_states(running, shots, models):
    running.wires.ask("q0", shots.traces[:500])
    assert state_of(running, "q0") == ("no-model", "send calibration shots or push a model")
    running.control.push("q0", models[0].path)
    assert state_of(running, "q0") == ("fine", None)
    running.control.push("q0", models[1].path, hold=True)
    assert state_of(running, "q0")[0] == "held"

    running.wires.ask("q0", shots.traces[:500, :100])
    state, reason = state_of(running, "q0")
    assert (state, "100 samples" in reason) == ("no-model", True)

    turned = shots.traces[..., ::-1] * np.float32([-1, 1])
    answer = running.wires.ask("q0", turned)
    assert state_of(running, "q0") == ("suspect", answer["suspect"])
    assert metric(running.daemon, "readoutd_channel_state", channel="q0", state="suspect") == 1
    assert metric(running.daemon, "readoutd_channel_state", channel="q0") == 1


def test_a_channel_is_silent_without_frames_and_with_only_unreadable_ones(running, shots, models):
    running.control.push("quiet", models[0].path)
    eventually(lambda: state_of(running, "quiet")[0] == "silent")
    assert state_of(running, "quiet")[1].startswith("no frame for ")
    eventually(lambda: running.wires.ask("quiet", shots.traces[:1]) and state_of(running, "quiet")[0] == "fine")
    eventually(lambda: running.wires.ask("quiet", shots.traces[:1], dtype="x") and state_of(running, "quiet")[1])
    assert "the last was rejected" in state_of(running, "quiet")[1]


def test_shots_of_a_state_that_the_model_does_not_know_change_no_live_figure(running, shots, models, cli, tmp_path):
    def figures():
        status = running.status("leaky")
        names = ("assignment_fidelity_ratio", "misassignment_ratio")
        exported = [metric(running.daemon, f"readoutd_{name}", channel="leaky") for name in names]
        return status["fidelity"], status["fidelity_interval"], status["state"], *exported

    running.control.push("leaky", models[0].path)
    running.wires.ask("leaky", shots.traces[:4], prepared=shots.prepared[:4])
    assert figures() == (None, None, "fine", 0, 0)
    running.wires.ask("leaky", shots.traces[4:], prepared=shots.prepared[4:])
    before, excited = figures(), shots.traces[shots.prepared == 1]
    labels = models[0].model.classify(shots).labels & 15
    assert before[0] == pytest.approx(np.mean([np.mean(labels[shots.prepared == state] == state) for state in (0, 1)]))
    for count in (1, 300):
        running.wires.ask("leaky", excited[:count], prepared=np.full(count, 2, np.uint8))
        assert figures() == before

    prepared = np.r_[shots.prepared, 2].astype(np.uint8)
    readoutd.write_shots(path := tmp_path / "leaky.npz", readoutd.Shots(np.r_[shots.traces, excited[:1]], prepared))
    daemon = running.daemon
    outcome = cli("replay", path, "--to", "leaky", "--shots", daemon.shots, "--labels", daemon.labels, "--json")
    assert json.loads(outcome.stdout)["fidelity"] == pytest.approx(before[0])
    assert "leaves out the shots prepared in it: 1" in outcome.stderr
