"""The `Shots` value: traces with their prepared states and settings, checked once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from readoutd.display.text import counted, short_repr
from readoutd.errors import DataError
from readoutd.labels import MAX_STATES, UNKNOWN
from readoutd.shots.herald_cut.cut import herald_cut
from readoutd.shots.herald_cut.main_readout import Readout
from readoutd.shots.heralding import Heralding
from readoutd.units import format_time

DTYPES = ("float32", "float64", "int8", "uint8", "int16", "uint16", "int32")
"""The sample types that the wire carries and the kernel reads."""
NATIVE_DTYPES = frozenset(np.dtype(name) for name in DTYPES)


def as_traces(values: Any) -> np.ndarray:
    """Convert traces to ``[shots, samples, 2]`` or ``[shots, samples, 1]`` in one of `DTYPES`, if possible in place.

    Takes that, complex ``[shots, samples]``, or complex ``[shots]`` (one integrated point per shot).
    """
    traces = view_as_traces(values)
    return traces if traces.flags.c_contiguous or not np.iscomplexobj(values) else np.ascontiguousarray(traces)


def view_as_traces(values: Any) -> np.ndarray:
    """`as_traces`, except that complex values too stay where they are, however they are strided."""
    try:
        traces = np.asarray(values)
    except ValueError as error:
        raise DataError("traces differ in length; every shot needs the same number of samples") from error
    if traces.dtype.kind not in "fiuc":
        raise DataError(f"traces hold {traces.dtype} values, but must hold real or complex numbers")
    if traces.dtype.kind == "c" and traces.ndim in (1, 2):
        whole, part = (np.complex64, np.float32) if traces.itemsize == 8 else (np.complex128, np.float64)
        points = traces.astype(whole, copy=False)
        traces = (points[:, None, None] if points.ndim == 1 else points[:, :, None]).view(part)
    if traces.dtype.kind == "c" or traces.ndim != 3 or traces.shape[2] not in (1, 2) or traces.shape[1] == 0:
        raise DataError(
            f"traces are {traces.dtype.name} of shape {list(traces.shape)}, but must be complex [shots, samples], "
            "or real [shots, samples, 2] or [shots, samples, 1]"
        )
    if traces.dtype in NATIVE_DTYPES:
        return traces
    if traces.dtype.name not in DTYPES:
        return traces.astype(np.float32 if traces.itemsize < 4 else np.float64)
    return traces.astype(traces.dtype.name)


def as_prepared(values: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Check prepared states, and convert them to a byte per shot: 0, 1, 2, or 255 where unknown."""
    prepared = _per_shot("prepared", values, shape)
    valid = (prepared == 0) | (prepared == 1) | (prepared == 2) | (prepared == UNKNOWN)
    if not valid.all():
        raise DataError(f"prepared holds {prepared[~valid][0]}, but a state is 0, 1 or 2, or {UNKNOWN} where unknown")
    return prepared.astype(np.uint8, copy=False)


