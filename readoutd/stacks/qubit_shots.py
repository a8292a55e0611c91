"""One qubit's shots from a stack, with what each axis means."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from readoutd.errors import DataError
from readoutd.results.labelled_array import LabelledArray, rearranged
from readoutd.shots.shot_array import ShotArray, is_xarray
from readoutd.shots.shots import Shots


@dataclass(frozen=True, eq=False)
class QubitShots:
    """Shots in the order in which they were taken, which the checks for drift rely on.

    Users see another order of axes, with the shots first: in `shape`, in ``prepared``, in an index and in results.

    Attributes:
        traces: Complex ``[..., samples]`` or real ``[..., samples, quadratures]``, with the outermost loop first. One
            point per shot is one sample. It may be an xarray.
        shot_axis: The loop that repeats the experiment.
        prepared: In the shape of the loops, where the states are known already.
    """

    traces: Any
    shot_axis: int = 0
    sample_period: float | None = None
    unit: str | None = None
    adc_range: tuple[float, float] | None = None
    prepared: np.ndarray | None = None

    @property
    def loops(self) -> tuple[int, ...]:
        """The length of each loop, outermost first."""
        return self.traces.shape[: -1 if self.traces.dtype.kind == "c" else -2]

    @property
    def shape(self) -> tuple[int, ...]:
        """The same, with the shots first."""
        return tuple(self.loops[axis] for axis in self._shots_first)

    @property
    def samples(self) -> int:
        return self.traces.shape[len(self.loops)]

    @property
    def _shots_first(self) -> list[int]:
        return sorted(range(len(self.loops)), key=lambda axis: axis != self.shot_axis)

    def flat(self, prepared: Any = None) -> Shots:
        """The shots as a list. ``prepared`` is one state, one for each step of the sweep, or one for each shot."""
        states = self.prepared if prepared is None else self._in_loop_order(np.asarray(prepared))
        array = ShotArray(
            np.asarray(self.traces), prepared=states, sample_period=self.sample_period, adc_range=self.adc_range
        )
        return replace(array.piece(0, len(array)), unit=self.unit)

    def shaped(self, result: LabelledArray) -> LabelledArray:
        """Give the result for `flat` the loops' axes, with the shots first."""
        layout, order = ShotArray(self.traces), self._shots_first

        def arranged(flat: np.ndarray) -> Any:
            values = layout.shaped(flat)
            axes = [*order, *range(len(order), values.ndim)]
            return values.transpose(*(values.dims[axis] if is_xarray(values) else axis for axis in axes))

        return rearranged(result, arranged)

    def selected(self, index: Any) -> "QubitShots":
        """Some of the shots, by whole numbers and slices along `shape`."""
        parts = list(index) if isinstance(index, tuple) else [index]
        if not all(part is ... or isinstance(part, int | np.integer | slice) for part in parts):
            raise DataError("shots are selected by whole numbers, slices and '...', such as [..., -1] or [:500]")
        np.broadcast_to(0, self.shape)[tuple(parts)]  # NumPy's own error for an index out of range
        gap = parts.index(...) if ... in parts else len(parts)
        before, after = parts[:gap], parts[gap + 1 :]
        parts = [*before, *[slice(None)] * (len(self.loops) - len(before) - len(after)), *after]
        if not isinstance(parts[0], slice):
            raise DataError(
                f"the first axis is the shots, and must stay; for a step of the sweep, write [:, {parts[0]}]"
            )
        where = tuple(parts[place] for place in np.argsort(self._shots_first))
        return replace(
            self,
            traces=self.traces[where],
            shot_axis=sum(isinstance(part, slice) for part in where[: self.shot_axis]),
            prepared=None if self.prepared is None else self.prepared[where],
        )

    def _in_loop_order(self, prepared: np.ndarray) -> np.ndarray:
        # NumPy would put [0, 1] along the last axis, which may as well be two readouts in a shot.
        if prepared.ndim and prepared.shape not in (self.shape, self.shape[1:]):
            steps = f", {list(self.shape[1:])} for each step within a shot" if self.shape[1:] else ""
            raise DataError(
                f"prepared has shape {list(prepared.shape)}, but must be one state{steps}, or {list(self.shape)} for "
                "each shot; to use one of several readouts, select it first, as in shots[..., -1]"
            )
        return np.moveaxis(np.broadcast_to(prepared, self.shape), 0, self.shot_axis)
