"""The result of reading files: the shots, and how they were read."""

from dataclasses import dataclass, field

import numpy as np

from readoutd.shots.options import printable
from readoutd.shots.shots import Shots, describe_prepared
from readoutd.units import format_time


@dataclass(frozen=True, eq=False)
class Reading:
    """Shots, and what a user should know about how they were read.

    how: which arrays were taken for what.
    channel: the qubit, where the file names one.
    kept: where rows with missing values were dropped, a flag for each row that there was.
    remarks: warnings, each a clause.
    line: where ``shots`` are one qubit's on a multiplexed line, those with every qubit's states.
    """

    shots: Shots
    how: str
    channel: str | None = None
    kept: np.ndarray | None = None
    remarks: list[str] = field(default_factory=list)
    line: Shots | None = None

    @property
    def summary(self) -> str:
        """One line: how the files were read, and what came of it."""
        return printable(f"{self.how}: {self.outcome}")

    @property
    def outcome(self) -> str:
        """A description of the shots: their number, form, qubit and states, and any dropped rows."""
        shots = self.shots
        form = f"{shots.samples:,} samples" if shots.samples > 1 else "one point"
        count = "1 shot" if len(shots) == 1 else f"{len(shots):,} shots"
        facts = [f"{count} of {form}", "I and Q" if shots.quadratures == 2 else "one quadrature"]
        if shots.sample_period and shots.samples > 1:
            facts.append(f"{format_time(shots.sample_period)} apart")
        if shots.phase is not None:
            facts.append("with the carrier's phase")
        if shots.channels:
            facts.append(f"qubits {', '.join(shots.channels)} on one line")
        elif self.channel:
            facts.append(f"qubit {self.channel}")
        if shots.prepared is None:
            facts.append("no prepared states")
        elif not shots.channels:
            facts += describe_prepared(shots.prepared)
        if self.kept is not None:
            dropped = np.count_nonzero(~self.kept)
            facts.append(f"{dropped:,} {'row' if dropped == 1 else 'rows'} with missing values dropped")
        return ", ".join(facts)