def as_phase(values: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Convert phases to float32 radians per shot.

    Wider types are wrapped first, because a phase that only grows would lose its digits.
    """
    phase = _per_shot("phase", values, shape)
    if phase.dtype != np.float32:
        with np.errstate(invalid="ignore"):
            phase = np.fmod(phase.astype(np.float64), 2 * np.pi)
    return np.ascontiguousarray(phase, np.float32)


def _as_sweep(sweep: Any, shots: int) -> dict[str, np.ndarray] | None:
    if not isinstance(sweep, Mapping):
        raise DataError(f'sweep is a {type(sweep).__name__}, but must be like {{"amplitude": a value for each shot}}')
    settings = {str(name): _per_shot(str(name), values, (shots,)).astype(np.float64) for name, values in sweep.items()}
    for name, values in settings.items():
        if not np.isfinite(values).all():
            raise DataError(f"the swept setting {name} holds NaN or infinity, but each shot needs a value")
    return settings or None


def _per_shot(name: str, values: Any, shape: tuple[int, ...]) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype.kind not in "fiub":
        raise DataError(f"{name} holds {array.dtype} values, but must hold real numbers")
    if array.shape != shape:
        raise DataError(f"{name} has shape {list(array.shape)}, but these traces need {list(shape)}")
    return array


@dataclass(frozen=True, eq=False)
class Shots:
    """Readout traces, with their prepared states and the digitizer's settings.

    ``len(shots)`` counts them, and a slice, a mask or indices select some. Each argument is also an attribute.

    Args:
        traces: In the digitizer's units: complex ``[shots, samples]``, complex ``[shots]`` for one point per shot, or
            real ``[shots, samples, 2]`` (I, Q) or ``[shots, samples, 1]``. They are kept in the real form.
        prepared: ``[shots]``: 0, 1 or 2, or 255 where unknown. Kept as uint8.
        sample_period: In seconds.
        phase: The carrier's, in radians ``[shots]``; the demodulated trace is to be multiplied by exp(−i·phase).
        adc_range: The digitizer's lowest and highest code.
        channels: The qubits on a multiplexed line. ``prepared`` and ``phase`` are then ``[shots, channels]``.
        source: One line that says where the shots came from and how they were read.
        unit: That of the traces, such as ``"mV"``. A model keeps it, and converts shots that state another.
        sweep: The value ``[shots]`` of each setting that was swept, by its name, such as ``"frequency (GHz)"``. Shots
            of different values are never pooled: `tune` takes them, and `train` refuses them.
        second: The traces of a second readout straight after the first, for the QND fidelity. Shaped as ``traces``.
        heralding: What a herald discarded before these shots were left; see `heralded`.

    Raises:
        DataError: A shape, type or value is wrong.

    Examples:
        >>> readoutd.Shots(np.zeros((4, 100), np.complex64), [0, 1, 0, 1], sample_period=2e-9)
        <Shots: 4 shots, traces float32 [4, 100, 2], 2 ns apart
          prepared: 2 in |0⟩, 2 in |1⟩>
    """

    traces: np.ndarray
    prepared: np.ndarray | None = None
    sample_period: float | None = None
    phase: np.ndarray | None = None
    adc_range: tuple[float, float] | None = None
    channels: tuple[str, ...] | None = None
    source: str = ""
    unit: str | None = None
    sweep: dict[str, np.ndarray] | None = None
    second: np.ndarray | None = None
    heralding: Heralding | None = None

    if TYPE_CHECKING:  # the constructor takes more than the fields then hold

        def __init__(
            self,
            traces: ArrayLike,
            prepared: ArrayLike | None = None,
            sample_period: float | None = None,
            phase: ArrayLike | None = None,
            adc_range: Sequence[float] | None = None,
            channels: Sequence[str] | None = None,
            source: str = "",
            unit: str | None = None,
            sweep: Mapping[str, ArrayLike] | None = None,
            second: ArrayLike | None = None,
            heralding: Heralding | None = None,
        ) -> None: ...

    def __post_init__(self) -> None:
        def keep(name: str, value: object) -> None:
            object.__setattr__(self, name, value)

        keep("traces", as_traces(self.traces))
        shape: tuple[int, ...] = (len(self.traces),)
        if self.channels is not None:
            names = tuple(str(name) for name in self.channels)
            if not names or len(set(names)) < len(names):
                raise DataError(f"channels is {list(names)}, but must name each qubit on the line once")
            keep("channels", names)
            shape += (len(names),)
        if self.prepared is not None:
            keep("prepared", as_prepared(self.prepared, shape))
        if self.phase is not None:
            keep("phase", as_phase(self.phase, shape))
        if self.sample_period is not None:
            (period,) = _finite_numbers("sample_period", self.sample_period, 1, "a time in seconds")
            if period <= 0:
                raise DataError(f"sample_period is {period:g}, but must be a positive time in seconds")
            keep("sample_period", period)
        if self.adc_range is not None:
            low, high = _finite_numbers("adc_range", self.adc_range, 2, "the lowest and the highest code")
            if low >= high:
                raise DataError(f"adc_range is [{low:g}, {high:g}], but must be the lowest and then the highest code")
            keep("adc_range", (low, high))
        if not isinstance(self.unit, str | None):
            raise DataError(f'unit is {self.unit!r:.60}, but must be text, such as "mV"')
        keep("unit", (self.unit or "").strip() or None)
        if self.sweep is not None:
            keep("sweep", _as_sweep(self.sweep, len(self.traces)))
        if self.second is not None:
            keep("second", second := as_traces(self.second))
            if second.shape != self.traces.shape:
                raise DataError(f"second has shape {list(second.shape)}, but traces has {list(self.traces.shape)}")

    def __repr__(self) -> str:
        facts = [f"{counted(len(self), 'shot')}, traces {self.traces.dtype} {list(self.traces.shape)}"]
        if self.sample_period and self.samples > 1:
            facts.append(f"{format_time(self.sample_period)} apart")
        if self.phase is not None:
            facts.append("with the carrier's phase")
        lines = [f"channels: {', '.join(self.channels)}"] if self.channels else []
        if self.prepared is None:
            lines.append("no prepared states")
        elif not self.channels:
            lines.append(f"prepared: {', '.join(describe_prepared(self.prepared)) or 'none'}")
        if self.heralding:
            lines += [self.heralding.describe(), *self.heralding.notes]
        return short_repr(f"{type(self).__name__}: {', '.join(facts)}", [*lines, *filter(None, [self.source])])

    def __len__(self) -> int:
        return len(self.traces)

    def __getitem__(self, which: slice | np.ndarray) -> "Shots":
        """Some of the shots, by a slice, a mask or indices."""
        return Shots(
            self.traces[which],
            None if self.prepared is None else self.prepared[which],
            self.sample_period,
            None if self.phase is None else self.phase[which],
            self.adc_range,
            self.channels,
            self.source,
            self.unit,
            self.sweep and {name: values[which] for name, values in self.sweep.items()},
            None if self.second is None else self.second[which],
            self.heralding,
        )

    @property
    def samples(self) -> int:
        """The number of samples in each shot."""
        return self.traces.shape[1]

    @property
    def quadratures(self) -> int:
        """2 for I and Q, or 1."""
        return self.traces.shape[2]

    def channel(self, name: str) -> "Shots":
        """Pick one qubit of a multiplexed line: the same records, with that qubit's prepared states and phase.

        Args:
            name: One of ``channels``.

        Raises:
            DataError: There is no such channel.

        Examples:
            >>> line = readoutd.simulate("multiplexed", shots=10)
            >>> line.prepared.shape, line.channel("q2").prepared.shape
            ((10, 5), (10,))
        """
        if self.channels is None or name not in self.channels:
            raise DataError(f"there is no channel {name!r}; these shots have {', '.join(self.channels or ['none'])}")
        column = self.channels.index(name)
        return replace(
            self,
            prepared=None if self.prepared is None else self.prepared[:, column],
            phase=None if self.phase is None else self.phase[:, column],
            channels=None,
        )

    def heralded(self, earlier: ArrayLike) -> "Shots":
        """Keep the shots that an earlier readout found in |0⟩, as ``--herald`` does.

        The herald's clouds and the cut between them are fitted to the herald alone, so its pulse, length and scale may
        differ from the main readout's. The largest cloud is |0⟩. Each point of a sweep has its own clouds, and on a
        multiplexed line every qubit must pass.

        Args:
            earlier: The herald's trace for each shot, taken before the state was prepared, in any form of ``traces``.

        Returns:
            The kept shots. Their ``heralding`` has the fraction discarded, and ``notes`` on any doubt about the cut.

        Raises:
            DataError: ``earlier`` has another number of shots, follows the prepared state, or does not show which
                cloud is |0⟩.

        Examples:
            >>> rng = np.random.default_rng(0)
            >>> hot, prepared = np.arange(1000) % 25 < 2, np.arange(1000) % 2
            >>> first, then = (12 * state + rng.normal(size=(1000, 2)) @ [1, 1j] for state in (hot, hot ^ prepared))
            >>> readoutd.Shots(then, prepared).heralded(first).heralding.fraction
            0.08
        """
        return apply_herald(self, earlier)[0]


def apply_herald(shots: Shots, earlier: Any) -> tuple[Shots, np.ndarray]:
    """Cut shots by a herald. Returns the kept shots and their mask. A second herald adds to the first one's record."""
    try:
        herald = as_traces(earlier)
    except DataError as error:
        raise DataError(f"the herald's {error}") from error
    qubits = len(shots.channels or [""])
    prepared, phase = (None if each is None else each.reshape(-1, qubits) for each in (shots.prepared, shots.phase))
    kept, record = herald_cut(herald, Readout(shots.traces, prepared, phase, shots.sweep, qubits))
    if before := shots.heralding:
        record = Heralding(before.shots, before.discarded + record.discarded, before.notes + record.notes)
    return replace(shots[kept], heralding=record), kept


def swept_settings(shots: Shots) -> list[str]:
    """The names of the settings that have several values among these shots."""
    return [name for name, values in (shots.sweep or {}).items() if len(values) and np.ptp(values) > 0]


def describe_prepared(prepared: np.ndarray) -> list[str]:
    """How many shots there are of each prepared state, such as ``500 in |0⟩``."""
    names = {state: f"in |{state}⟩" for state in range(MAX_STATES)} | {UNKNOWN: "unknown"}
    counts = {name: np.count_nonzero(prepared == state) for state, name in names.items()}
    return [f"{total:,} {name}" for name, total in counts.items() if total]


def _finite_numbers(name: str, values: Any, count: int, meaning: str) -> list[float]:
    array = np.asarray(values)
    if array.dtype.kind not in "fiu" or array.size != count or not np.isfinite(array).all():
        raise DataError(f"{name} is {values!r:.60}, but must be {meaning}")
    return [float(value) for value in array.ravel()]
