"""Quantum Machines: the streams of a QUA job, as a whole or while it runs."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from readoutd.errors import ConfigError, DataError
from readoutd.stacks.qubit_shots import QubitShots
from readoutd.stacks.reading import read_each, require_present, require_qubits, whole_numbers
from readoutd.stacks.stack_shots import StackShots

_EXAMPLE = '("I", "Q")'
_CODES_PER_VOLT = 4096


def read(
    job: Any,
    qubits: Mapping[str, str | Sequence[str]],
    *,
    loops: int | Sequence[int],
    duration_ns: int,
    slices: int = 1,
    shot_axis: int = 0,
    single_demod: bool = False,
    adc: bool = False,
) -> StackShots:
    """Wait for a job's streams, and convert them to volts.

    A stream does not say what its axes are, so ``loops`` does. It may be buffered in any way that agrees with them.

    Args:
        job: A job, its ``result_handles``, or the fetched arrays by their names.
        qubits: Each qubit's streams of I and of Q, such as ``{"q0": ("I", "Q")}``; or one stream, for one quadrature.
        loops: The length of each loop around the measurement, outermost first. Several readouts in a shot count as
            the innermost.
        duration_ns: The length of the integration weights, over all slices.
        slices: The length of the arrays of ``demod.sliced``.
        shot_axis: Which of the loops repeats the experiment.
        single_demod: The values come from ``demod``, not ``dual_demod``, and so have half the size.
        adc: The streams are ADC traces at 1 GS/s. Volts are then codes / 4096, with no change of sign.

    Returns:
        The shots, in volts: 4096 · value / the slice's length in ns.

    Raises:
        DataError: A stream is absent, averaged, incomplete, or buffered against the loops.
        ConfigError: The arguments contradict each other.

    Examples:
        >>> fetched = {"I": np.full((1000, 21, 8), 1e-4), "Q": np.zeros((1000, 21, 8))}
        >>> readoutd.stacks.qm.read(fetched, {"q0": ("I", "Q")}, loops=(1000, 21), duration_ns=1600, slices=8)
        <StackShots of 1 qubit
          q0: 1,000 shots × [21], 8 samples each, in V>
    """
    layout = _layout(loops, duration_ns, slices, shot_axis, single_demod, adc)
    handles = getattr(job, "result_handles", job)

    def fetched(name: str) -> np.ndarray:
        require_present("stream", name, list(handles.keys()))
        if hasattr(found := handles.get(name), "fetch_all"):
            found.wait_for_all_values()
            found = found.fetch_all()
        values = layout.flattened(name, found)
        layout.require_complete(name, values.size)
        return values

    return read_each(qubits, _EXAMPLE, lambda place: layout.in_volts([fetched(name) for name in _names(place)]))


def stream(
    job: Any,
    qubits: Mapping[str, str | Sequence[str]],
    *,
    loops: int | Sequence[int],
    duration_ns: int,
    slices: int = 1,
    single_demod: bool = False,
    adc: bool = False,
    interval: float = 0.1,
) -> Iterator[StackShots]:
    """Yield the shots that have come since the last part, until the job ends. Each is fetched once.

    The outermost loop must be the shots, and the streams must end in ``save_all``. The arguments are those of `read`,
    and ``interval``, the seconds to wait when nothing is new.

    Raises:
        DataError: As from `read`. If the job ends early, that is after its last whole shot has been yielded.
    """
    from qm import SingleStreamSingleResultFetcher

    layout = _layout(loops, duration_ns, slices, 0, single_demod, adc)
    require_qubits(qubits, _EXAMPLE)
    results = getattr(job, "result_handles", job)
    handles = {name: results.get(name) for place in qubits.values() for name in _names(place)}
    for name, handle in handles.items():
        require_present("stream", name, list(results.keys()))
        if isinstance(handle, SingleStreamSingleResultFetcher) or not hasattr(handle, "fetch"):
            raise DataError(f"stream {name!r} holds only its latest value; end it in save_all, or call read instead")
    items, waiting = dict.fromkeys(handles, 0), {name: np.empty(0) for name in handles}
    per_shot, yielded, is_running = math.prod(layout.shape[1:]), 0, True
    while is_running:
        is_running = any(handle.is_processing() for handle in handles.values())  # asked first, or the end is missed
        for name, handle in handles.items():
            if (count := handle.count_so_far()) > items[name]:
                new = layout.flattened(name, handle.fetch(slice(items[name], count)), is_part=True)
                items[name], waiting[name] = count, np.concatenate([waiting[name], new])
        if size := min(map(len, waiting.values())) // per_shot * per_shot:
            ready = {qubit: [waiting[name][:size] for name in _names(place)] for qubit, place in qubits.items()}
            yielded, waiting = yielded + size, {name: values[size:] for name, values in waiting.items()}
            yield read_each(ready, _EXAMPLE, layout.in_volts)
        elif is_running:
            time.sleep(interval)
    for name, values in waiting.items():
        layout.require_complete(name, yielded + len(values))


@dataclass(frozen=True)
class _StreamLayout:
    shape: tuple[int, ...]  # the loops, and then the samples
    shot_axis: int
    volts: float  # of a value of 1
    sample_period: float

    def flattened(self, name: str, fetched: Any, *, is_part: bool = False) -> np.ndarray:
        """A stream's values in the order in which they were saved."""
        values = np.asarray(() if fetched is None else fetched)
        while values.dtype.names and "value" in values.dtype.names:  # with timestamps it is nested
            values = values["value"]
        if values.dtype.kind not in "fi":
            raise DataError(f"stream {name!r} holds {values.dtype} values; save I and Q, not the state")
        blocks, buffers = np.cumprod(self.shape[::-1]), np.cumprod(values.shape[:0:-1])
        if values.size and (is_part or values.size == blocks[-1]):
            for size in buffers[buffers > 1]:
                if not all(size % block == 0 or block % size == 0 for block in blocks) or (
                    size < blocks[-2] and size not in blocks
                ):
                    raise DataError(
                        f"stream {name!r} has shape {list(values.shape)}, which does not agree with the loops and "
                        f"samples {list(self.shape)}; give the loops outermost first, and the right number of slices"
                    )
        return values.ravel()

    def require_complete(self, name: str, count: int) -> None:
        needed = math.prod(self.shape)
        if count == needed:
            return
        fix = "check loops and slices, that it ends in save_all, and that the job ran to its end"
        if count * self.shape[self.shot_axis] == needed:
            fix = "that is one shot or an average, so drop average() and end the stream in save_all"
        raise DataError(
            f"stream {name!r} has {count:,} values, but the loops and samples {list(self.shape)} make {needed:,}; {fix}"
        )

    def in_volts(self, quadratures: list[np.ndarray]) -> QubitShots:
        traces = np.stack(quadratures, axis=-1).reshape(-1, *self.shape[1:], len(quadratures)) * self.volts
        return QubitShots(traces, self.shot_axis, self.sample_period, "V")


