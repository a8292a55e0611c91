"""A loaded, checked model that labels traces."""

import math
import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from time import monotonic
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike

from readoutd.correction import Correction, as_correction
from readoutd.display.result import IllustratedResult
from readoutd.display.tables import Section, confusion_table
from readoutd.display.text import describe_fidelity, short_repr
from readoutd.errors import ConfigError, DataError, ModelError, ReadoutWarning
from readoutd.files import atomic_write
from readoutd.model.batch.threads import check_threads
from readoutd.model.check.assessment import Assessment
from readoutd.model.check.description import ShotDescription
from readoutd.model.description import describe_input, describe_learned, ranking_table
from readoutd.model.details import DetailsEngine
from readoutd.model.engines import ENGINES, Engine, EngineGroup, OnnxRuntimeEngine, engine_for
from readoutd.model.far_shots import far_shots_warning
from readoutd.model.file import ModelFile, read_model
from readoutd.model.network import Labels, cost_network
from readoutd.model.shot_units import in_unit, unit_factor
from readoutd.results.classification import Classification
from readoutd.results.labelled_array import LabelCollector, LabelledArray
from readoutd.shots.shot_array import ShotArray
from readoutd.shots.shots import NATIVE_DTYPES, Shots, as_phase, view_as_traces
from readoutd.units import format_size

if TYPE_CHECKING:
    from readoutd.display.figures import Picture
    from readoutd.model.check.monitor import ShotMonitor

FILE_LIMIT = 64 * 2**20

_P1_TOLERANCE = 0.001
_FIRST_CALLS, _LARGE_CALL, _SECONDS_BETWEEN_LOOKS = 100, 20_000, 1.0  # when `classify` looks for far shots
_PIECE_BYTES = 2**26
_COPIED_BYTES = 2**13  # up to here NumPy puts strided traces in order in less time than it takes to arrange otherwise
_COMPLEX = {np.dtype(np.complex64): np.dtype(np.float32), np.dtype(np.complex128): np.dtype(np.float64)}


