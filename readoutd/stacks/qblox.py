"""Qblox: the datasets of quantify-scheduler's ``retrieve_acquisition`` and qblox-scheduler's ``HardwareAgent.run``."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from readoutd.errors import DataError
from readoutd.stacks.qubit_shots import QubitShots
from readoutd.stacks.reading import read_each, require_present, split_slices
from readoutd.stacks.stack_shots import StackShots

_SLICE = "slice"


def read(
    dataset: Any,
    qubits: Mapping[str, Hashable],
    *,
    shots: str = "repetition",
    slices: int = 1,
    sample_period: float | None = None,
) -> StackShots:
    """Read the single shots of a schedule.

    Args:
        dataset: The ``xarray.Dataset`` of either scheduler.
        qubits: Each qubit's ``acq_channel`` or ``acq_label``.
        shots: The dimension or coordinate that counts the repetitions.
        slices: How many acquisitions in a row make one readout. Of their coordinates, only ``slice`` or
            ``slice_NAME`` may differ.
        sample_period: The seconds from one slice to the next.

    Returns:
        The shots ``[repetition, acq_index]``, in the scheduler's units. Their results are xarrays, with the
        acquisitions' ``coords`` along ``acq_index``.

    Raises:
        DataError: The acquisitions are absent, averaged or thresholded, or differ from one repetition to the next.
    """
    if not hasattr(dataset, "data_vars"):
        raise DataError(f"a {type(dataset).__name__} is no Dataset; give what retrieve_acquisition or run returned")

    def read_one(label: Hashable) -> QubitShots:
        require_present("acquisition", label, dataset.data_vars)
        array = dataset[label]
        protocol = array.attrs.get("acq_protocol", "its protocol")
        if protocol == "Trace" or array.dtype.kind != "c":
            raise DataError(f"{protocol} gives no I and Q for each shot; use SSBIntegrationComplex or IQIntegration")
        _require_one_sweep(dataset, array, shots)
        table, coords, is_innermost = _by_repetition(array, shots)
        steps = {name: ("acq_index", values) for name, values in _of_readouts(coords, slices).items()}
        traces = split_slices(table, slices)
        indices = {shots: np.arange(len(traces)), "acq_index": np.arange(traces.shape[1])}
        named = type(array)(traces, dims=(shots, "acq_index", "sample"), coords=indices | steps)
        return QubitShots(
            named.transpose("acq_index", ...) if is_innermost else named, int(is_innermost), sample_period
        )

    return read_each(qubits, '"q0"', read_one)


def _require_one_sweep(dataset: Any, array: Any, shots: str) -> None:
    """Refuse qubits that share an index but not their coordinates: qblox-scheduler 1.0 may average such steps."""
    sharing = [each.values for each in dataset.data_vars.values() if each.dims == array.dims]
    if array.ndim == 1 and len(sharing) > 1 and shots in array.coords:
        first = array[shots].values == array[shots].values[:1]
        if any(np.isnan(values[first]).any() for values in sharing):
            raise DataError(
                "the qubits do not all have a value at each index, and qblox-scheduler can mix their steps when it "
                "merges them; give every qubit the same coords, or run them one at a time"
            )


def _by_repetition(array: Any, shots: str) -> tuple[np.ndarray, dict[str, np.ndarray], bool]:
    """The values ``[repetitions, acquisitions]``, the latter's coordinates, and whether the repeats were innermost."""
    if shots not in array.coords and shots not in array.dims:
        raise DataError(
            f"the acquisitions have no {shots!r}, so they are averaged; acquire with bin_mode=BinMode.APPEND "
            "(quantify-scheduler) or average_segment_repetitions=False (qblox-scheduler), or name the coordinate of "
            "your own loop in shots="
        )

    def flat(name: str) -> np.ndarray:
        return array[name].broadcast_like(array).transpose(*array.dims).values.ravel()

    repetition = flat(shots)
    counts = np.unique(repetition, return_counts=True)[1]
    if not len(counts) or counts.min() != counts.max():
        raise DataError(f"each {shots} must have the same acquisitions, but their number differs; read a whole run")
    order = np.argsort(repetition, kind="stable").reshape(len(counts), -1)
    coords = {}
    for name in [name for name in array.coords if name != shots and name not in array.dims]:
        values = flat(name)[order]
        if not ((values == values[0]) | (values != values)).all():
            raise DataError(
                f"the coordinate {name!r} differs from one {shots} to the next; drop it, or select one value"
            )
        coords[name] = values[0]
    return array.values.ravel()[order], coords, len(order) > 1 and order[1, 0] < order[0, -1]


def _of_readouts(coords: dict[str, np.ndarray], slices: int) -> dict[str, np.ndarray]:
    """The coordinates that the slices of a readout share. They may differ only in the one that numbers them."""
    numbering = [name for name in coords if str(name).partition("_")[0] == _SLICE]
    for name in numbering:
        if (found := len(np.unique(coords[name]))) != slices:
            raise DataError(f"the coordinate {name!r} has {found} values, but slices is {slices}; give slices={found}")
        if (np.diff(split_slices(coords[name], slices)) <= 0).any():
            raise DataError(f"{name!r} does not rise within each readout; acquire the slices in order, innermost")
    grouped = {name: split_slices(values, slices) for name, values in coords.items() if name not in numbering}
    for name, values in grouped.items():
        if not ((values == values[:, :1]) | (values != values)).all():
            raise DataError(
                f"{name!r} changes within {slices} acquisitions in a row, so they are no slices of one readout; put "
                f"the slices innermost, and number them only in a coordinate {_SLICE!r}"
            )
    return {name: values[:, 0] for name, values in grouped.items()}
