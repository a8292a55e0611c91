"""Where does my readout lose fidelity? The paper's diagnosis, and the filter bank's rates and error budget."""

import os
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from readoutd.analysis.advice import advise
from readoutd.analysis.jobs import run_all
from readoutd.analysis.replacement import replacement_trials, without_decays
from readoutd.analysis.separation import Separation, achievable_fidelity, filter_outputs, fit_separation
from readoutd.analysis.subclasses import Clusters, find_clusters
from readoutd.analysis.time_sweep import TimeSweep, sweep_trials
from readoutd.analysis.train_test_split import TrainTestSplit, checked_shots, split_in_halves
from readoutd.analysis.trajectories import Trajectories
from readoutd.analysis.trial import MethodScore, Trial
from readoutd.errors import ConfigError
from readoutd.files import replacing
from readoutd.labels import Confusion
from readoutd.learn.bank.budget import error_budget, estimate_rates
from readoutd.learn.bank.rates import Rates
from readoutd.learn.calibration import Calibration, mixed_order
from readoutd.learn.paper.search import DEFAULT_K
from readoutd.learn.warnings import inseparable
from readoutd.progress import Progress, silent
from readoutd.shots.shots import Shots


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """What `diagnose` found. A figure that the shots do not determine is None.

    confusion: the filter bank's, on held-out shots; ``error_budget`` sums to one less its fidelity.
    separations: for each pair of prepared states.
    t1_indices, heating_indices: the places of those clusters' shots among all that were given.
    """

    source: str
    samples: int
    window_seconds: float | None
    confusion: Confusion
    error_budget: dict[str, float] | None
    rates: Rates
    separations: dict[tuple[int, int], Separation | None]
    clusters: Clusters
    t1_indices: np.ndarray
    heating_indices: np.ndarray
    replacement: list[MethodScore] | None
    time_sweep: TimeSweep | None
    trajectories: Trajectories
    warnings: list[str]

    @property
    def fidelity(self) -> float | None:
        return self.confusion.fidelity

    @property
    def separation(self) -> float | None:
        """R of |0⟩ and |1⟩."""
        fit = self.separations[0, 1]
        return None if fit is None else fit.value

    @property
    def achievable_fidelity(self) -> float | None:
        return None if self.separation is None else achievable_fidelity(self.separation)

    @property
    def t1_seconds(self) -> float | None:
        return None if self.rates.t1_seconds is None else self.rates.t1_seconds.value

    @property
    def heating_probability(self) -> float | None:
        return None if self.rates.heating_probability is None else self.rates.heating_probability.value

    @property
    def advice(self) -> str:
        """One sentence on what to improve first."""
        errors = int(self.confusion.answered.sum() - np.trace(self.confusion.assigned))
        return advise(self.error_budget, errors, self.samples > 1)

    def as_json(self) -> dict[str, Any]:
        """What ``readoutd diagnose --json`` prints."""
        jumped = self.clusters.jumped
        return {
            "shots": self.confusion.answered[: len(self.trajectories.means)].tolist(),
            "samples": self.samples,
            "window_seconds": self.window_seconds,
            "fidelity": self.fidelity,
            "fidelity_interval": self.confusion.interval,
            **_separation_json(self.separations[0, 1]),
            "pairs": [{"states": pair, **_separation_json(fit)} for pair, fit in self.separations.items()],
            **self.rates.as_json(),
            "error_budget": self.error_budget,
            "advice": self.advice,
            "subclasses": [subclass.as_json() for subclass in self.clusters.subclasses],
            "t1_cluster": jumped[1].as_json() if 1 in jumped else None,
            "heating_cluster": jumped[0].as_json() if 0 in jumped else None,
            "replacement": self.replacement and [asdict(score) for score in self.replacement],
            "time_sweep": self.time_sweep and self.time_sweep.as_json(),
            "warnings": self.warnings,
        }

    def save_html(self, path: str | os.PathLike[str]) -> None:
        """Write the report: one page that holds its own figures."""
        from readoutd.analysis.report import render_report  # matplotlib takes long to import

        page = render_report(self).encode(errors="replace")
        with replacing(path) as stream:
            stream.write(page)

    def save_indices(self, path: str | os.PathLike[str]) -> None:
        """Write an ``.npz`` with the arrays ``t1`` and ``heating``."""
        with replacing(path) as stream:
            np.savez(stream, t1=self.t1_indices, heating=self.heating_indices)


