"""The delay by which the receiver's low-pass holds back the bank's jump times, from the spectrum of the noise."""

import numpy as np
from scipy.optimize import least_squares

from readoutd.learn.bank.mixture import Mixture
from readoutd.learn.bank.rates import unseen_time

_FEWEST_SAMPLES = 6
_ROLL_OFF = 5.0  # the least ratio of the strongest noise to the weakest that is taken for a low-pass
_FREQUENCIES = np.pi * (np.arange(64) + 0.5) / 64  # radians per sample
_FAR_FREQUENCIES = np.geomspace(1e-3, 1e3, 400)


def receiver_latency(mixture: Mixture) -> float:
    """The delay, in windows, that is left in the sharpened traces.

    The signal and the amplifier's noise pass the same low-pass, of power response F. Sharpening undoes it only down to
    the digitizer's own noise w, and so leaves the minimum-phase delay ``(1/π) ∫ log(1 + w/F) / ω² dω``. F is fitted,
    and carried on below w. The delay cannot be longer than the time at which the states' traces are seen to part.
    """
    predictor = mixture.templates.sharpener[-1]
    samples = len(predictor)
    spectrum = -2 * np.log(np.abs(np.exp(1j * np.outer(_FREQUENCIES, np.arange(samples))) @ predictor))
    if samples < _FEWEST_SAMPLES or spectrum[:4].mean() - spectrum.min() < np.log(_ROLL_OFF):
        return 0.0
    top = spectrum[:4].mean()
    corner = _FREQUENCIES[np.argmax(spectrum < top - 0.7)]
    fitted = least_squares(
        lambda values: _log_spectra(values, _FREQUENCIES)[1] - spectrum,
        [top, spectrum.min(), np.log(corner), 4, 4],
        bounds=([-np.inf, -np.inf, -5, 2, 2], [np.inf, np.inf, 2, 16, 16]),
        loss="soft_l1",
        f_scale=0.3,
        max_nfev=25,
    ).x
    passed, total = (
        _log_spectra(fitted, _FAR_FREQUENCIES)[0],
        _log_spectra(fitted, np.minimum(_FAR_FREQUENCIES, np.pi))[1],
    )
    hidden = total - passed
    latency = np.trapezoid((hidden - hidden[0]) / _FAR_FREQUENCIES, np.log(_FAR_FREQUENCIES)) / (np.pi * samples)
    unseen, error = unseen_time(mixture)
    return float(np.clip(latency, 0, min(mixture.histories.onset - unseen + error, mixture.histories.onset)))


def _log_spectra(values: np.ndarray, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """log F and log(F + w), for the logs of F(0), w and the corner; the final slope; and the corner's sharpness."""
    top, floor, corner, slope, sharpness = values
    passed = top - slope / sharpness * np.logaddexp(0, sharpness * (np.log(frequencies) - corner))
    return passed, np.logaddexp(passed, floor)
