"""The soak's operator, who changes models and scrapes the metrics while the shots flow."""

import math
import random
import threading
import urllib.request
from collections import Counter
from collections.abc import Sequence
from typing import Self

from skl2onnx import to_onnx
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import readoutd
from bench.soak.chip import CALIBRATION_SHOTS, POOL, DriftingQubit, FrameRecipe, ShotPool
from readoutd.daemon.launch import Daemon
from readoutd.model.model import Model
from readoutd.shots.shots import Shots

_PHASES = 12
_PAUSE = 1.0


def models_by_phase(pool: ShotPool) -> list[Model]:
    """A model of the qubit for each of several phases of its receiver, around the circle."""
    turns = (complex(math.cos(angle), math.sin(angle)) for angle in (math.tau * k / _PHASES for k in range(_PHASES)))
    return [readoutd.train(_calibration(pool, turn), "matched-filter") for turn in turns]


def foreign_model(pool: ShotPool) -> Model:
    """A scikit-learn model of the qubit, which the daemon runs in a worker."""
    shots = _calibration(pool, 1)
    rows = shots.traces.reshape(len(shots), -1).astype("float32")
    pipeline = make_pipeline(StandardScaler(), LogisticRegression()).fit(rows, shots.prepared)
    return readoutd.wrap(to_onnx(pipeline, rows[:1]).SerializeToString(), shots, layout="sample.iq")


def _calibration(pool: ShotPool, receiver: complex) -> Shots:
    return FrameRecipe(pool, 2 * POOL - CALIBRATION_SHOTS, CALIBRATION_SHOTS, receiver).shots()


class BusyOperator:
    """A thread that acts once a second, for the length of a ``with`` block. ``done`` counts what it did.

    It pushes a model that fits or a stale one, rolls back, or asks for a fit; and it scrapes the metrics.
    """

    def __init__(self, daemon: Daemon, qubits: Sequence[DriftingQubit], models: dict[int, list[Model]]) -> None:
        self._daemon, self._qubits, self._models = daemon, qubits, models
        self._random = random.Random(daemon.process.pid)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run)
        self.done: Counter[str] = Counter()

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._stop.set()
        self._thread.join()

    def _run(self) -> None:
        with readoutd.Control(self._daemon.control) as control:
            while not self._stop.wait(_PAUSE):
                action = self._random.choices(["push", "stale push", "rollback", "retrain", "scrape"], [5, 1, 1, 1, 2])[
                    0
                ]
                try:
                    self._act(action, control, self._random.choice(self._qubits))
                except (readoutd.DaemonError, OSError):
                    action = f"refused {action}"
                self.done[action] += 1

    def _act(self, action: str, control: readoutd.Control, qubit: DriftingQubit) -> None:
        models = self._models[id(qubit.pool)]
        if action == "push":
            control.push(qubit.name, models[round(qubit.phase / math.tau * _PHASES) % _PHASES])
        elif action == "stale push":
            control.push(qubit.name, self._random.choice(models))
        elif action == "rollback":
            control.rollback(qubit.name)
            control.release(qubit.name)
        elif action == "retrain":
            control.retrain(qubit.name, wait=False)
        else:
            for page in ("metrics", f"live.json?channel={qubit.name}"):
                with urllib.request.urlopen(f"http://{self._daemon.http}/{page}", timeout=30) as reply:
                    reply.read()