class Model(IllustratedResult):
    """A fitted discriminator that labels traces, from `train`, `wrap` or `load_model`.

    Its figures are ``confusion``, and ``filter`` for traces or ``regions`` for IQ points.

    Attributes:
        id (str): Twelve hex digits from a hash of its file. The daemon's answers name a model by it.
        info (ModelInfo): What it takes, its held-out confusion matrix, what it learned, and its warnings.
        content (bytes): Its ONNX file.
        engine (str): What runs it: ``"numba"`` or ``"onnxruntime"``.

    Examples:
        >>> model
        <Model ...: matched-filter, 2 states, traces [163, 2]
          held-out fidelity 0.9... (95% interval 0.9... to 0.9..., 2,000 shots)>
    """

    def __init__(self, file: ModelFile, engine: str = "numba") -> None:
        if engine not in ENGINES:
            raise ConfigError(f"there is no engine {engine!r}; choose {' or '.join(ENGINES)}")
        self.id, self.content, self.info, self.network = file.id, file.content, file.info, file.network
        self.engine = "onnxruntime" if file.network is None else engine
        self._engine = (
            engine_for(file.network) if file.network and engine == "numba" else OnnxRuntimeEngine(file.content)
        )
        self._shape = (file.info.samples, file.info.quadratures)
        self._sample_types = _sample_types(*self._shape)
        self._shared_from = 2 * self._engine.shots_per_thread
        self._needs_phase = file.info.needs_phase
        runners = {} if self._needs_phase else {each: self._engine.one_shot_runner(each) for each in NATIVE_DTYPES}
        forms = self._sample_types.items()
        self._one_shot = {(held, (1, *shape)): runners[dtype] for (held, shape), dtype in forms if runners}
        self._looks, self._next_look = 0, 0.0
        self._run_check_shots()

    def __repr__(self) -> str:
        headline = f"Model {self.id}: {self.info.method}, {self.info.states} states, traces {list(self._shape)}"
        return short_repr(headline, [f"held-out fidelity {describe_fidelity(self.info.confusion)}"], self.info.warnings)

    def __reduce__(self) -> tuple[Any, ...]:
        """Send a model to another process, as joblib does, as the bytes of its file."""
        return load_model, (self.content, self.engine)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model's ``.onnx`` file. A failed write leaves an earlier file of that name whole.

        Args:
            path: The file to write.

        Raises:
            OSError: It cannot be written.

        Examples:
            >>> model.save("q0.onnx")
        """
        with atomic_write(path) as stream:
            stream.write(self.content)

    def classify(
        self,
        traces: ArrayLike | Shots,
        phase: ArrayLike | None = None,
        *,
        correction: Correction | Mapping[str, Any] | None = None,
        warn: bool = True,
        details: bool = False,
        threads: int | None = None,
    ) -> Classification:
        """Label shots, and give the probability of each prepared state. `assess` says whether to believe them.

        Shots that lie far from all that the model knows get a `ReadoutWarning`. So that a tight loop stays quick,
        after a model's first 100 calls, arrays of under 20,000 shots are looked at only once a second.

        Args:
            traces: In the units that the model was trained on: complex ``[shots, samples]``, or real
                ``[shots, samples, 2]`` or ``[shots, samples, 1]``. For one point per shot, also complex ``[shots]`` or
                real ``[shots, 2]``. `Shots` bring their own phase and unit, and their sample period and ADC range are
                checked.
            phase: The carrier's, in radians ``[shots]``. A model that was trained with it needs it; others ignore it.
            correction: A drift to undo first. That of an `Answer` gives the answer's labels again.
            warn: Whether to look for far shots.
            details: Also give ``p_start``, ``p_end`` and ``outlier``, which `populations` needs.
            threads: The most threads for a large batch; the answers do not depend on it. The default is
                ``OMP_NUM_THREADS`` if that is set, and otherwise every core that the process may use.

        Returns:
            A label and probabilities for each shot.

        Raises:
            DataError: The traces are not of the model's shape, or the phase is missing.
            ConfigError: The correction is not one, or ``threads`` is below 1.

        Examples:
            >>> traces = fresh.traces[..., 0] + 1j * fresh.traces[..., 1]
            >>> model.classify(traces)
            <Classification of 1,000 shots, ... as 0, ... as 1, ... as t1>
        """
        if (  # one plain shot, as in a feedback loop, takes less time than the steps below
            type(traces) is ndarray
            and (run := self._one_shot.get((traces.dtype, traces.shape)))
            and correction is None
            and threads is None
            and not details
            and (not warn or monotonic() < self._next_look)
        ):
            labels, p1, p2 = run(traces)
            return Classification(labels, p1, p2)
        is_due = False
        dtype = self._sample_types.get((traces.dtype, traces.shape[1:])) if type(traces) is ndarray else None
        values: Any = traces
        if dtype is None or not values.ndim:
            if isinstance(traces, Shots):
                shots, is_due = in_unit(traces, self.info.unit), True
                self._require_fit(shots.samples, shots.quadratures, shots.sample_period, shots.adc_range)
                values, phase = shots.traces, shots.phase if phase is None else phase
            values = self._conform(values)
            dtype = values.dtype
        if threads is not None:
            check_threads(threads)
        count = len(values)
        radians = self._conform_phase(phase, count) if self._needs_phase else None
        drift = None if correction is None else as_correction(correction)
        engine = self._engine if drift is None else self._engine.corrected(drift)
        is_small = count < self._shared_from
        if is_small and values.flags.c_contiguous:
            labels, p1, p2 = engine.run(values, dtype, count, radians)
        elif is_small and values.nbytes <= _COPIED_BYTES:
            labels, p1, p2 = engine.run(values.copy(), dtype, count, radians)
        elif is_small and values[:1].flags.c_contiguous:
            labels, p1, p2 = engine.run_spaced(values, dtype, radians)
        else:
            group = self._group if drift is None else EngineGroup([engine])
            column = None if radians is None else radians[:, None]
            ((labels, p1, p2),) = group.run(view_as_traces(values), column, threads)
        if warn and drift is None and (is_due or self._is_due_to_look(count)):
            self._warn_of_far_shots(view_as_traces(values), radians)
        if details:
            return self._with_details((labels, p1, p2), view_as_traces(values), radians, drift)
        return Classification(labels, p1, p2)

    def label(
        self,
        traces: ArrayLike | Shots,
        *,
        points: bool = False,
        details: bool = False,
        phase: ArrayLike | None = None,
        sample_axis: int | str | None = None,
        sample_period: float | None = None,
    ) -> LabelledArray:
        """Label and assess an array of any shape, as `Session.label` does with a daemon.

        Suspect shots get a `ReadoutWarning`.

        Args:
            traces: Complex ``[..., samples]``, or real ``[..., samples, 2]`` or ``[..., samples, 1]``. An xarray keeps
                its coordinates.
            points: There is one point per shot: complex ``[...]``, or real ``[..., 2]``.
            details: As for `classify`.
            phase: The carrier's, in radians ``[...]``, for a model that was trained with it.
            sample_axis: Where the samples are, if not last: an index, or the name of an xarray's dimension.
            sample_period: In seconds, to be checked against the model's.

        Returns:
            Results in the shape ``[...]``.

        Raises:
            DataError: The traces are not of the model's length, or the phase is missing.

        Examples:
            >>> sweep = (fresh.traces[..., 0] + 1j * fresh.traces[..., 1]).reshape(50, 20, 163)
            >>> model.label(sweep).labels.shape
            (50, 20)
        """
        shots = ShotArray(traces, points=points, sample_axis=sample_axis, phase=phase, sample_period=sample_period)
        if self.info.samples == 1 < shots.empty.samples:
            raise DataError(f"model {self.id} takes one point per shot; if that is what these are, give points=True")
        collector, suspects = LabelCollector(shots), []
        pieces = max(1, math.ceil(len(shots) * shots.bytes_per_shot / _PIECE_BYTES))
        for start, stop in pairwise(len(shots) * index // pieces for index in range(pieces + 1)):
            piece = shots.piece(start, stop)
            collector.add(start, self.classify(piece, details=details, warn=False), self.id)
            suspects.append(self.assess(piece).suspect if len(piece) else None)
        result = collector.result(suspects)
        if result.suspect:
            warnings.warn(f"model {self.id}: the labels are suspect: {result.suspect}", ReadoutWarning, stacklevel=2)
        return result

    def assess(self, traces: ArrayLike | Shots, phase: ArrayLike | None = None) -> Assessment:
        """Check whether shots look like those that the model was trained on, as the daemon does with every frame.

        The populations may be anything. Shots are suspect where a change is both certain and harmful.

        Args:
            traces: As for `classify`, in the order in which they were taken. The prepared states of `Shots` are
                checked against the labels too.
            phase: As for `classify`.

        Returns:
            The verdict. Its ``suspect`` is None, or a sentence with the cause and the fix.

        Raises:
            DataError: The traces are not of the model's shape, or the phase is missing.

        Examples:
            >>> turned = (fresh.traces[..., 0] + 1j * fresh.traces[..., 1]) * np.exp(1j * np.radians(60))
            >>> model.assess(turned).suspect
            'the phase has turned by ...°, which costs about 0... in fidelity; train a model on new calibration shots'
        """
        from readoutd.model.check.offline import assess_traces

        prepared = None
        if isinstance(traces, Shots):
            traces = in_unit(traces, self.info.unit)
            self._require_fit(traces.samples, traces.quadratures, traces.sample_period, traces.adc_range)
            phase, prepared = traces.phase if phase is None else phase, None if traces.channels else traces.prepared
            values = traces.traces
        else:
            values = self._conform(traces)
        radians = self._conform_phase(phase, len(values)) if self._needs_phase else None
        found = assess_traces(
            self._monitor(), values, radians, prepared, lambda *part: self.classify(*part, warn=False).labels
        )
        if found.suspect is None and (far := far_shots_warning(self.info, values, radians)):
            return replace(found, suspect=far, cause="other", suspect_shots=found.shots)
        return found

    def check(self, shots: Shots) -> None:
        """Check that shots have the length, quadratures, sample period, ADC range, unit and phase that fit.

        Args:
            shots: One qubit's shots. Their values are not looked at.

        Raises:
            DataError: They differ from those that the model was trained on.

        Examples:
            >>> model.check(fresh)
        """
        self._check_records(shots, shots.phase is not None)
        if self._needs_phase:
            self._conform_phase(shots.phase, len(shots))

    def _check_records(self, records: Shots | np.ndarray, has_phase: bool) -> None:
        """`check`, for a line's records too."""
        if isinstance(records, Shots):
            factor = unit_factor(records, self.info.unit)
            adc_range = records.adc_range and (records.adc_range[0] * factor, records.adc_range[1] * factor)
            self._require_fit(records.samples, records.quadratures, records.sample_period, adc_range)
        elif records.shape[1:] != self._shape:
            self._require_fit(*records.shape[1:])
        if self._needs_phase and not has_phase:
            self._conform_phase(None, len(records))

    def _with_details(
        self, found: Labels, traces: np.ndarray, phase: np.ndarray | None, drift: Correction | None
    ) -> Classification:
        labels, p1, p2 = found
        if self._details is None:
            return Classification(labels, p1, p2)
        return Classification(labels, p1, p2, *self._details.run(np.ascontiguousarray(traces), phase, drift))

    def _monitor(self, follow: bool = False) -> "ShotMonitor":
        from readoutd.model.check.cost import pack_head
        from readoutd.model.check.monitor import ShotMonitor

        info = self.info
        head = pack_head(cost_network(self.network, info.fallback))
        return ShotMonitor(self._description, head, info.confusion, info.states, follow)

    @cached_property
    def _group(self) -> EngineGroup:
        return EngineGroup([self._engine])

    @cached_property
    def _details(self) -> DetailsEngine | None:
        return DetailsEngine(self.info.jump_mixture) if self.info.jump_mixture else None

    @cached_property
    def _description(self) -> ShotDescription | None:
        from readoutd.model.from_weights import description_from_weights

        return self.info.description or description_from_weights(self.info, self.network)

    def _text(self) -> tuple[str, list[Section], list[str]]:
        info = self.info
        fidelity = f"held-out fidelity {describe_fidelity(info.confusion)}"
        sections = [
            Section("", [describe_input(info), fidelity], ranking_table(info)),
            Section("Held-out shots", (), confusion_table(info.confusion), "confusion"),
            Section("Learned", describe_learned(info), figure="filter" if info.samples > 1 else "regions"),
        ]
        return f"Model {self.id}: {info.method}, {info.states} states", sections, info.warnings

    def _pictures(self) -> dict[str, "Picture"]:
        from readoutd.model.plots import model_pictures

        return model_pictures(self.info, lambda traces: self.classify(traces, np.zeros(len(traces)), warn=False).labels)

    def _conform(self, values: Any) -> np.ndarray:
        """Convert traces as `view_as_traces` does. The model's shape says what a real table's columns are."""
        table = isinstance(values, np.ndarray) and values.dtype.kind in "fiu" and 1 in self._shape
        if table and values.ndim in (1, 2) and np.prod(values.shape[1:]) == max(self._shape):
            values = values.reshape(len(values), *self._shape)
        traces = view_as_traces(values)
        self._require_fit(*traces.shape[1:])
        return traces

    def _conform_phase(self, phase: Any, shots: int) -> np.ndarray:
        if phase is None:
            raise DataError(f"model {self.id} was trained with the carrier's phase; give `phase` for each shot")
        return as_phase(phase, (shots,))

    def _require_fit(self, *kind: Any) -> None:
        if problem := self.info.mismatch(*kind, model=f"model {self.id}"):  # type: ignore[misc]
            raise DataError(f"the shots have {problem}; train a model on shots like these")

    def _engine_undoing(self, drift: Correction | None) -> Engine:
        return self._engine if drift is None else self._engine.corrected(drift)

    def _is_due_to_look(self, shots: int) -> bool:
        return shots >= _LARGE_CALL or monotonic() >= self._next_look

    def _warn_of_far_shots(self, traces: np.ndarray, phase: np.ndarray | None, about: str = "") -> None:
        self._looks += 1
        if self._looks >= _FIRST_CALLS:
            self._next_look = monotonic() + _SECONDS_BETWEEN_LOOKS
        if far := far_shots_warning(self.info, traces, phase):
            warnings.warn(f"{about}model {self.id}: {far}", ReadoutWarning, stacklevel=3)

    def _run_check_shots(self) -> None:
        check = self.info.check_shots
        result = self.classify(np.frombuffer(check.traces, "<f4").reshape(-1, *self._shape), check.phase, warn=False)
        if result.labels.tolist() != check.labels or not np.all(np.abs(result.p1 - check.p1) <= _P1_TOLERANCE):
            raise ModelError(
                f"model {self.id} gives wrong answers for its own check shots on {self.engine}, "
                "so it is damaged; copy it again or retrain"
            )


