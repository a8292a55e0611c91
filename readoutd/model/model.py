"""A loaded, checked model that labels traces."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from readoutd.errors import ConfigError, DataError, ModelError
from readoutd.files import replacing
from readoutd.model.engines import ENGINES, OnnxRuntimeEngine, engine_for
from readoutd.model.file import ModelFile, read_model
from readoutd.shots.shots import DTYPES, Shots, as_phase, as_traces
from readoutd.units import format_size

FILE_LIMIT = 64 * 2**20

_P1_TOLERANCE = 0.001
_NATIVE = frozenset(np.dtype(name) for name in DTYPES)


@dataclass(slots=True, eq=False)  # not frozen, which would add a tenth to the time for one shot
class Classification:
    """A uint8 label for each shot, and the float32 probability, at equal priors, that it was prepared in |1⟩.

    ``p2`` is None with a two-state model. A shot with NaN or infinity has label 255 and NaN probabilities.
    """

    labels: np.ndarray
    p1: np.ndarray
    p2: np.ndarray | None = None


class Model:
    """A frozen discriminator, from `readoutd.train` or `readoutd.load_model`."""

    def __init__(self, file: ModelFile, engine: str = "numba") -> None:
        if engine not in ENGINES:
            raise ConfigError(f"there is no engine {engine!r}; choose {' or '.join(ENGINES)}")
        self.id, self.content, self.info, self.network = file.id, file.content, file.info, file.network
        self.engine = "onnxruntime" if file.network is None else engine
        self._run = (
            engine_for(file.network) if file.network and engine == "numba" else OnnxRuntimeEngine(file.content)
        ).run
        self._shape = (file.info.samples, file.info.quadratures)
        self._needs_phase = file.info.needs_phase
        self._run_check_shots()

    def __repr__(self) -> str:
        return f"<Model {self.id}: {self.info.method}, {self.info.states} states, traces {list(self._shape)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        """A model crosses to another process, as with joblib, as its file."""
        return load_model, (self.content, self.engine)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the ``.onnx`` file. A failed write leaves an earlier file of that name whole."""
        with replacing(path) as stream:
            stream.write(self.content)

    def classify(self, traces: Any, phase: Any = None) -> Classification:
        """Label traces in the digitizer's units: complex ``[shots, samples]``, or real ``[shots, samples, 2 or 1]``.

        ``phase`` is in radians per shot. A model that was trained with it needs it, and any other ignores it.
        A `Shots` value brings its own phase, and its sample period and ADC range are checked against the model's.
        """
        ready = type(traces) is np.ndarray and traces.shape[1:] == self._shape and traces.dtype in _NATIVE
        if not (ready and traces.flags.c_contiguous):
            if isinstance(traces, Shots):
                self._require_fit(traces.samples, traces.quadratures, traces.sample_period, traces.adc_range)
                traces, phase = traces.traces, traces.phase if phase is None else phase
            traces = self._conform(traces)
        if self._needs_phase:
            phase = self._conform_phase(phase, len(traces))
        labels, p1, p2 = self._run(traces, traces.dtype, len(traces), phase)
        return Classification(labels, p1, p2)

    def check(self, shots: Shots) -> None:
        """Raise `DataError` unless the shots are of the kind that the model was trained on."""
        self._require_fit(shots.samples, shots.quadratures, shots.sample_period, shots.adc_range)
        if self._needs_phase:
            self._conform_phase(shots.phase, len(shots))

    def _conform(self, values: Any) -> np.ndarray:
        """Traces as the engines take them. The model's own shape settles what a real table's columns are."""
        table = isinstance(values, np.ndarray) and values.dtype.kind in "fiu" and 1 in self._shape
        if table and values.ndim in (1, 2) and np.prod(values.shape[1:]) == max(self._shape):
            values = values.reshape(len(values), *self._shape)
        traces = as_traces(values)
        self._require_fit(*traces.shape[1:])
        return np.ascontiguousarray(traces)

    def _conform_phase(self, phase: Any, shots: int) -> np.ndarray:
        if phase is None:
            raise DataError(f"model {self.id} was trained with the carrier's phase; give `phase` for each shot")
        return as_phase(phase, (shots,))

    def _require_fit(self, *kind: Any) -> None:
        if problem := self.info.mismatch(*kind, model=f"model {self.id}"):  # type: ignore[misc]
            raise DataError(f"the shots have {problem}; train a model on shots like these")

    def _run_check_shots(self) -> None:
        check = self.info.check_shots
        result = self.classify(np.frombuffer(check.traces, "<f4").reshape(-1, *self._shape), check.phase)
        if result.labels.tolist() != check.labels or not np.all(np.abs(result.p1 - check.p1) <= _P1_TOLERANCE):
            raise ModelError(
                f"model {self.id} gives wrong answers for its own check shots on {self.engine}, "
                "so it is damaged; copy it again or retrain"
            )


def load_model(source: str | os.PathLike[str] | bytes, engine: str = "numba", *, limit: int = FILE_LIMIT) -> Model:
    """Load a model from a path or from its bytes, and run its check shots.

    ``engine`` is ``"numba"``, which leaves graphs that it does not know to onnxruntime, or ``"onnxruntime"``.
    A file of more than ``limit`` bytes is refused.
    """
    if isinstance(source, bytes):
        content, name = source, "the model file"
    else:
        name = os.fspath(source)
        try:
            with open(source, "rb") as stream:
                content = stream.read(limit + 1)
        except OSError as error:
            raise ModelError(f"cannot read the model {name}: {error.strerror}") from error
    if len(content) > limit:
        raise ModelError(f"{name} is larger than the limit of {format_size(limit)} for a model")
    return Model(read_model(content, name), engine)
