"""A retrainer with the supervisor, the trainer process and the clock played by the test."""

import time
from dataclasses import replace
from functools import cache

import numpy as np

from readoutd.daemon.answered_shots import AnsweredShots
from readoutd.daemon.choice_event import ChoiceEvent
from readoutd.daemon.retrain.fitting import run_round
from readoutd.daemon.retrain.retrainer import Retrainer
from readoutd.daemon.settings.config import Config
from readoutd.errors import DataError
from readoutd.labels import NONE, Confusion
from readoutd.learn.train import train
from readoutd.model.model import load_model
from readoutd.shots.shots import Shots

SEPARATION = 4.0
BEST = 0.97725  # Φ(SEPARATION / 2)


def blobs(count, rng, *, degrees=0.0, states=2, order="alternate", samples=1, signal=1.0):
    """Gaussian blobs of unit noise on an equilateral triangle, far enough from the origin for a phase step to hurt."""
    prepared = np.arange(count) % states if order == "alternate" else np.arange(count) * states // count
    centres = 3 + SEPARATION * np.array([-0.5j, 0.5j, 0.75**0.5]) * signal
    noise = rng.normal(size=(count, samples, 2)).view(complex)[..., 0]
    return Shots(centres[prepared, None] * np.exp(1j * np.radians(degrees)) / samples**0.5 + noise, prepared)


def shuffled(shots, rng):
    return replace(shots, prepared=rng.permutation(shots.prepared))


@cache
def trained(count=20_000, **kind):
    return train(blobs(count, np.random.default_rng(99), **kind), "matched-filter")


def fidelity(model, shots):
    return Confusion.of(shots.prepared, model.classify(shots).labels).fidelity


def eventually(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return result


class InlineTrainer:
    """Fits when it is polled, unless it is `stalled`. ``fit`` may be replaced."""

    restarts, pid = 0, None

    def __init__(self):
        self.jobs, self.job, self.stalled, self.fit = [], None, False, run_round

    def prepare(self, now):
        pass

    def submit(self, job, now):
        assert self.job is None
        self.job = job
        self.jobs.append(job)

    def poll(self, now):
        if self.job is None or self.stalled:
            return None
        job, self.job = self.job, None
        return self.fit(job)

    def close(self):
        pass


class Rig:
    """Promotes every better candidate, unless ``proposing``."""

    def __init__(self, model=None, *, proposing=False, config=None, trainers=1, **retraining):
        config = Config(retraining={"method": "matched-filter", **retraining}, **(config or {}))
        self.trainers, self.held = [InlineTrainer() for _ in range(trainers)], set()
        self.trainer, self.retrainer = self.trainers[0], Retrainer(config, *self.trainers)
        self.now, self.proposing, self.models, self.verdicts = 1000.0, proposing, {}, []
        if model:
            self.serve(model)

    @property
    def model(self):
        return self.models.get("q0")

    @property
    def outcomes(self):
        return [verdict.outcome for verdict in self.verdicts]

    def serve(self, model, channel="q0", kind="activated"):
        self.models[channel] = model
        self.tell(kind, channel)

    def tell(self, kind, channel="q0", candidate=None):
        active, event = self.models.get(channel), ChoiceEvent(kind, "", "", None, None, ())
        self.retrainer.choice_made(channel, event, active and (active, active.info.description), candidate, self.now)

    def send(self, shots, channel="q0", *, frame=250, learn=True):
        """A frame every quarter of a second, and then time for what is due."""
        for start in range(0, len(shots), frame):
            self.observe(shots[start : start + frame], channel, learn=learn)
            self.step()
        self.step()

    def observe(self, shots, channel="q0", *, learn=True, misfit=False):
        try:
            model, labels = self.models[channel].id, self.models[channel].classify(shots).labels
        except (KeyError, DataError):
            model, labels = None, np.full(len(shots), NONE, np.uint8)
        self.retrainer.observe(
            AnsweredShots(channel, model, shots.prepared, labels, shots if learn else None, misfit=misfit), self.now
        )

    def step(self, seconds=0.25):
        self.now += seconds
        for verdict in self.retrainer.step(self.now, lambda channel: channel not in self.held):
            self.verdicts.append(verdict)
            if verdict.outcome == "better" and self.proposing:
                self.tell("offered", verdict.channel, load_model(verdict.content))
            elif verdict.outcome == "better":
                self.serve(load_model(verdict.content), verdict.channel, "promoted")

    def request(self, channel="q0"):
        self.retrainer.request(channel, self.now)
        self.step()
        self.step()
        return self.verdicts[-1]
