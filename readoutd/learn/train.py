"""Fit a model to calibration shots."""

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from itertools import count
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from readoutd.labels import Confusion
from readoutd.learn import auto
from readoutd.learn.details.fit import fit_jump_mixture
from readoutd.learn.methods import AUTO, FALLBACK, method_named
from readoutd.learn.training_set import TrainingSet
from readoutd.learn.validation import folds_for, held_out_labels, latest_figures
from readoutd.model.model import Model
from readoutd.progress import Progress, silent
from readoutd.shots.arguments import require_seed, require_shots
from readoutd.shots.shots import Shots

_SHOTS_TO_REPORT = 5_000  # held out for the fidelity of one method
_SHOTS_TO_COMPARE = 20_000  # and for the choice among three

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _on_one_thread(function: _Function) -> _Function:
    """Make sums come out the same on any number of cores. threadpoolctl's own decorator would hide the types."""
    return threadpool_limits.wrap(limits=1)(function)


@_on_one_thread
def train(
    shots: Shots,
    method: str = AUTO,
    *,
    seed: int = 0,
    channel: str | None = None,
    if_frequency: float | None = None,
    progress: Progress = silent,
) -> Model:
    """Fit a model to calibration shots, as ``readoutd train`` does.

    The fidelity in ``model.info.confusion`` is cross-validated; the model is then fitted on all shots. Whatever is
    doubtful about them is in ``model.info.warnings``, and the figures behind that are in ``model.info.checks``.

    Args:
        shots: Shots with prepared states: at least 20 of each state, and 500 or more for a good model.
        method: ``"bank"``, ``"svm"``, ``"matched-filter"``, one of the paper's, or ``"auto"``, which compares the
            first three.
        seed: The same shots and seed give the same file.
        channel: Which qubit, on a multiplexed line.
        if_frequency: The tone in raw records, in hertz. Found if not given.
        progress: Called with what is being done, the steps finished, and the steps in all.

    Returns:
        The model.

    Raises:
        TrainingError: There are too few shots, only one prepared state, or averaged traces in place of shots.
        DataError: ``shots`` is not `Shots`, is a sweep, or has no such channel.
        ConfigError: The method or the seed is wrong.

    Examples:
        >>> bank = readoutd.train(readoutd.simulate("fast", shots=1000), "bank")
        >>> bank.info.confusion.fidelity > 0.95
        True
    """
    require_shots(shots, "train")
    require_seed(seed)
    methods = {name: method_named(name) for name in (auto.CANDIDATES if method == AUTO else (method, FALLBACK))}
    data = TrainingSet.of(shots, channel, if_frequency, seed)
    calibration = data.calibration
    folds, done = folds_for(calibration, _SHOTS_TO_COMPARE if method == AUTO else _SHOTS_TO_REPORT), count()

    def announce(what: str) -> None:
        progress(what, next(done), len(methods) * folds + 2)

    labels = {}
    for name, fitter in methods.items():
        prepared, labels[name] = held_out_labels(fitter, calibration, folds, partial(announce, f"testing {name}"))
    details: dict[str, Any] = {"matched_filter_fidelity": Confusion.of(prepared, labels[FALLBACK]).fidelity}
    if method == AUTO:
        ranking = auto.rank_methods(prepared, labels)
        method = next(each.method for each in ranking if each.chosen)
        details["comparison"] = [asdict(each) for each in ranking]
    confusion = Confusion.of(prepared, labels[method])

    announce(f"fitting {method} on all shots")
    fit = methods[method](calibration)
    fallback = fit if method == FALLBACK else methods[FALLBACK](calibration)
    announce(f"testing {method} on the latest shots")
    checks = data.checks.model_copy(update=latest_figures(methods[method], calibration, data.places))
    mixture = fit_jump_mixture(calibration, data.front, fit.mixture)
    return replace(data, checks=checks).model(method, fit, fallback, confusion, details, jump_mixture=mixture)
