"""For ``readoutd classify``: label one qubit's shots with one model, and say what came of it."""

from collections.abc import Iterator, Sequence

import numpy as np

from readoutd.cli.console import say, show
from readoutd.errors import DataError
from readoutd.labels import LABEL_NAMES
from readoutd.model.check.assessment import Assessment
from readoutd.model.check.blob_check import FEWEST
from readoutd.model.model import Model
from readoutd.model.pieces import LabelledLine, classify_in_pieces, per_shot_arrays
from readoutd.progress import Progress
from readoutd.shots.shots import Shots


class LabelledQubit:
    """One qubit's model and shots, with the count of each label so far.

    ``name`` is None for the only qubit. ``line`` labels it together with the other qubits on its line.
    """

    def __init__(
        self, name: str | None, model: Model, shots: Shots, kept: np.ndarray | None, line: LabelledLine | None = None
    ) -> None:
        self.name, self.model, self.shots, self._line = name, model, shots, line
        self.prefix = "" if name is None else f"qubit {name}: "
        self._counts, self._outliers, self._has_details = np.zeros(256, np.int64), 0, False
        self._rows = None if kept is None else np.flatnonzero(kept)
        try:
            model.check(shots)
        except DataError as error:
            raise DataError(f"{self.prefix}{error}") from error

    def pieces(self, details: bool, progress: Progress) -> Iterator[dict[str, np.ndarray]]:
        """The output's arrays, a piece at a time. Where rows were dropped, ``row`` says which each shot was."""
        start = 0
        for arrays in self._results(details, progress):
            stop = start + len(arrays["labels"])
            yield arrays if self._rows is None else arrays | {"row": self._rows[start:stop]}
            self._counts += np.bincount(arrays["labels"], minlength=len(self._counts))
            self._has_details = "outlier" in arrays
            self._outliers += int(arrays["outlier"].sum()) if self._has_details else 0
            start = stop

    def report(self, opening: str, details: bool) -> None:
        """Print the counts of the labels, and whether they are suspect."""
        self._report_counts(opening, details)
        report_assessment(self.prefix, [self.model.assess(self.shots)], len(self.shots))

    def _results(self, details: bool, progress: Progress) -> Iterator[dict[str, np.ndarray]]:
        if self._line and self.name:
            return map(per_shot_arrays, self._line.pieces(self.name, progress, details))
        return map(per_shot_arrays, classify_in_pieces(self.model, self.shots, progress, details))

    def _report_counts(self, opening: str, details: bool) -> None:
        counts = self._counts
        found = [f"{counts[label]:,} as {name}" for label, name in LABEL_NAMES.items() if counts[label] or label < 2]
        outliers = f"; {self._outliers:,} resemble no state" if self._has_details else ""
        show(f"{opening}labelled {len(self.shots):,} shots, {', '.join(found)}{outliers}")
        if details and not self._has_details:
            say(f"warning: {self.prefix}the model cannot give details, so none were saved; train it again")


def report_assessment(prefix: str, assessments: Sequence[Assessment], total: int) -> None:
    """Print whether some of ``total`` shots are suspect, or could not be checked."""
    if suspect := [each for each in assessments if each.suspect]:
        shots = sum(each.suspect_shots for each in suspect)
        show(f"{prefix}suspect: {shots:,} of {total:,} shots; {suspect[0].suspect}")
    elif not any(each.checked for each in assessments) and total >= FEWEST:
        unchecked = "the model does not describe its calibration shots, so these are unchecked"
        say(f"{prefix}{unchecked}; train it again to have that")