def _layout(loops: Any, duration_ns: int, slices: int, shot_axis: int, single_demod: bool, adc: bool) -> _StreamLayout:
    lengths, (duration,) = whole_numbers("loops", loops), whole_numbers("duration_ns", duration_ns)
    if shot_axis not in range(-len(lengths), len(lengths)):
        raise ConfigError(f"shot_axis is {shot_axis!r}, but must be the index of one of the loops {list(lengths)}")
    shot_axis %= len(lengths)
    if adc:
        if slices != 1 or single_demod:
            raise ConfigError("ADC traces are neither sliced nor demodulated; drop slices and single_demod")
        return _StreamLayout((*lengths, duration), shot_axis, 1 / _CODES_PER_VOLT, 1e-9)
    if duration % (4 * whole_numbers("slices", slices)[0]):
        raise ConfigError(f"{duration} ns are not {slices} slices of whole 4 ns clocks; give the weights' full length")
    each = duration // slices
    return _StreamLayout((*lengths, slices), shot_axis, _CODES_PER_VOLT * (1 + single_demod) / each, each / 1e9)


def _names(place: str | Sequence[str]) -> Sequence[str]:
    names = [place] if isinstance(place, str) else place
    if not isinstance(names, Sequence) or len(names) not in (1, 2):
        raise ConfigError(f"a qubit's streams are {place!r:.60}, but must be the names of I and Q, like {_EXAMPLE}")
    return names
