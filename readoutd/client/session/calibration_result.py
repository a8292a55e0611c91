"""What `Session.calibrate` returns."""

from dataclasses import dataclass

from readoutd.display.text import describe_fidelity, short_repr
from readoutd.labels import Confusion


@dataclass(frozen=True, eq=False)
class CalibrationResult:
    """The model that `Session.calibrate` has left serving a channel.

    Attributes:
        channel: The qubit.
        model: The model's id, as in the ``models`` of what it labels.
        method: How it was fitted, such as ``bank``.
        fidelity: On calibration shots that were held out of the fit.
        interval: That fidelity's 95% interval.
        confusion: Those shots, by prepared state and label.
        warnings: What is doubtful about the calibration; nothing for a sound one.
        previous: The id of the model that served before, if any did.

    Examples:
        >>> with readoutd.connect() as daemon:
        ...     daemon.calibrate("q8", shots)
        <CalibrationResult: q8 is served by model ... (matched-filter)
          held-out fidelity 0.9... (95% interval 0.9... to 0.9..., 2,000 shots)>
    """

    channel: str
    model: str
    method: str
    fidelity: float
    interval: tuple[float, float]
    confusion: Confusion
    warnings: tuple[str, ...] = ()
    previous: str | None = None

    def __repr__(self) -> str:
        headline = f"CalibrationResult: {self.channel} is served by model {self.model} ({self.method})"
        return short_repr(headline, [f"held-out fidelity {describe_fidelity(self.confusion)}"], self.warnings)
