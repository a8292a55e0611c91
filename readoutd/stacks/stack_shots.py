"""What every adapter returns: the shots of some qubits, ready to calibrate with or to label."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from readoutd.display.text import counted, short_repr
from readoutd.errors import ConfigError, DataError
from readoutd.results.labelled_array import LabelledArray
from readoutd.shots.shots import Shots
from readoutd.stacks.qubit_shots import QubitShots

if TYPE_CHECKING:
    from readoutd.client.session.calibration_result import CalibrationResult
    from readoutd.client.session.session import Session


def is_session(labeller: object) -> bool:
    """Whether this is a `Session`, and not a `Model`, whose class the light client lacks."""
    return hasattr(labeller, "calibrate")


def models_for(labeller: Any, qubits: list[str]) -> Mapping[str, Any]:
    """Each qubit's model, from one model or from a mapping."""
    if hasattr(labeller, "classify"):
        if len(qubits) > 1:
            raise ConfigError(f"a model belongs to one qubit; give one for each, as {{{qubits[0]!r}: model, ...}}")
        return {qubits[0]: labeller}
    if not isinstance(labeller, Mapping):
        raise ConfigError(
            f"cannot label with a {type(labeller).__name__}; give a session from readoutd.connect(), a model from "
            "readoutd.load_model(), or a model for each qubit in a dict"
        )
    if missing := [qubit for qubit in qubits if not hasattr(labeller.get(qubit), "classify")]:
        raise ConfigError(f"there is no model for {', '.join(missing)}; add one from readoutd.load_model() to the dict")
    return labeller


class StackShots:
    """The single shots of one or more qubits, as an adapter's ``read`` gives them.

    Whatever the stack's own order, **axis 0 is the shots**. The sweeps follow, outermost first, and last the readouts
    within a shot, if there are several. An index such as ``shots[..., -1]`` selects along these axes.

    Attributes:
        qubits: The shots of each qubit, by the name of its channel.

    Examples:
        >>> options = {"acquisition_type": "INTEGRATION"}
        >>> readoutd.stacks.qibolab.read({"id": np.ones((1000, 21, 2))}, {"q0": "id"}, options)
        <StackShots of 1 qubit
          q0: 1,000 shots × [21], 1 sample each>
    """

    def __init__(self, qubits: Mapping[str, QubitShots]) -> None:
        self.qubits = dict(qubits)

    def __repr__(self) -> str:
        lines = []
        for qubit, each in self.qubits.items():
            steps = f" × {list(each.shape[1:])}" if each.shape[1:] else ""
            unit = f", in {each.unit}" if each.unit else ""
            lines.append(
                f"{qubit}: {counted(each.shape[0], 'shot')}{steps}, {counted(each.samples, 'sample')} each{unit}"
            )
        return short_repr(f"StackShots of {counted(len(self.qubits), 'qubit')}", lines)

    def __getitem__(self, index: Any) -> "StackShots":
        return StackShots({qubit: each.selected(index) for qubit, each in self.qubits.items()})

    def label(self, labeller: Any, *, details: bool = False, run: str | None = None) -> dict[str, LabelledArray]:
        """Label every shot.

        Args:
            labeller: A `Session`; a `Model`, for one qubit; or a mapping of qubits to models.
            details: Also give ``p_start``, ``p_end`` and ``outlier``, which `populations` needs.
            run: For a session, as in `Session.label`: parts of one run keep one model while it fits.

        Returns:
            Each qubit's result, with the shots along axis 0.

        Raises:
            ConfigError: A qubit has no model.
            DataError: The shots do not fit the model.
            DaemonError: As from `Session.label`.
        """
        flat = self.to_shots()
        if is_session(labeller):
            results = labeller.label(flat, details=details, run=run)
        else:
            models = models_for(labeller, list(flat))
            results = {qubit: models[qubit].label(shots, details=details) for qubit, shots in flat.items()}
        return {qubit: each.shaped(results[qubit]) for qubit, each in self.qubits.items()}

    def calibrate(self, session: "Session", prepared: Any = None, **options: Any) -> "dict[str, CalibrationResult]":
        """Have the daemon fit and serve a model for each qubit.

        Args:
            session: From `connect`.
            prepared: As for `to_shots`. Shots from `by_state` need none.
            **options: For `Session.calibrate`, such as ``method`` and ``if_frequency``.

        Returns:
            Each qubit's fidelity and warnings, once all the models are serving.

        Raises:
            DataError: ``prepared`` is missing or of the wrong shape.
            TrainingError: The shots give no model.
            DaemonError: As from `Session.calibrate`.
        """
        if not is_session(session):
            raise ConfigError(
                "calibrate needs a session from readoutd.connect(); without a daemon, call readoutd.train on what "
                "to_shots(prepared) gives"
            )
        flat = self.to_shots(prepared)
        if any(shots.prepared is None for shots in flat.values()):
            raise DataError("calibrating needs the prepared states; give them, such as [0, 1] for a sweep of two steps")
        return session.calibrate(flat, **options)

    def to_shots(self, prepared: Any = None) -> dict[str, Shots]:
        """List each qubit's shots in the order in which they were taken, for `train`, `evaluate` or `write_shots`.

        Args:
            prepared: The state at each step of the sweep, such as ``[0, 1]``; or of each shot; or one for all. Where
                the qubits differ, a mapping of qubits to these.

        Returns:
            Each qubit's `Shots`, with their unit and sample period.

        Raises:
            DataError: ``prepared`` is of the wrong shape, or lacks a qubit.
        """
        states = prepared if isinstance(prepared, Mapping) else dict.fromkeys(self.qubits, prepared)
        if missing := [qubit for qubit in self.qubits if qubit not in states]:
            raise DataError(f"prepared has no states for {', '.join(missing)}; give them for every qubit")
        return {qubit: each.flat(states[qubit]) for qubit, each in self.qubits.items()}
