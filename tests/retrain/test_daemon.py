"""Retraining in the real daemon, seen from outside."""

import os
import signal
from contextlib import contextmanager

import numpy as np
import psutil

from readoutd.client.control import Control
from readoutd.client.publisher import ShotPublisher
from readoutd.client.subscriber import LabelSubscriber
from readoutd.daemon.launch import launch
from readoutd.labels import Confusion
from readoutd.sim.device import load_device
from readoutd.sim.simulate import simulate
from tests.retrain.rig import BEST, blobs, eventually, shuffled


class Lab:
    def __init__(self, daemon, control, digitizer, answers):
        self.daemon, self.control, self._digitizer, self._answers = daemon, control, digitizer, answers

    def send(self, shots, stream="q0", **options):
        """The answers to one frame, by channel."""
        self._digitizer.send("line" if shots.channels else stream, shots, **options)
        answers = [self._answers.receive(60) for _ in shots.channels or [None]]
        return {answer.channel: answer for answer in answers}

    def fidelity(self, shots, channel="q0"):
        prepared = shots.channel(channel).prepared if shots.channels else shots.prepared
        return Confusion.of(prepared, self.send(shots, learn=False)[channel].labels).fidelity

    def status(self, channel="q0"):
        return self.control.status()["channels"][channel]

    def await_rounds(self, outcome, count, channel="q0"):
        eventually(lambda: self.status(channel)["retraining"]["outcomes"][outcome] >= count)


@contextmanager
def lab(tmp_path, settings="", *flags):
    (tmp_path / "lab.toml").write_text(f"trainer.nice = 0\n{settings}")
    with (
        launch("--config", tmp_path / "lab.toml", *flags) as daemon,
        Control(daemon.control) as control,
        LabelSubscriber(daemon.labels) as answers,
        ShotPublisher(daemon.shots, timeout=60) as digitizer,
    ):
        yield Lab(daemon, control, digitizer, answers)


def test_a_night_in_the_lab(tmp_path, rng):
    with lab(tmp_path, 'retraining.method = "matched-filter"') as line:
        assert line.send(blobs(10, rng))["q0"].status == "no-model"
        trainer = eventually(lambda: line.control.status()["pids"]["trainer"])
        os.kill(trainer, signal.SIGSTOP)
        line.send(blobs(1000, rng))
        eventually(lambda: line.status()["retraining"]["fitting"])
        os.kill(trainer, signal.SIGKILL)
        line.await_rounds("promoted", 1)
        assert line.status()["retraining"]["outcomes"]["failed"] == line.control.status()["restarts"]["trainer"] == 1
        assert "the trainer was killed by signal 9 during the fit" in line.daemon.log()
        assert line.fidelity(blobs(20_000, rng)) > BEST - 0.01
        first = line.status()["model"]

        line.send(shuffled(blobs(2000, rng), rng))
        assert line.control.retrain("q0")["outcome"] == "rejected"
        assert line.status()["model"] == first

        line.send(blobs(3000, rng, degrees=150), run="rabi")
        line.await_rounds("promoted", 2)
        assert line.send(blobs(10, rng, degrees=150), run="rabi")["q0"].model != first
        assert line.fidelity(blobs(20_000, rng, degrees=150)) > BEST - 0.01

        assert line.control.rollback("q0")["model"] == first
        line.send(blobs(2000, rng, degrees=150))
        line.await_rounds("proposed", 1)
        assert line.status()["model"] == first


def test_a_cold_start_of_several_channels_ends_in_full_fits_through_a_kill_and_a_restart(tmp_path, rng):
    names, settings = [f"q{n}" for n in range(8)], 'trainer.processes = 2\nretraining.method = "matched-filter"'
    with lab(tmp_path, settings, "--state", tmp_path / "state") as line:
        for name in reversed(names):  # the first two may get full fits, before a queue has formed
            line.send(blobs(1000, rng), name, run="long" if name == "q0" else None)
        daemon = psutil.Process(line.daemon.process.pid)

        def trainers():
            return [child for child in daemon.children() if "readoutd.daemon.retrain" in child.cmdline()]

        eventually(lambda: len(trainers()) == 2)
        max(trainers(), key=lambda child: child.create_time()).kill()
        eventually(lambda: line.status()["model"] and line.status()["candidate"])
        for name in names[1:]:
            eventually(lambda name=name: line.status(name)["model"] and not line.status(name)["retraining"]["quick"])
            assert line.send(blobs(10, rng), name, details=True)[name].p_start is not None
        assert sum(line.status(name)["retraining"]["outcomes"]["failed"] for name in names) == 1

        answer = line.send(blobs(10, rng), run="long", details=True)["q0"]  # a run keeps even a quick model
        assert (answer.status, answer.suspect, answer.p_start) == ("ok", None, None)
        assert line.status()["retraining"]["quick"]

    with lab(tmp_path, settings, "--state", tmp_path / "state") as line:
        eventually(lambda: line.send(blobs(300, rng), learn=False, details=True)["q0"].p_start is not None)
        assert line.control.status()["pids"]["trainer"] is None


def test_a_multiplexed_line_with_a_free_running_carrier_from_a_cold_start(tmp_path):
    device = load_device("multiplexed")
    qubits = device.qubits[:2]
    device = device.changed(
        qubits=[qubit.model_dump() for qubit in qubits], digitizer={"locked": False, "samples": 300}
    )
    shots = simulate(device, 2200, seed=1)
    assert np.ptp(shots.phase) > 6
    tones = "".join(f"channels.{qubit.name}.if_frequency = {qubit.if_frequency}\n" for qubit in qubits)
    with lab(tmp_path, f'retraining.method = "matched-filter"\n{tones}') as line:
        line.send(shots[:1200])
        for qubit in qubits:
            line.await_rounds("promoted", 1, qubit.name)
            assert line.fidelity(shots[1200:], qubit.name) > 0.93
