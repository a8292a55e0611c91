"""T1 as `diagnose` estimates it from 51,200 shots, over 20 seeds, on each device that the bank describes."""

from collections.abc import Iterator

import numpy as np
from joblib import Parallel, delayed

import readoutd
from bench.figure import Figure
from readoutd.learn.bank.budget import estimate_rates
from readoutd.learn.bank.rates import Estimate
from readoutd.learn.frontend.frontend import fit_front_end
from readoutd.sim.device import device_names, load_device

SHOTS, SEEDS = 51_200, 20


def estimated_t1(name: str, seed: int) -> Estimate:
    shots, every = readoutd.simulate(name, SHOTS, seed), np.arange(SHOTS)
    unknown = Estimate(np.nan, np.nan, np.nan)
    return estimate_rates(fit_front_end(shots, every).calibration(shots, every, seed)).t1_seconds or unknown


def figures() -> Iterator[Figure]:
    """Nothing is timed here, so the seeds run side by side."""
    for name in device_names():
        device = load_device(name)
        if device.non_ideal_features or device.digitizer.samples == 1:
            continue
        truth = device.qubit.t1
        estimates = Parallel(n_jobs=-1)(delayed(estimated_t1)(name, seed) for seed in range(SEEDS))
        errors = np.array([each.value / truth - 1 for each in estimates])
        close, covered = np.sum(np.abs(errors) <= 0.1), sum(each.low <= truth <= each.high for each in estimates)
        yield Figure(
            f"`{name}`: T1 within 10%",
            f"{close} of {SEEDS} seeds; mean error {errors.mean():+.1%}, spread {errors.std(ddof=1):.1%}",
            f"{truth * 1e6:g} µs",
            "all",
            close == SEEDS,
        )
        yield Figure(f"`{name}`: the 95% interval covers it", f"{covered} of {SEEDS}", "", "17", covered >= 17)
