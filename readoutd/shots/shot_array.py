"""Read an array of shots in a sweep's own shape as a flat list, and give results that shape again."""

import math
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from readoutd.errors import DataError
from readoutd.shots.shots import Shots, as_traces

STATE_DIMENSION = "state"


def is_xarray(values: object) -> bool:
    """Whether this is an `xarray.DataArray`. It does not import xarray, without which there can be none."""
    return isinstance(values, getattr(sys.modules.get("xarray"), "DataArray", ()))


class ShotArray:
    """Shots of any shape, in C order. Nothing is copied until a piece is asked for.

    Args:
        values: Complex ``[..., samples]``, or real ``[..., samples, 2]`` or ``[..., samples, 1]``; or `Shots`, which
            supply what the other arguments leave out.
        points: There is no axis of samples: complex ``[...]``, or real ``[..., 2]`` or ``[..., 1]``.
        sample_axis: Where the samples are, if not last: an index, or the name of an xarray's dimension.
        prepared: Broadcast to the shots' shape, and for an xarray by the names of its dimensions.
        phase: Likewise.
        channels: The qubits on a multiplexed line. ``prepared`` and ``phase`` then end in an axis of these.

    Attributes:
        shape: That of the shots, without samples and quadratures.
    """

    def __init__(
        self,
        values: Any,
        *,
        points: bool = False,
        sample_axis: int | str | None = None,
        prepared: Any = None,
        phase: Any = None,
        sample_period: float | None = None,
        adc_range: Sequence[float] | None = None,
        channels: Sequence[str] | None = None,
    ) -> None:
        self._settings: dict[str, Any] = {"sample_period": sample_period, "adc_range": adc_range, "channels": channels}
        if isinstance(values, Shots):
            given = {name: value for name, value in self._settings.items() if value is not None}
            self._settings = {name: getattr(values, name) for name in (*self._settings, "unit")} | given
            prepared = values.prepared if prepared is None else prepared
            phase = values.phase if phase is None else phase
            values, points, sample_axis = values.traces, False, None
        array = _as_numbers(values.values if is_xarray(values) else values)
        order, axes = _axis_order(array, points, sample_axis, values.dims if is_xarray(values) else ())
        self._values = array.transpose(order)
        self.shape: tuple[int, ...] = self._values.shape[:axes]
        self._template = None
        if is_xarray(values):
            within_a_shot = {values.dims[axis] for axis in order[axes:]}
            others = [name for name, each in values.coords.items() if within_a_shot & set(each.dims)]
            self._template = values.drop_vars(others).isel(dict.fromkeys(within_a_shot, 0))
        self._trace_shape = ((1,) if points else ()) + self._values.shape[axes:]
        self._prepared, self._phase = self._per_shot("prepared", prepared), self._per_shot("phase", phase)
        self.empty = self.piece(0, 0)
        """No shots, but with their type, length and settings."""

    def __len__(self) -> int:
        return math.prod(self.shape)

    @property
    def bytes_per_shot(self) -> int:
        """The size of one trace in a frame."""
        return self.empty.samples * self.empty.quadratures * self.empty.traces.itemsize

    def piece(self, start: int, stop: int) -> Shots:
        """The shots from ``start`` up to ``stop``. They are a view where the array is contiguous."""
        traces = self._rows(self._values, start, stop)
        if np.ma.isMaskedArray(traces):
            traces = np.ma.filled(traces.astype(np.result_type(traces.dtype, np.float32)), np.nan)
        prepared, phase = (
            None if each is None else self._rows(each, start, stop) for each in (self._prepared, self._phase)
        )
        traces = as_traces(traces.reshape(len(traces), *self._trace_shape))
        return Shots(traces, prepared, phase=phase, **self._settings)

    def shaped(self, values: np.ndarray) -> Any:
        """Give ``[shots]`` or ``[shots, states]`` the shots' shape, and their coordinates if they had any."""
        values = values.reshape(self.shape + values.shape[1:])
        if self._template is None:
            return values
        dims, coords = list(self._template.dims), dict(self._template.coords)
        if values.ndim > len(dims):
            name = STATE_DIMENSION
            while name in dims or name in coords:  # a sweep over prepared states is often called this too
                name = f"measured_{name}"
            dims, coords = [*dims, name], coords | {name: np.arange(values.shape[-1])}
        return type(self._template)(values, coords=coords, dims=dims)

    def _rows(self, values: np.ndarray, start: int, stop: int) -> np.ndarray:
        stop = min(stop, len(self))
        if len(self.shape) <= 1 or values.flags.c_contiguous:
            return values.reshape(len(self), *values.shape[len(self.shape) :])[start:stop]
        return values[np.unravel_index(np.arange(start, stop), self.shape)]

    def _per_shot(self, name: str, values: Any) -> np.ndarray | None:
        if values is None:
            return None
        channels = self._settings["channels"]
        shape = self.shape + ((len(channels),) if channels else ())
        if is_xarray(values) and self._template is not None:
            values = _along_dimensions(name, values, self._template)
        try:
            return np.broadcast_to(np.asarray(values), shape)
        except ValueError:
            raise DataError(f"{name} has shape {list(np.shape(values))}, but these shots need {list(shape)}") from None


def _as_numbers(values: Any) -> np.ndarray:
    try:
        array = values if np.ma.isMaskedArray(values) else np.asarray(values)
    except (ValueError, TypeError) as error:
        found = f"a {type(values).__name__}"
        raise DataError(f"the shots are {found} that is no array of numbers; give shots of one length") from error
    if array.dtype.kind not in "fiuc":
        raise DataError(f"the shots hold {array.dtype} values, but must hold real or complex numbers")
    return array


def _axis_order(
    array: np.ndarray, points: bool, sample_axis: int | str | None, dims: Sequence[Any]
) -> tuple[list[int], int]:
    """The array's axes with the shots' first, then the samples', then the quadratures'; and how many the shots have."""
    is_real = array.dtype.kind != "c"
    outer = array.ndim - is_real
    if outer < (not points) or (is_real and array.shape[-1] not in (1, 2)):
        samples = "" if points else ", samples"
        fix = "" if points else "; for one point per shot, give points=True"
        raise DataError(
            f"the shots are {array.dtype.name} of shape {list(array.shape)}, but must be complex [...{samples}], or "
            f"real [...{samples}, 2] for I and Q or [...{samples}, 1] for one quadrature{fix}"
        )
    if sample_axis is None:
        return list(range(array.ndim)), outer - (not points)
    if points:
        raise DataError("points=True says that there is no axis of samples, so drop either it or sample_axis")
    places = {name: axis for axis, name in enumerate(dims[:outer])}
    places |= {axis + shift: axis for axis in range(outer) for shift in (0, -array.ndim)}
    if sample_axis not in places:
        choices = ", ".join(map(repr, dims[:outer] or range(outer)))
        raise DataError(f"sample_axis is {sample_axis!r}, but must be one of {choices}")
    others = [axis for axis in range(outer) if axis != places[sample_axis]]
    return [*others, places[sample_axis], *range(outer, array.ndim)], outer - 1


def _along_dimensions(name: str, values: Any, shots: Any) -> np.ndarray:
    """An xarray's values along the dimensions of the shots, and then along any that those lack."""
    for dimension in values.indexes.keys() & shots.indexes.keys():
        if not values.indexes[dimension].equals(shots.indexes[dimension]):
            raise DataError(f"{name} and the shots have different coordinates along {dimension!r}; align them first")
    missing = [dimension for dimension in shots.dims if dimension not in values.dims]
    return values.expand_dims(missing).transpose(*shots.dims, ...).values
