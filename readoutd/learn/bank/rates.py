"""T1, heating and preparation error from the bank's likelihood, with intervals."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from readoutd.labels import Z95
from readoutd.learn.bank.mixture import Mixture
from readoutd.learn.bank.scores import noise_is_as_modelled, shot_scores
from readoutd.learn.calibration import Calibration

_INFORMATION_SHOTS = 20_000
_LARGEST_ERROR = 0.15  # a probability with a larger standard error is not reported
_LEAST_SEPARATION = 1.0  # R
_GRID_ERROR = 0.01  # of a rate, from the finite grid of jump times and the soft step
_MODEL_ERROR = 0.15  # the same, as found on simulated devices whose noise breaks the bank's assumptions


@dataclass(frozen=True)
class Estimate:
    """A value with its 95% interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Rates:
    """What happens to the qubit during readout. A figure that the shots do not determine is None.

    ``decay_per_window`` and ``heating_probability`` are the chances that |1⟩ and |0⟩ jump within one trace.
    ``preparation_error``, by prepared state, is the chance of being in another state when the pulse arrives.
    """

    t1_seconds: Estimate | None = None
    decay_per_window: Estimate | None = None
    heating_probability: Estimate | None = None
    preparation_error: tuple[Estimate | None, ...] = ()
    notes: tuple[str, ...] = ()

    def as_json(self) -> dict[str, Any]:
        """The rates as JSON: each figure under its name, and its interval under that name with ``_interval``."""
        result: dict[str, Any] = {}
        for name in ("t1_seconds", "decay_per_window", "heating_probability"):
            estimate = getattr(self, name)
            result |= {
                name: estimate and estimate.value,
                f"{name}_interval": estimate and [estimate.low, estimate.high],
            }
        result["preparation_error"] = [each and each.value for each in self.preparation_error]
        result["preparation_error_interval"] = [each and [each.low, each.high] for each in self.preparation_error]
        return result | {"notes": list(self.notes)}


def rates_of(mixture: Mixture, calibration: Calibration) -> Rates:
    """Estimate T1, heating and preparation error, with their intervals, from a fitted mixture."""
    histories, states = mixture.histories, calibration.states
    if np.square(mixture.white[1] - mixture.white[0]).sum() < _LEAST_SEPARATION:
        return Rates(preparation_error=(None,) * states, notes=("the states overlap too much to measure any rate",))
    jumps = mixture.likelihoods(calibration).fitted_jumps(histories, mixture.jumps, rounds=40)
    some = calibration[:_INFORMATION_SHOTS]
    scores = shot_scores(replace(mixture, jumps=jumps), some)
    information = scores @ scores.T * len(calibration) / len(some)
    # Half an event's worth of information keeps a figure finite where no such event was seen.
    wrong = 1 - np.diag(jumps.starts)
    information[range(2 * states), range(2 * states)] += 0.5 / np.r_[jumps.rates, wrong] ** 2
    covariance = np.linalg.inv(information + 1e-6 * np.eye(len(information)))

    trusted = noise_is_as_modelled(mixture, calibration)
    errors = np.hypot(np.sqrt(np.diag(covariance)[:states]), (_GRID_ERROR if trusted else _MODEL_ERROR) * jumps.rates)
    heating, decay = (_rate(jumps.rates[state], errors[state]) for state in range(2))
    t1 = None
    if decay and decay.low > 0 and calibration.sample_period:
        window = calibration.samples * calibration.sample_period
        t1 = Estimate(window / decay.value, window / decay.high, window / decay.low)

    unseen, unseen_error = unseen_time(mixture)
    preparation: list[Estimate | None] = []
    for state, rate in enumerate(jumps.rates):
        slopes = np.zeros(len(covariance))
        slopes[[state, states + state]] = -unseen, 1
        error = np.sqrt(slopes @ covariance @ slopes + (rate * unseen_error / Z95) ** 2)
        preparation.append(_chance(max(0, wrong[state] + np.expm1(-rate * unseen)), error))

    notes = []
    if decay is None or decay.low == 0:
        notes.append("no decay stands out from the noise, so T1 is unknown")
    if not trusted:
        heating, preparation = None, [None] * states
        notes.append(
            "the noise differs between the states or is not Gaussian (a compressing amplifier, or gain or phase "
            "that wander), so T1 is rough, and heating and preparation error cannot be measured"
        )
    return Rates(t1, _within_window(decay), _within_window(heating), tuple(preparation), tuple(notes))


def unseen_time(mixture: Mixture) -> tuple[float, float]:
    """The time from the pulse's arrival to the first jump that shows in a trace, and its uncertainty, in windows.

    A jump in between looks just like a wrong preparation. The pulse arrives where the states' traces start to part,
    which they do as (t − t₀)².
    """
    difference = (mixture.templates.sharp[1] - mixture.templates.sharp[0]).T
    samples, size = len(difference), np.linalg.norm(difference, axis=1)
    times, halfway = (np.arange(samples) + 0.5) / samples, int(np.argmax(size > 0.5 * size.max()))
    onset = mixture.histories.onset
    if halfway < 3:
        return onset / 2, onset / 2 + 1 / samples

    def misfit(arrival: float) -> float:
        design = np.maximum(times[: halfway + 1, None] - arrival, 0) ** [2, 3]
        early = difference[: halfway + 1]
        return float(np.square(early - design @ np.linalg.lstsq(design, early)[0]).sum())

    arrival = min(np.linspace(-times[halfway], times[halfway - 2], 80), key=misfit)
    return max(0.0, onset - arrival), 0.25 * (times[halfway] - arrival) + 0.5 / samples


def _rate(value: float, error: float) -> Estimate | None:
    """A rate with an interval that is symmetric in the square root, as suits a count; None if it is too uncertain."""
    if error > _LARGEST_ERROR * max(1, value):
        return None
    reach = Z95 * error / (2 * value)
    return Estimate(
        float(value), float(value * (1 - reach) ** 2 if value > 3 * error else 0), float(value * (1 + reach) ** 2)
    )


def _within_window(rate: Estimate | None) -> Estimate | None:
    return rate and Estimate(*(float(-np.expm1(-each)) for each in (rate.value, rate.low, rate.high)))


def _chance(value: float, error: float) -> Estimate | None:
    if error > _LARGEST_ERROR:
        return None
    return Estimate(float(value), float(max(0, value - Z95 * error)), float(min(1, value + Z95 * error)))