def diagnose(
    shots: Shots,
    *,
    k: int = DEFAULT_K,
    thorough: bool = False,
    seed: int = 0,
    channel: str | None = None,
    if_frequency: float | None = None,
    jobs: int | None = None,
    progress: Progress = silent,
) -> Diagnosis:
    """Measure the separation, the qubit's jumps during readout, and what each costs.

    k: the number of k-means subclasses of each state.
    thorough: tune and fit on every training shot, where a subsample would be quicker.
    jobs: fits at once.
    """
    shots = checked_shots(shots, seed, channel, if_frequency)
    halves, front, warnings = split_in_halves(shots, seed, if_frequency)
    whole = halves.whole
    if not (isinstance(k, int | np.integer) and 1 <= k < whole.counts.min()):
        raise ConfigError(f"k is {k!r}, but these shots allow a whole number from 1 to {whole.counts.min() - 1}")
    mixed = whole[mixed_order(whole.prepared, seed)]
    steps: list[Callable[[], Any]] = [partial(step, mixed) for step in (estimate_rates, error_budget, _separations)]
    steps.append(partial(find_clusters, whole, k))
    rates, budget, separations, clusters = run_all(steps, "fitting the physics", jobs, progress)

    replacement = sweep = None
    if doubt := inseparable(budget.confusion):
        warnings.insert(0, doubt)
        rates = Rates(preparation_error=(None,) * whole.states, notes=("the states overlap too much for any rate",))
    elif whole.samples > 1:
        replacement, sweep = _refit(halves, shots, clusters, seed, thorough, jobs, progress)
    t1, heating = (
        np.sort(halves.indices[clusters.jumped[state].members if state in clusters.jumped else []]) for state in (1, 0)
    )
    return Diagnosis(
        source=shots.source,
        samples=shots.samples,
        window_seconds=shots.sample_period and shots.samples * shots.sample_period,
        confusion=budget.confusion,
        error_budget=None if doubt else budget.losses,
        rates=rates,
        separations=separations,
        clusters=clusters,
        t1_indices=t1,
        heating_indices=heating,
        replacement=replacement,
        time_sweep=sweep,
        trajectories=Trajectories.of(whole, clusters, lambda members: front.baseband(shots, halves.indices[members])),
        warnings=warnings,
    )


def _separations(calibration: Calibration) -> dict[tuple[int, int], Separation | None]:
    traces = [calibration.traces[calibration.prepared == state] for state in range(calibration.states)]
    return {
        (a, b): fit_separation(*filter_outputs(traces[a], traces[b])) for a, b in combinations(range(len(traces)), 2)
    }


def _refit(
    halves: TrainTestSplit,
    shots: Shots,
    clusters: Clusters,
    seed: int,
    thorough: bool,
    jobs: int | None,
    progress: Progress,
) -> tuple[list[MethodScore] | None, TimeSweep]:
    """The replacement test, where there is a T1 cluster, and the time sweep."""

    def scores(trials: list[Trial], what: str) -> list[MethodScore]:
        outcomes = run_all(trials, what, jobs, progress)
        return [MethodScore.of(trial, [outcome]) for trial, outcome in zip(trials, outcomes, strict=True)]

    replaced, trials = without_decays(halves, clusters, seed), sweep_trials(halves, seed, thorough)
    replacement = scores(replacement_trials(replaced, seed, thorough), "replacing T1 shots") if replaced else None
    return replacement, TimeSweep.of(trials, scores(trials, "shortening the measurement"), shots)


def _separation_json(fit: Separation | None) -> dict[str, Any]:
    return {
        "separation": fit and fit.value,
        "separation_interval": fit and fit.interval,
        "achievable_fidelity": fit and achievable_fidelity(fit.value),
        "achievable_fidelity_interval": fit and [achievable_fidelity(bound) for bound in fit.interval],
    }
