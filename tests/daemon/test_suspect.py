"""Suspect labels, following and going back, in a real daemon and through every client."""

import json
import time
import warnings
from contextlib import ExitStack

import numpy as np
import pytest

import readoutd
from bench.lab_days import LabDay, LineState
from bench.undescribed import without_description
from readoutd.daemon.launch import launch
from tests.daemon.wires import eventually, metric
from tests.one_fold import one_fold

pytestmark = pytest.mark.filterwarnings("ignore::readoutd.ReadoutWarning")


class RealDaemon:
    """A `bench.lab_days.DaemonUnderTest` of processes and sockets."""

    def __init__(self, folder, settings=""):
        self.folder, self.channel, self._stack = folder, "q0", ExitStack()
        common = 'state = "state"\ntrainer.nice = 0\nretraining.method = "matched-filter"\n'
        (folder / "lab.toml").write_text(common + settings)
        self.restart()

    def restart(self):
        self.close()
        enter = self._stack.enter_context
        self.daemon = enter(launch("--config", self.folder / "lab.toml"))
        self._stack.callback(lambda: "Traceback" not in self.daemon.log() or pytest.fail(self.daemon.log()))
        self.control = enter(readoutd.Control(self.daemon.control))
        self._answers = enter(readoutd.LabelSubscriber(self.daemon.labels))
        self._digitizer = enter(readoutd.ShotPublisher(self.daemon.shots, timeout=60))

    def close(self):
        self._stack.close()

    def status(self):
        return self.control.status()["channels"][self.channel]

    def send(self, shots, run=None):
        self._digitizer.send(self.channel, shots, run=run)
        while (answer := self._answers.receive(60)).source != self._digitizer.source:
            pass
        return answer

    def wait(self, seconds):
        """Until no fit has been seen for three of the supervisor's ticks."""
        busy = time.monotonic()
        while time.monotonic() < busy + 0.8:
            time.sleep(0.05)
            busy = time.monotonic() if self.status()["retraining"]["fitting"] else busy

    def push(self, model, hold=False):
        self.control.push(self.channel, model, hold=hold, force=True)

    def release(self):
        self.control.release(self.channel)

    def model(self, model_id):
        return readoutd.load_model(self.folder / "state" / "models" / f"{model_id}.onnx")


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    following = "".join(f"channels.{name}.follow_drift = true\n" for name in ("followed", "wrapped", "day1", "crept"))
    daemon = RealDaemon(tmp_path_factory.mktemp("lab"), following + 'channels.released.retrain = "off"')
    yield daemon
    daemon.close()


@pytest.fixture
def on(shared):
    def on(channel):
        shared.channel = channel
        return shared

    return on


def turned(shots, radians):
    return (shots.traces @ [1, 1j] * np.exp(1j * radians)).astype(np.complex64)


def test_everything_says_suspect_and_the_subscriber_warns_once_for_each_episode(on, cli, models, shots, tmp_path):
    lab, steady, drifted = on("q0"), turned(shots[3000:], 0), turned(shots[3000:], 1.1)
    lab.push(models[0].model)
    with warnings.catch_warnings(record=True, action="default") as caught:
        answers = [lab.send(frame) for frame in (steady, drifted, drifted, steady, steady, drifted)]
    assert [bool(answers[index].suspect) for index in (0, 1, 2, 4, 5)] == [False, True, True, False, True]
    assert {(answer.status, answer.correction) for answer in answers} == {("ok", None)}
    assert [str(each.message).count("the phase has turned by 6") for each in caught] == [1, 1]
    assert answers[-1].suspect.endswith("in fidelity; send calibration shots")
    assert answers[-1].suspect == lab.status()["suspect"]
    assert metric(lab.daemon, "readoutd_suspect", channel="q0") == 1
    assert metric(lab.daemon, "readoutd_suspect_shots_total") == 1000 * sum(bool(each.suspect) for each in answers)
    assert metric(lab.daemon, "readoutd_drift_phase_radians", channel="q0") == pytest.approx(1.1, abs=0.05)
    assert "q0: suspect: the phase has turned" in cli("status", "--control", lab.daemon.control).stdout
    assert "the labels are suspect" in lab.daemon.log()

    readoutd.write_shots(tmp_path / "drifted.npz", readoutd.Shots(drifted))
    replay = (
        "replay",
        tmp_path / "drifted.npz",
        "--to",
        "q0",
        "--shots",
        lab.daemon.shots,
        "--labels",
        lab.daemon.labels,
    )
    assert json.loads(cli(*replay, "--json").stdout)["suspect_shots"] == 1000
    for result in (
        cli(*replay),
        cli("classify", models[0].path, tmp_path / "drifted.npz", "--out", tmp_path / "x.csv"),
    ):
        assert (result.returncode, "suspect: 1,000 of 1,000 shots; the phase has turned" in result.stdout) == (0, True)