def _sample_types(samples: int, quadratures: int) -> dict[Any, Any]:
    """For each type of array and shape of a shot that the engines take as it is, the type of its values."""
    found = {(dtype, (samples, quadratures)): dtype for dtype in NATIVE_DTYPES}
    shapes = [] if quadratures == 1 else [(samples,)] if samples > 1 else [(1,), ()]
    return found | {(whole, shape): part for whole, part in _COMPLEX.items() for shape in shapes}


def load_model(source: str | os.PathLike[str] | bytes, engine: str = "numba", *, limit: int = FILE_LIMIT) -> Model:
    """Load a model file, and check it by labelling the few shots that it carries.

    Args:
        source: The path of an ``.onnx`` file that readoutd wrote, or its bytes.
        engine: ``"numba"``, which leaves graphs that it does not know to onnxruntime, or ``"onnxruntime"``.
        limit: The largest file to accept, in bytes.

    Returns:
        The model.

    Raises:
        ModelError: The file is unreadable, damaged, too large, or of a later format.
        ConfigError: There is no such engine.

    Examples:
        >>> model.save("q0.onnx")
        >>> readoutd.load_model("q0.onnx").id == model.id
        True
    """
    return Model(read_model(*read_onnx_file(source, "the model file", limit)), engine)


def as_model(model: Model | str | os.PathLike[str], function: str) -> Model:
    """The ``model`` argument of a public function: the model itself, or the one in the file that it names."""
    if isinstance(model, Model):
        return model
    is_path = isinstance(model, str | os.PathLike)
    if not is_path or os.path.isdir(model):
        several = function == "evaluate" and (is_path or isinstance(model, Mapping))
        fix = "for a model of each qubit, use evaluate_channels" if several else "make one with readoutd.train"
        found = f"the folder {model}" if is_path else type(model).__name__
        raise ModelError(f"{function} takes a Model or the path of its file, not {found}; {fix}")
    return load_model(model)


def read_onnx_file(source: str | os.PathLike[str] | bytes, name: str, limit: int = FILE_LIMIT) -> tuple[bytes, str]:
    """The bytes of a file of at most ``limit``, and what messages call it: its path, or ``name`` for bytes."""
    if isinstance(source, bytes):
        content = source
    else:
        name = os.fspath(source)
        try:
            with open(source, "rb") as stream:
                content = stream.read(limit + 1)
        except OSError as error:
            raise ModelError(f"cannot read the model {name}: {error.strerror}") from error
    if len(content) > limit:
        raise ModelError(f"{name} is larger than the limit of {format_size(limit)} for a model")
    return content, name
