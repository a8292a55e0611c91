"""Work out ``p_start``, ``p_end`` and ``outlier`` from a model's `JumpMixture`, in NumPy."""

import numpy as np

from readoutd.correction import Correction, undrifted
from readoutd.model.jump_mixture import JumpMixture, gaussian_coefficients, quadratic_terms, unit_log_densities
from readoutd.results.classification import ShotDetails
from readoutd.uncertainty import CalibrationUncertainty

_SHOTS_AT_ONCE, _VALUES_AT_ONCE = 1024, 2**19  # to stay in the processor's cache
_NEGLIGIBLE = -80.0  # an underflow of exp would be slow


class DetailsEngine:
    """Gives the details of traces. It is built once for a model."""

    def __init__(self, mixture: JumpMixture) -> None:
        self._mixture, leading = mixture, mixture.leading
        means, weights = mixture.means.astype(np.float64), mixture.weights.astype(np.float64)
        self._coefficients = gaussian_coefficients(means[:, :leading], mixture.covariances.astype(np.float64))
        self._other_means = means[:, leading:]
        ends = [] if mixture.ends is None else mixture.ends.T * weights.sum(axis=1)
        self._sums = np.array([*weights.T, *ends])
        self._usual = np.sqrt(weights.mean(axis=1))  # so that a rare jump is not strange for being rare
        self.uncertainty = CalibrationUncertainty(mixture.modes.astype(np.float64), tuple(mixture.assumed))

    def run(self, traces: np.ndarray, phase: np.ndarray | None, correction: Correction | None = None) -> ShotDetails:
        """The details of traces ``[shots, samples, quadratures]``. One with NaN or infinity is an outlier, with NaN."""
        mixture, states = self._mixture, self._mixture.states
        probabilities, outlier = np.empty((len(self._sums), len(traces)), np.float32), np.empty(len(traces), bool)
        step = max(1, min(_SHOTS_AT_ONCE, _VALUES_AT_ONCE // len(mixture.centre)))
        with np.errstate(invalid="ignore", over="ignore"):
            for start in range(0, len(traces), step):
                part = slice(start, start + step)
                some = traces[part] if correction is None else undrifted(traces[part], correction)
                probabilities[:, part], *strangeness = self.score(
                    self._features(some, None if phase is None else phase[part])
                )
                outlier[part] = ~np.less_equal(np.transpose(strangeness), mixture.outlier_limits).all(axis=1)
        p_end = None if mixture.ends is None else probabilities[states:].T.copy()
        return ShotDetails(probabilities[:states].T.copy(), p_end, outlier, self.uncertainty)

    def score(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The probabilities of each start and then of each end, and the two figures of strangeness, by shot.

        The first figure is −log P(leading features | the others): a state that the model does not know is mostly a
        displacement in those few. The second is the squared distance of the others from the nearest history.
        """
        leading = self._mixture.leading
        others = unit_log_densities(self._other_means, features[leading:])
        scores = self._coefficients @ quadratic_terms(features[:leading])
        scores += others
        best, nearest = _exponentiate(scores), _exponentiate(others)
        sums = self._sums @ scores
        displaced = nearest - best + np.log((self._usual @ others) / (self._usual @ scores))
        return sums / sums[: self._mixture.states].sum(axis=0), displaced, -2 * nearest

    def _features(self, traces: np.ndarray, phase: np.ndarray | None) -> np.ndarray:
        mixture = self._mixture
        rows = (traces.reshape(len(traces), -1) - mixture.centre).astype(np.float32, copy=False)
        features = rows @ mixture.filters
        if mixture.turned is not None and phase is not None:
            features = np.cos(phase)[:, None] * features + np.sin(phase)[:, None] * (rows @ mixture.turned)
        return np.ascontiguousarray((features + mixture.bias).T, np.float64)


def _exponentiate(scores: np.ndarray) -> np.ndarray:
    """Replace each column by exp(column − its largest), and return those largest values."""
    largest = scores.max(axis=0)
    scores -= largest
    np.exp(np.maximum(scores, _NEGLIGIBLE, out=scores), out=scores)
    return largest
