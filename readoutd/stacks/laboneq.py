"""Zurich Instruments LabOne Q: the ``Results`` of an experiment, as a whole or at each near-time step."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from readoutd.errors import ConfigError, DataError, ReadoutWarning
from readoutd.stacks.qubit_shots import QubitShots
from readoutd.stacks.reading import read_each, require_present, stack_slices
from readoutd.stacks.stack_shots import StackShots


def read(
    results: Any, qubits: Mapping[str, str | Sequence[str]], experiment: Any, *, sample_period: float | None = None
) -> StackShots:
    """Read the single shots of an experiment.

    Args:
        results: What ``session.run`` returned.
        qubits: Each qubit's acquire handle; or a list of handles, one for each slice, in the order of time.
        experiment: The experiment, compiled or not. Results do not say which axis is the shots, nor what was acquired.
        sample_period: The seconds between slices, or between ``RAW`` samples.

    Returns:
        The shots ``[shots, sweeps..., readouts]``, in LabOne Q's units. Near-time sweeps come first among the sweeps.
        The last axis is there if a shot integrates into the handle more than once.

    Raises:
        DataError: The experiment averages or discriminates, or the results are another's, or lack the handle.
    """
    if errors := getattr(results, "execution_errors", None):
        message = f"LabOne Q reported errors, so shots may be missing or wrong; the first: {errors[0][-1]}"
        warnings.warn(message, ReadoutWarning, stacklevel=2)
    return _read(results, qubits, experiment, sample_period, latest_step=False)


def read_step(
    context: Any, qubits: Mapping[str, str | Sequence[str]], experiment: Any, *, sample_period: float | None = None
) -> StackShots:
    """In a near-time callback that follows the real-time loop, read the step that has just run.

    ``context`` is the callback's first argument; the others are those of `read`. The near-time axes are left out.

    Raises:
        DataError: As from `read`, or no step has run yet.
    """
    return _read(context.results, qubits, experiment, sample_period, latest_step=True)


def _read(results: Any, qubits: Any, experiment: Any, period: float | None, *, latest_step: bool) -> StackShots:
    if not hasattr(results, "acquired_results"):
        raise DataError(f"a {type(results).__name__} is no LabOne Q Results; give what session.run returned")
    loop = _single_shot_loop(experiment)

    def read_one(place: str | Sequence[str]) -> QubitShots:
        handles = [place] if isinstance(place, str) else place
        found = [_acquired(results.acquired_results, handle, loop.uid, latest_step) for handle in handles]
        if loop.acquisition_type.name != "RAW":
            return QubitShots(stack_slices([values for values, _ in found]), found[0][1].index(loop.uid), period)
        if len(found) != 1:
            raise DataError("RAW gives whole traces, so give one handle")
        values, axes = found[0]
        if (
            axes[-1] != "samples"
        ):  # LabOne Q 26.7 then names the axes [samples, readouts], but fills [readouts, samples]
            raise DataError("RAW traces that share a handle within a shot come out mixed; give each readout its own")
        return QubitShots(values, axes.index(loop.uid), period)

    return read_each(qubits, '"handle"', read_one)


def _single_shot_loop(experiment: Any) -> Any:
    source = getattr(experiment, "experiment", experiment)
    if not hasattr(source, "get_rt_acquire_loop"):
        raise ConfigError(f"experiment is a {type(source).__name__}, but must be the Experiment that gave the results")
    loop = source.get_rt_acquire_loop()
    if loop.averaging_mode.name != "SINGLE_SHOT":
        raise DataError("the experiment averages its shots; set averaging_mode=AveragingMode.SINGLE_SHOT")
    if loop.acquisition_type.name == "DISCRIMINATION":
        raise DataError("the experiment gives states, not I and Q; set acquisition_type=AcquisitionType.INTEGRATION")
    return loop


def _acquired(acquired: Any, handle: str, shots: str, latest_step: bool) -> tuple[np.ndarray, list[Any]]:
    """A handle's values, copied out of the buffer that LabOne Q goes on filling, and the names of their axes."""
    require_present("handle", handle, acquired)
    result = acquired[handle]
    if shots not in result.axis_name:
        raise DataError(
            f"handle {handle!r} has the axes {result.axis_name}, and none is the loop of shots, {shots!r}; give the "
            "experiment that gave these results, or give its acquire_loop_rt a uid"
        )
    if latest_step and result.last_nt_step is None:
        raise DataError("no near-time step has run yet; put the call after the real-time loop")
    step = tuple(result.last_nt_step) if latest_step else ()
    return np.array(result.data[step]), list(result.axis_name[len(step) :])
