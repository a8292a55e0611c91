"""Which classifier should I use? The paper's tables, for the user's own shots."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from difflib import get_close_matches
from typing import Any

import numpy as np

from readoutd.analysis.jobs import run_all
from readoutd.analysis.train_test_split import checked_shots, split_in_halves
from readoutd.analysis.trial import ALL_METHODS, BOXCAR, MethodScore, Trial, pca_variants
from readoutd.errors import ConfigError
from readoutd.labels import Z95, Confusion, paired_difference
from readoutd.learn.warnings import inseparable
from readoutd.progress import Progress, silent
from readoutd.shots.shots import Shots

_PREFERRED = ("bank", "matched-filter", "svm")
"""The order of choice among methods that are level: these run fastest, and export."""


@dataclass(frozen=True)
class Comparison:
    """``recommended`` is a method for `readoutd.train`, or None where the states cannot be told apart."""

    methods: list[MethodScore]
    recommended: str | None
    advice: str
    states: int
    training_shots: int
    test_shots: int
    repeats: int
    warnings: list[str]

    def as_json(self) -> dict[str, Any]:
        """What ``readoutd compare --json`` prints."""
        return asdict(self)


def compare(
    shots: Shots,
    methods: str | Sequence[str] | None = None,
    *,
    repeats: int = 1,
    thorough: bool = False,
    seed: int = 0,
    channel: str | None = None,
    if_frequency: float | None = None,
    jobs: int | None = None,
    progress: Progress = silent,
) -> Comparison:
    """Fit each method on the first half of each state's shots, and find its fidelity on the second.

    methods: names, or one string of them with commas; by default all.
    repeats: with more than one, each has its own seed and a random nine tenths of the first half.
    thorough: cross-validate and fit on every training shot, where a subsample would be quicker.
    jobs: fits at once. Within `joblib.parallel_config` they go to that back end.
    """
    names = _method_names(methods)
    if repeats < 1:
        raise ConfigError(f"repeats is {repeats}, but must be 1 or more")
    halves, _, warnings = split_in_halves(checked_shots(shots, seed, channel, if_frequency), seed, if_frequency)
    cells = [
        Trial(halves, name, pca, thorough=thorough, resample=repeats > 1)
        for name in names
        for pca in pca_variants(name)
    ]
    trials = [replace(cell, seed=seed + repeat) for repeat in range(repeats) for cell in cells]
    outcomes = run_all(trials, "comparing methods", jobs, progress)
    scores = [MethodScore.of(cell, outcomes[index :: len(cells)]) for index, cell in enumerate(cells)]
    fitted = [
        (score, outcome.labels)
        for score, outcome in zip(scores, outcomes, strict=False)
        if score.fidelity is not None and outcome.labels is not None
    ]
    recommended, advice = _recommend(fitted, halves.second.prepared)
    return Comparison(
        scores, recommended, advice, halves.whole.states, len(halves.first), len(halves.second), repeats, warnings
    )


def _method_names(methods: str | Sequence[str] | None) -> list[str]:
    if methods is None:
        return list(ALL_METHODS)
    names = methods.replace(",", " ").split() if isinstance(methods, str) else list(methods)
    for name in names or [""]:
        if name not in ALL_METHODS:
            nearest = get_close_matches(str(name).lower(), ALL_METHODS, 1)
            hint = f" (did you mean {nearest[0]}?)" if nearest else ""
            raise ConfigError(f"there is no method {name!r}{hint}; choose from {', '.join(ALL_METHODS)}")
    return [name for name in ALL_METHODS if name in names]


def _recommend(fitted: list[tuple[MethodScore, np.ndarray]], prepared: np.ndarray) -> tuple[str | None, str]:
    """The first preferred method that is level with the best on the same shots; else the best."""
    if not fitted:
        return None, "None of these methods can be fitted to these shots."
    if all(inseparable(Confusion.of(prepared, labels)) for _, labels in fitted):
        return (
            None,
            "No method does much better than a guess; check the prepared states and the pulses.",
        )
    trainable = [each for each in fitted if each[0].method != BOXCAR]
    if not trainable:
        return None, "boxcar is a baseline only; compare it with other methods."
    best, best_labels = max(trainable, key=lambda each: each[0].fidelity or 0.0)
    by_name = {score.name: labels for score, labels in trainable}
    for name in filter(by_name.__contains__, _PREFERRED):
        lead, spread = paired_difference(prepared, best_labels, by_name[name])
        if name != best.method and lead <= Z95 * spread:
            return name, f"Use {name}: on the same shots it is level with the highest, {best.name}."
        if name == best.method:
            break
    return best.method, f"Use {best.method}: it has the highest fidelity{', after PCA' if best.pca else ''}."
