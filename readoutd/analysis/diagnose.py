"""Find where a readout loses fidelity: the paper's diagnosis, and the filter bank's rates and error budget."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from readoutd.analysis import findings
from readoutd.analysis.held_out import label_held_out
from readoutd.analysis.jobs import run_all
from readoutd.analysis.measurements import Measurements
from readoutd.analysis.qnd import describe_qnd, measure_qnd
from readoutd.analysis.replacement import replacement_trials, without_decays
from readoutd.analysis.separation import Separation, filter_outputs, fit_separation
from readoutd.analysis.subclasses import Clusters, find_clusters
from readoutd.analysis.time_sweep import TimeSweep, sweep_trials
from readoutd.analysis.train_test_split import TrainTestSplit, checked_shots, split_in_halves
from readoutd.analysis.trajectories import Trajectories
from readoutd.analysis.trial import MethodScore, Trial, score_of
from readoutd.display.result import IllustratedResult
from readoutd.display.tables import Section
from readoutd.display.text import describe_fidelity, short_repr
from readoutd.errors import ConfigError
from readoutd.files import atomic_write
from readoutd.learn.bank.budget import error_budget, estimate_rates
from readoutd.learn.bank.rates import Rates
from readoutd.learn.calibration import Calibration, stratified_order
from readoutd.learn.checks.report import with_findings
from readoutd.learn.checks.separability import find_inseparable
from readoutd.learn.methods import method_named
from readoutd.learn.paper.search import DEFAULT_K
from readoutd.learn.validation import latest_figures
from readoutd.progress import Progress, silent
from readoutd.shots.native import write_arrays
from readoutd.shots.shots import Shots

if TYPE_CHECKING:
    from readoutd.display.figures import Picture


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis(Measurements, IllustratedResult):
    """Where a readout loses fidelity, from `diagnose`. A figure that the shots do not determine is None.

    Its figures are ``error_budget``, ``shots``, ``separation``, ``subclasses`` and ``time_sweep``, as far as the shots
    allow each.

    Attributes:
        source (str): Where the shots came from.
        samples (int): The samples in each shot.
        window_seconds (float | None): The length of a trace.
        confusion (Confusion): The filter bank's, on held-out shots.
        error_budget (dict[str, float] | None): The fidelity lost to each cause. They sum to one less the fidelity.
        rates: T1, heating and preparation error, each with ``value``, ``low`` and ``high``.
        separations: The fit of the filter's histogram, for each pair of prepared states.
        clusters: The k-means subclasses of each prepared state.
        t1_indices (numpy.ndarray): The places of the T1 cluster's shots among all that were given.
        heating_indices (numpy.ndarray): The same for the heating cluster.
        replacement (list[MethodScore] | None): The paper's methods, with the T1 cluster replaced by other shots.
        time_sweep: The fidelity of several methods against the length of the traces.
        trajectories: The mean traces and single shots that the figures draw.
        warnings (list[str]): A sentence for each thing that is doubtful about the shots.
        checks (CalibrationReport): What the checks found, with the thermal population and the latest shots' fidelity.
        herald (Heralding | None): What a herald had discarded before.
        qnd (Qnd | None): The QND fidelities and transition matrices, if the shots have a ``second`` readout.

    Examples:
        >>> diagnosis = readoutd.diagnose(readoutd.simulate("integrated", shots=1000))
        >>> diagnosis.fidelity > 0.9, diagnosis.t1_seconds
        (True, None)
        >>> diagnosis.save_html("report.html")
    """

    def __repr__(self) -> str:
        figures = [f"{name} {value}" for name, value, _ in findings.headline_figures(self)[1:4]]
        lines = [f"fidelity {describe_fidelity(self.confusion)}", "; ".join(figures), self.advice]
        lines += ["; ".join(describe_qnd(self.qnd))] if self.qnd else []
        return short_repr(f"Diagnosis. {findings.describe_shots(self)}", lines, self.warnings)

    def save_html(self, path: str | os.PathLike[str]) -> None:
        """Write the report: one page that holds its own figures.

        Args:
            path: The ``.html`` file to write.
        """
        from readoutd.analysis.report import render_report  # matplotlib takes long to import

        page = render_report(self).encode(errors="replace")
        with atomic_write(path) as stream:
            stream.write(page)

    def save_indices(self, path: str | os.PathLike[str]) -> None:
        """Save ``t1_indices`` and ``heating_indices`` as the arrays ``t1`` and ``heating``.

        Args:
            path: The ``.npz`` file to write.
        """
        with atomic_write(path) as stream:
            write_arrays(stream, {"t1": self.t1_indices, "heating": self.heating_indices})

    def _text(self) -> tuple[str, list[Section], list[str]]:
        summary = Section("", [findings.describe_shots(self), self.advice], findings.headline_table(self))
        return "Readout diagnosis", [summary, *findings.sections(self)], self.warnings

    def _pictures(self) -> dict[str, "Picture"]:
        from readoutd.analysis.report import diagnosis_pictures

        return diagnosis_pictures(self)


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
    """Measure the separation, the qubit's jumps during readout, and what each costs, as ``readoutd diagnose`` does.

    Args:
        shots: Calibration shots. One point per shot gives only the separation and the error budget.
        k: The number of k-means subclasses of each state.
        thorough: Tune and fit on every training shot, where a subsample would be quicker.
        seed: The seed of everything random.
        channel: Which qubit, on a multiplexed line.
        if_frequency: The tone in raw records, in hertz. Found if not given.
        jobs: Fits at once; by default one per core, up to 4. Within `joblib.parallel_config` they go to that back end.
        progress: Called with what is being done, the steps finished, and the steps in all.

    Returns:
        The figures, with their intervals and one sentence of advice.

    Raises:
        TrainingError: There are too few shots, or only one prepared state.
        DataError: ``shots`` is not `Shots`, or has no such channel.
        ConfigError: An option is wrong.

    Examples:
        >>> diagnosis = readoutd.diagnose(readoutd.simulate("integrated", shots=1000))
        >>> print(diagnosis.advice)
        The largest loss, ...
    """
    shots = checked_shots(shots, seed, channel, if_frequency)
    halves, front, warnings = split_in_halves(shots, seed, if_frequency)
    whole = halves.whole
    if not (isinstance(k, int | np.integer) and 1 <= k < whole.counts.min()):
        raise ConfigError(f"k is {k!r}, but these shots allow a whole number from 1 to {whole.counts.min() - 1}")
    mixed = whole[stratified_order(whole.prepared, seed)]
    steps: list[Callable[[], Any]] = [partial(step, mixed) for step in (estimate_rates, error_budget, _separations)]
    steps.append(partial(find_clusters, whole, k))
    steps.append(partial(latest_figures, method_named("bank"), whole, halves.indices))
    rates, budget, separations, clusters, latest = run_all(steps, "fitting the physics", jobs, progress)

    replacement = sweep = None
    if alike := find_inseparable(budget.confusion):
        warnings.insert(0, alike.text)
    if overlap := alike is not None and alike.kind == "inseparable":
        rates = Rates(preparation_error=(None,) * whole.states, notes=("the states overlap too much for any rate",))
    elif whole.samples > 1:
        replacement, sweep = _refit(halves, shots, clusters, seed, thorough, jobs, progress)
    qnd = None
    if shots.second is not None:
        (labels,) = run_all([partial(label_held_out, shots, halves, front, seed)], "second readout", 1, progress)
        qnd, doubts = measure_qnd(shots, *labels)
        warnings += doubts
    t1, heating = (
        np.sort(halves.indices[clusters.jumped[state].members if state in clusters.jumped else []]) for state in (1, 0)
    )
    return Diagnosis(
        source=shots.source,
        samples=shots.samples,
        window_seconds=shots.sample_period and shots.samples * shots.sample_period,
        confusion=budget.confusion,
        error_budget=None if overlap else budget.losses,
        rates=rates,
        separations=separations,
        clusters=clusters,
        t1_indices=t1,
        heating_indices=heating,
        replacement=replacement,
        time_sweep=sweep,
        trajectories=Trajectories.of(whole, clusters, lambda members: front.baseband(shots, halves.indices[members])),
        warnings=[*warnings, *(shots.heralding.notes if shots.heralding else ())],
        herald=shots.heralding,
        qnd=qnd,
        checks=with_findings(halves.checks.model_copy(update=latest), alike),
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
    """Run the replacement test, where there is a T1 cluster, and the time sweep."""

    def scores(trials: list[Trial], what: str) -> list[MethodScore]:
        outcomes = run_all(trials, what, jobs, progress)
        return [score_of(trial, [outcome]) for trial, outcome in zip(trials, outcomes, strict=True)]

    replaced, trials = without_decays(halves, clusters, seed), sweep_trials(halves, seed, thorough)
    replacement = scores(replacement_trials(replaced, seed, thorough), "replacing T1 shots") if replaced else None
    return replacement, TimeSweep.of(trials, scores(trials, "shortening the measurement"), shots)
