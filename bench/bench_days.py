"""Thousands of random lab days on the choice of model, half of them with ``--follow-drift``. All are simulated."""

from collections.abc import Iterator
from multiprocessing import get_context
from unittest.mock import patch

from bench.figure import Figure
from bench.lab_days import LONG_STRETCH, DayRecord, LabDay
from bench.stepped_daemon import SteppedDaemon

DAYS = 2000


def live(seed: int) -> DayRecord:
    """The day with this seed. Its fits take 0.3 to 3 seconds, and are cross-validated on one fold to save time."""
    with patch("readoutd.learn.train.folds_for", lambda *_: 1):
        return LabDay(SteppedDaemon((0.3, 1.0, 3.0)[seed % 3], follow_drift=seed % 2 == 1), seed).live()


def figures() -> Iterator[Figure]:
    with get_context("spawn").Pool() as pool:
        days = pool.map(live, range(DAYS), chunksize=10)
    shots, sound = sum(day.shots for day in days), sum(day.sound_calibrations for day in days)
    yield Figure("days", f"{len(days):,}, with {shots / 1e6:.0f} million shots")
    for name, seeds, target in (
        (f"days with over {LONG_STRETCH:,} shots wrong and not suspect", [day.silent for day in days], "none"),
        ("the same, after a step that put each occupied blob on the other", [day.unseeable for day in days], "report"),
        ("the same, after swapped states on a line that had changed", [day.misled for day in days], "report"),
        (
            f"days with wrong labels after a sound calibration, of {sound:,}",
            [day.unrecovered for day in days],
            "none",
        ),
    ):
        failed = [seed for seed, faults in enumerate(seeds) if faults]
        measured = f"{len(failed)}" + f" (seeds {', '.join(map(str, failed[:12]))})" * (
            bool(failed) and target == "none"
        )
        yield Figure(name, measured, "", target, None if target == "report" else not failed)
