"""The result of checking a model against an array of shots."""

from dataclasses import dataclass

from readoutd.correction import Correction
from readoutd.display.text import short_repr


@dataclass(frozen=True, repr=False)
class Assessment:
    """Whether a model fits some shots, from `Model.assess`.

    Attributes:
        suspect: None if the shots look as the model expects. Otherwise a sentence with the cause and the fix.
        cause: ``phase``, ``gain``, ``offset``, ``dead``, ``noise``, ``other``, or ``calibration`` where the prepared
            states contradict the labels; None if not suspect.
        shots: How many were looked at.
        suspect_shots: How many of them a daemon would have answered as suspect.
        drift: The receiver's drift at the last shots, where it is certain and unambiguous. `Model.classify` undoes it.
        checked: False if the blobs were not checked: the model has no description, or there were under 20 shots.

    Examples:
        >>> model.assess(fresh.traces)
        <Assessment of 1,000 shots: they fit the model>
    """

    suspect: str | None
    cause: str | None
    shots: int
    suspect_shots: int
    drift: Correction | None
    checked: bool

    def __repr__(self) -> str:
        found = "they fit the model" if self.checked else "not checked"
        headline = f"Assessment of {self.shots:,} shots: {f'{self.suspect_shots:,} suspect' if self.suspect else found}"
        return short_repr(headline, [], [self.suspect] if self.suspect else [])
