"""``--method bank``: fit the mixture, and write it as a network."""

from dataclasses import replace
from typing import Any

import numpy as np

from readoutd.learn.bank.blobs import fit_blobs
from readoutd.learn.bank.mixture import Likelihoods, Mixture, fit_mixture
from readoutd.learn.bank.rates import rates_of
from readoutd.learn.bank.refine import BankFilters, refined
from readoutd.learn.bank.scores import noise_is_as_modelled
from readoutd.learn.calibration import Calibration
from readoutd.learn.fit import Fit
from readoutd.model.network import Head, Network, Projection

_PRIOR_SHOTS = 2000  # the weight, in shots, of the prior that jumps come at constant rates
_POLE_PRECISION = 0.15  # a pole that is known less well than this share of its size is not reported
_ODD_NOISE = (
    "the noise differs between the states or is not Gaussian, as with a compressing amplifier or a wandering phase; "
    "the fit allows for it, but some t1 labels will be such noise and no decay"
)


def fit(calibration: Calibration) -> Fit:
    """Fit the filter bank or, with one sample per shot, a mixture of blobs."""
    if calibration.samples == 1:
        blobs, network = fit_blobs(calibration)
        return Fit(network, {"noise_model": blobs.shape, "components": len(blobs.means)})
    mixture = fit_mixture(calibration)
    origin, basis = mixture.centres[: calibration.states].mean(axis=0), mixture.basis()
    places = (mixture.white - mixture.whitener @ origin) @ basis
    likelihoods = mixture.likelihoods(calibration)
    priors = _priors(mixture, likelihoods, calibration.counts)
    filters = plain = BankFilters(origin, basis, places, priors, mixture.histories.members)
    warnings: tuple[str, ...] = ()
    if not noise_is_as_modelled(mixture, calibration):
        filters, warnings = refined(plain, mixture, calibration), (_ODD_NOISE,)
    details = {
        "noise_model": mixture.noise_model,
        "tuned": filters is not plain,
        "cavity": _poles(mixture, calibration),
        "histories": [
            {"start": each.start, "end": each.path[-1], "jump": round(each.times[0], 4) if each.times else None}
            for each in filters.histories
        ],
    }
    network = Network(
        calibration.samples,
        calibration.quadratures,
        Projection(origin, mixture.whitener.T @ filters.basis, np.zeros(filters.basis.shape[1])),
        _head(filters),
    )
    return Fit(network, details, warnings, lambda: rates_of(mixture, calibration).as_json(), mixture)


def _head(filters: BankFilters) -> Head:
    """The bank's head. It flags a shot where the decays from its state hold over half of that state's evidence."""
    head = Head.without_decay(filters.places.T, -0.5 * np.square(filters.places).sum(axis=1), filters.priors)
    decayed = [
        [0 < state == each.start and bool(each.times) for state in range(head.states)] for each in filters.histories
    ]
    return replace(head, decays=np.where(decayed, filters.priors, -filters.priors))


def _priors(mixture: Mixture, likelihoods: Likelihoods, counts: np.ndarray) -> np.ndarray:
    """P(history | prepared state). It departs from constant jump rates as far as the shots demand."""
    priors = constant = mixture.histories.priors(likelihoods.fitted_jumps(mixture.histories, mixture.jumps, rounds=10))
    for _ in range(10):
        priors = (likelihoods.occupancy(priors) + _PRIOR_SHOTS * constant) / (counts + _PRIOR_SHOTS)
    return priors


def _poles(mixture: Mixture, calibration: Calibration) -> list[dict[str, Any]]:
    """The cavity's linewidth and detuning with the qubit in |0⟩ and in |1⟩, as far as the jumps reveal them.

    The detuning's sign depends on the mixer's convention and is lost with one quadrature, so only its size is given.
    """
    cavity, poles = mixture.cavity, []
    assert cavity.covariance is not None
    unit = "hz" if calibration.sample_period else "cycles_per_window"
    per_window = 1 / (2 * np.pi * (calibration.samples * calibration.sample_period if calibration.sample_period else 1))
    for state in range(2):
        pole, own = cavity.pole(state), slice(2 * state, 2 * state + 2)
        slopes = np.array([[2 * pole.real, 0], [pole.imag, pole.real]])
        variances = np.diag(slopes @ cavity.covariance[own, own] @ slopes.T)
        errors = np.sqrt(np.where(variances > 0, variances, np.inf))  # without noise, rounding can make one negative
        entry: dict[str, Any] = {"state": state}
        for name, value, error, size in zip(
            ("kappa", "detuning"), (2 * pole.real, abs(pole.imag)), errors, (2 * pole.real, abs(pole)), strict=True
        ):
            known = error < _POLE_PRECISION * size and errors[0] < 2 * _POLE_PRECISION * pole.real
            entry[f"{name}_{unit}"] = float(value * per_window) if known else None
            entry[f"{name}_error_{unit}"] = float(error * per_window) if known else None
        poles.append(entry)
    return poles
