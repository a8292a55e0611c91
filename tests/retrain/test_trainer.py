"""The real trainer process, with the time in the test's hands."""

import os
import signal
import subprocess
import sys
from dataclasses import replace

import psutil
import pytest

from readoutd.daemon.retrain.fitting import run_round
from readoutd.daemon.retrain.trainer import TrainerProcess
from readoutd.daemon.settings.config import TrainerConfig
from tests.retrain.rig import Rig, blobs, eventually


@pytest.fixture
def job(rng):
    """Larger than a socket's buffer, so that a stopped trainer blocks its sending."""
    rig = Rig()
    rig.send(blobs(1000, rng, samples=40))
    return rig.trainer.jobs[0]


@pytest.fixture
def trainer():
    trainer = TrainerProcess(TrainerConfig(timeout=60, nice=1))
    yield trainer
    pid = trainer.pid
    trainer.close()
    assert pid is None or not psutil.pid_exists(pid)


def test_it_survives_a_kill_a_hang_and_a_crash(trainer, job):
    trainer.submit(job, 0)
    assert psutil.Process(trainer.pid).nice() == min(19, os.nice(0) + 1)
    os.kill(trainer.pid, signal.SIGKILL)
    finding = eventually(lambda: trainer.poll(1))
    assert (finding.outcome, finding.reason) == ("failed", "the trainer was killed by signal 9 during the fit")

    trainer.submit(job, 10)
    hung = trainer.pid
    os.kill(hung, signal.SIGSTOP)
    assert not any(trainer.poll(now) for now in range(11, 41))
    suspended = 86_400
    assert not any(trainer.poll(suspended + now) for now in range(41, 70))
    assert "killed after 60 s" in trainer.poll(suspended + 70).reason
    assert not psutil.pid_exists(hung)

    trainer.submit(replace(job, floor="high"), suspended + 100)
    assert "crashed with TypeError" in eventually(lambda: trainer.poll(suspended + 100)).reason

    trainer.submit(job, suspended + 100)
    finding, expected = eventually(lambda: trainer.poll(suspended + 100)), run_round(job)
    assert (finding.outcome, finding.reason) == ("better", expected.reason)
    assert trainer.restarts == 2


def test_an_idle_trainer_that_dies_is_replaced(trainer, caplog):
    trainer.prepare(0)
    first = trainer.pid
    os.kill(first, signal.SIGKILL)
    eventually(lambda: trainer.poll(100) or trainer.restarts)
    assert trainer.pid not in (None, first)
    assert "the trainer was killed by signal 9 while it was idle" in caplog.text


def test_a_trainer_that_cannot_start_fails_the_job(trainer, job, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "removed"))
    trainer.submit(job, 0)
    assert "could not be started" in trainer.poll(0).reason


def test_it_leaves_no_orphan():
    script = (
        "from readoutd.daemon.settings.config import TrainerConfig\n"
        "from readoutd.daemon.retrain.trainer import TrainerProcess\n"
        "trainer = TrainerProcess(TrainerConfig(nice=0)); trainer.prepare(0); print(trainer.pid, flush=True); input()"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as parent:
        child = psutil.Process(int(parent.stdout.readline()))
        parent.kill()

    def ended():
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    eventually(ended)
