"""Fit a `JumpMixture` to calibration shots, and say what it had to assume."""

import numpy as np

from readoutd.learn.bank.mixture import Mixture, fit_mixture
from readoutd.learn.bank.scores import noise_is_as_modelled
from readoutd.learn.calibration import Calibration
from readoutd.learn.details.balance import balancing_factors
from readoutd.learn.details.error_modes import error_modes, fewest_modes, mistaken_jump_modes, shift_modes
from readoutd.learn.details.family import MixtureFamily
from readoutd.learn.details.likelihood import Likelihood
from readoutd.learn.details.of_points import UNSEEN, point_families
from readoutd.learn.details.of_traces import trace_families
from readoutd.learn.details.outlier_limits import outlier_limits
from readoutd.learn.frontend.frontend import FrontEnd
from readoutd.model.jump_mixture import JumpMixture
from readoutd.uncertainty import largest_error

_TEMPLATE_SHOTS = 20_000
_GAIN_OF_OWN_NOISE = 8.0  # in log likelihood
_TOO_UNCERTAIN = 0.02  # in a population
_APART = 4.0  # noise widths, from which the far side of a cloud holds no shot of the other
_SHOWN = 4  # standard errors from which a preparation error is corrected, however uncertain
_MISTAKEN, _MISTAKEN_TIME = 0.003, 0.03  # of a state, and in windows: as on simulated devices with odd noise
_OFTEN_TWICE, _MISTAKEN_PAIRS = 0.05, 0.03  # pairs of jumps have a coarse grid, and three jumps none
_MOST_HEATING = 0.05  # in a window: with odd noise, more than this is likely to be that noise

_EARLY_JUMPS = (
    "a jump in the first {unseen:.0%} of the window leaves no mark on {shot}, and looks like a wrong preparation; "
    "the qubit is assumed to jump as often then as later, which puts {share:.2%} of |1⟩ down to decay"
)
_RING_UP = f"; points cannot show how long that time is, so it is assumed, to ±{UNSEEN[1]:.1%} of the window"
_ODD_NOISE = (
    "the noise differs between the states or is not Gaussian, so some of it passes for jumps; "
    "the errors allow for that as far as it went on simulated devices"
)
_NO_ENDS = "; so much passes for heating that there is no p_end"
_GAUSSIAN_CLOUDS = (
    "the clouds of |0⟩ and |1⟩ overlap, so preparation error is told from readout error only by assuming that each "
    "cloud is Gaussian"
)
_PERFECT_PREPARATION = (
    "the states overlap too much to tell preparation error from readout error, so the calibration's preparation is "
    "assumed to be perfect; a population of 0 or 1 then means that of its shots of |0⟩ or |1⟩"
)


def fit_jump_mixture(calibration: Calibration, front: FrontEnd, bank: Mixture | None = None) -> JumpMixture | None:
    """The mixture for the digitizer's own records. ``bank`` is the bank's mixture, if that is fitted already.

    None if the fit breaks down numerically.
    """
    try:
        with np.errstate(divide="raise", invalid="raise", over="raise"):
            return _fit(calibration, front, bank)
    except (np.linalg.LinAlgError, FloatingPointError, ValueError):
        return None


def _fit(calibration: Calibration, front: FrontEnd, bank: Mixture | None) -> JumpMixture:
    is_odd, is_points = False, calibration.samples == 1
    if is_points:
        families, shots, jumps = point_families(calibration)
    else:
        bank = bank or fit_mixture(calibration.at_most(_TEMPLATE_SHOTS))
        is_odd = not noise_is_as_modelled(bank, calibration)
        families, shots, jumps = trace_families(calibration, bank, is_odd)
    fits = [(each := Likelihood(family, shots), *each.maximum(family.parameters_of(jumps))) for family in families]
    likelihood, best, information = fits[fits[-1][1].log_posterior - fits[0][1].log_posterior > _GAIN_OF_OWN_NOISE]
    family = likelihood.family

    weights, preparation = family.weights(best.parameters), family.preparation(best.parameters)
    modes, assumed = error_modes(likelihood, best, information, family.weights), [_early_jumps(family, weights)]
    moved, covariances = family.gaussians(best.parameters)
    if _separation(moved, covariances) < _APART:
        assumed.append(_GAUSSIAN_CLOUDS)
    if largest_error(modes) > _TOO_UNCERTAIN and 1 - np.diag(preparation).min() < _SHOWN * largest_error(modes):
        plain = error_modes(likelihood, best, information, family.prepared_weights)
        if largest_error(modes) > 1.5 * largest_error(plain):
            weights, preparation = family.prepared_weights(best.parameters), np.eye(calibration.states)
            modes, assumed = plain, [_PERFECT_PREPARATION]
    factors, errors = balancing_factors(likelihood, best, weights, preparation)
    extra = [shift_modes(errors)] if errors.any() else []
    rates, has_ends = family.rates(best.parameters), not is_points
    if is_odd:
        has_ends = rates[0] < _MOST_HEATING
        extra.append(mistaken_jump_modes(_MISTAKEN + _MISTAKEN_TIME * rates))
        assumed.append(_ODD_NOISE + ("" if has_ends else _NO_ENDS))
    elif (twice := rates[0] * rates[1]) > _OFTEN_TWICE:
        extra.append(mistaken_jump_modes(np.full(len(rates), _MISTAKEN_PAIRS * twice)))

    projection = front.fold_projection(family.projection)
    mixture = JumpMixture(
        centre=projection.centre,
        filters=projection.weights,
        bias=projection.bias,
        turned=projection.turned,
        means=np.hstack([moved, family.means[:, family.leading :]]),
        covariances=covariances,
        weights=np.maximum(weights * factors, 1e-30),
        ends=family.ends(best.parameters) if has_ends else None,
        outlier_limits=(0, 0),
        modes=fewest_modes(np.concatenate([modes, *extra])),
        assumed=assumed,
    )
    return mixture.model_copy(update={"outlier_limits": outlier_limits(mixture, shots, is_odd)})


def _separation(means: np.ndarray, covariances: np.ndarray) -> float:
    step = means[1] - means[0]
    return float(np.sqrt(step @ np.linalg.solve(covariances[:2].mean(axis=0), step)))


def _early_jumps(family: MixtureFamily, weights: np.ndarray) -> str:
    shot, more = ("a point", _RING_UP) if family.unseen is UNSEEN else ("a trace", "")
    return _EARLY_JUMPS.format(unseen=family.unseen[0], shot=shot, share=weights[0, 1]) + more
