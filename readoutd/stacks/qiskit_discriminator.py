"""What ``readoutd.stacks.qiskit.Discriminator`` does. None of it needs qiskit."""

from importlib import import_module
from typing import Any

import numpy as np

from readoutd.errors import ConfigError, DataError, ModelError
from readoutd.labels import MAX_STATES, UNKNOWN
from readoutd.stacks.qubit_shots import QubitShots
from readoutd.stacks.reading import from_pairs
from readoutd.stacks.stack_shots import StackShots, is_session, models_for

_SMALLEST_GRID = 64
_REMEMBERED_SHOTS = 512  # of each state


class StateDigit(str):
    """A state that is both text and a number: ``DiscriminatorNode`` joins them, and the analysis indexes by them."""

    def __index__(self) -> int:
        return int(str(self))

    def __eq__(self, other: object) -> bool:
        return other in (str(self), self.__index__())

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return self.__index__()  # the plotter looks colours up by the number


_DIGITS = np.array([StateDigit(state) for state in range(MAX_STATES)], object)


class PointDiscriminator:
    """A discriminator of one qubit's IQ points, for ``DiscriminatorNode`` and ``MultiStateDiscrimination``.

    Args:
        labeller: A `Session`, which ``fit`` calibrates. Or a `Model`, or a mapping of qubits to models, or None; then
            ``fit`` trains a model here, which the light client cannot.
        qubit: The session's channel, or the key in the mapping.
        method: As for `train`.
    """

    def __init__(self, labeller: Any = None, qubit: str = "q0", *, method: str | None = None) -> None:
        is_local = labeller is not None and not is_session(labeller)
        self._labeller = models_for(labeller, [qubit])[qubit] if is_local else labeller
        self._qubit, self._options = qubit, {} if method is None else {"method": method}
        self._recent: dict[int, np.ndarray] = {}

    @property
    def discriminator(self) -> Any:
        """The session, or the model."""
        return self._labeller

    def is_trained(self) -> bool:
        """Whether there is a model or a session. A session's channel may have been calibrated elsewhere."""
        return self._labeller is not None

    def fit(self, data: Any, labels: Any) -> None:
        """Calibrate on points ``[shots, 2]`` whose prepared states are 0, 1 or 2, as numbers or as text."""
        states = np.asarray(labels).astype(str)
        if wrong := sorted(set(states.ravel().tolist()) - set(map(str, _DIGITS))):
            raise DataError(f"the labels include {wrong[0]!r:.40}, but a prepared state is 0, 1 or 2")
        shots, prepared = self._as_shots(_points(data)), states.astype(np.uint8)
        if is_session(self._labeller):
            shots.calibrate(self._labeller, prepared, **self._options)
        else:
            self._labeller = import_module("readoutd").train(shots.to_shots(prepared)[self._qubit], **self._options)
        self._recent = {}

    def predict(self, data: Any) -> np.ndarray:
        """The state in which each of the points ``[shots, 2]`` began. Each equals both its text and its number.

        The grid behind qiskit's IQ plot is no shots, and would make a daemon's channel suspect. So a session is not
        sent it: each of its points gets the state of the nearest shot that was labelled lately.
        """
        if self._labeller is None:
            raise ModelError("the discriminator has no model; fit it, or make it with a session or a model")
        points = _points(data)
        is_grid = isinstance(data, list) and _is_grid(points)
        if is_grid and not is_session(self._labeller):
            return _DIGITS[self._labeller.classify(points, warn=False).labels & 15]
        if is_grid and self._recent:
            distances = [np.abs(points[:, None] - shots).min(axis=1) for shots in self._recent.values()]
            return _DIGITS[list(self._recent)][np.argmin(distances, axis=0)]
        labels = self._as_shots(points).label(self._labeller)[self._qubit].labels
        if (labels == UNKNOWN).any():
            raise DataError("some points are NaN or infinite, and qiskit has no state for them; leave them out")
        for state in np.unique(labels & 15).tolist():
            both = np.concatenate([points[labels & 15 == state], self._recent.get(state, points[:0])])
            self._recent[state] = both[:_REMEMBERED_SHOTS]
        return _DIGITS[labels & 15]

    def config(self) -> dict[str, Any]:
        """The qubit, the method, and a local model's file as bytes. A session is not kept."""
        content = None if is_session(self._labeller) else getattr(self._labeller, "content", None)
        return {"qubit": self._qubit, "session": is_session(self._labeller), "model": content, **self._options}

    @classmethod
    def from_config(cls, config: dict[str, Any], session: Any = None) -> "PointDiscriminator":
        """Make the discriminator that gave this `config`. One that used a session needs ``session`` again."""
        if config["session"] and session is None:
            raise ConfigError("this discriminator used a daemon; call from_config(config, readoutd.connect())")
        model = config["model"] and import_module("readoutd").load_model(config["model"])
        return cls(session if config["session"] else model, config["qubit"], method=config.get("method"))

    def __deepcopy__(self, memo: dict[int, Any]) -> "PointDiscriminator":
        """qiskit copies its options deeply. The copy shares the session, whose sockets cannot be copied."""
        return type(self)(self._labeller, self._qubit, **self._options)

    def _as_shots(self, points: np.ndarray) -> StackShots:
        return StackShots({self._qubit: QubitShots(points[:, None])})


def _points(data: Any) -> np.ndarray:
    if np.ndim(data) != 2 or np.shape(data)[1] != 2 or np.iscomplexobj(data):
        raise DataError(f"the points have shape {list(np.shape(data))}, but must be real [shots, 2], with I and Q")
    return from_pairs(data)


def _is_grid(points: np.ndarray) -> bool:
    """Whether these are every pair of some values of I and of Q, in order."""
    i, q = np.unique(points.real), np.unique(points.imag)
    return len(i) * len(q) == len(points) >= _SMALLEST_GRID and np.array_equal(points, (i[:, None] + 1j * q).ravel())