@pytest.mark.parametrize("channel", ["followed", "wrapped"])
def test_an_answers_correction_gives_its_labels_again(on, models, shots, channel):
    lab, model = on(channel), models[0].model
    if channel == "wrapped":
        from skl2onnx import to_onnx
        from sklearn.linear_model import LogisticRegression

        rows = shots.traces[:1500].reshape(1500, -1)
        with one_fold():
            fitted = to_onnx(LogisticRegression(C=0.001).fit(rows, shots.prepared[:1500]), rows[:1])
            model = readoutd.wrap(fitted, shots[1500:3000], layout="sample.iq")
    lab.push(model)
    for number, radians in enumerate(np.linspace(0, 1.5, 40)):
        part = shots[number % 20 * 200 :][:200]
        answer = lab.send(frame := 1.1 * turned(part, radians))
        again = model.classify(frame, correction=answer.correction)
        assert (answer.suspect, answer.p1.tolist(), answer.labels.tolist()) == (
            None,
            again.p1.tolist(),
            again.labels.tolist(),
        )
    assert np.mean(answer.labels & 15 == part.prepared) > 0.9
    assert (answer.correction.phase, answer.correction.gain) == pytest.approx((1.5, 1.1), abs=0.1)
    assert lab.status()["correction"] == answer.correction.as_json()
    assert metric(lab.daemon, "readoutd_drift_followed", channel=channel) == 1


def test_a_released_model_is_unchecked_until_it_passes_a_calibration(on, cli, models, shots):
    lab, model = on("released"), without_description(models[0].model)
    lab.push(model)
    assert (lab.send(turned(shots[:500], 1.5)).suspect, lab.status()["checked"]) == (None, False)
    assert "released: unchecked" in cli("status", "--control", lab.daemon.control).stdout
    assert lab.send(readoutd.Shots(turned(shots[:1200], 1.5), shots.prepared[:1200])).suspect
    for start in range(1000, 4000, 500):
        lab.send(shots[start : start + 500])
    eventually(lambda: lab.status()["checked"])
    assert lab.send(shots.traces[:1000]).suspect is None
    assert "the phase has turned" in lab.send(turned(shots[:500], 1.5)).suspect
    lab.restart()
    assert "the phase has turned" in lab.send(turned(shots[:500], 1.5)).suspect


def test_a_doubt_a_drift_and_the_earlier_models_outlast_a_restart(on, cli, models, shots):
    lab = on("swapped")
    day = LabDay(lab, 0, LineState(), 500)
    with one_fold():
        first = day.push(hold=False, stale=False).id
    day.calibrate("swapped", run="wrong", wait=False)
    eventually(lambda: lab.status()["model"] != first)
    on("lengths").push(models[0].model)
    lab.push(lab.model(first))
    night = LabDay(on("crept"), 0, LineState((0.8, -0.8)), 500)
    with one_fold():
        night.push(hold=False, stale=False)
    for _ in range(3):
        night.experiment(0.5, creep=np.pi / 3)
    lab.restart()

    assert night.experiment(0.5, 500)[0] > 0.97
    on("lengths")
    assert eventually(lambda: lab.send(shots.traces[:200]).model) == models[0].id
    assert (
        "went back"
        in eventually(lambda: lab.control.list("lengths")["channels"]["lengths"]["history"][2:])[0]["reason"]
    )
    on("swapped")
    assert "`readoutd model confirm swapped`" in day.experiment(0.5, 500)[1].suspect
    assert cli("model", "confirm", "swapped", "--control", lab.daemon.control).returncode == 0
    assert day.experiment(0.5, 500)[1].suspect is None


@pytest.mark.parametrize("seed", [0, 1])
def test_random_days(on, seed):
    with one_fold():
        record = LabDay(on(f"day{seed}"), seed).live(8)
    assert (record.silent, record.unrecovered) == ([], []), record.story
