"""Run independent fits side by side through joblib."""

import warnings
from collections.abc import Callable, Sequence
from typing import TypeVar

from joblib import Parallel, cpu_count, delayed
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

from readoutd.errors import ConfigError
from readoutd.progress import Progress

Result = TypeVar("Result")

_MOST_JOBS = 4
"""By default. Each job holds its own copy of the training shots."""


def run_all(tasks: Sequence[Callable[[], Result]], what: str, jobs: int | None, progress: Progress) -> list[Result]:
    """Run tasks side by side, and return their results in order.

    The solvers release the GIL, so threads suffice, and they share the shots and the compiled kernel. Within
    `joblib.parallel_config`, as with ``--dask``, the back end chosen there takes their place.
    """
    if jobs is not None and jobs < 1:
        raise ConfigError(f"jobs is {jobs}, but must be 1 or more")
    parallel = Parallel(jobs or min(cpu_count(), _MOST_JOBS), prefer="threads", batch_size=1, return_as="generator")
    results: list[Result] = []
    progress(what, 0, len(tasks))
    # The warning filters are global, so a fit in one thread would undo those that another has set for k-means.
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        for result in parallel(delayed(_on_one_thread)(task) for task in tasks):
            results.append(result)
            progress(what, len(results), len(tasks))
    return results


def _on_one_thread(task: Callable[[], Result]) -> Result:
    """Run a task on one thread, so that its sums round alike wherever it is computed."""
    with threadpool_limits(1):
        return task()
