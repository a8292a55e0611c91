"""Choose how strange a shot must be to count as an outlier."""

import numpy as np

from readoutd.learn.details.likelihood import WeightedShots
from readoutd.model.details import DetailsEngine
from readoutd.model.jump_mixture import JumpMixture

_MOST_SHOTS = 8000
_FALSE_SHARES = 0.0035, 0.0005  # by each figure of strangeness
_LEAST, _MOST, _MOST_IF_ODD = 0.9, (1.3, 4.0), (2.5, 4.0)  # times the reach of an exponential tail


def outlier_limits(mixture: JumpMixture, shots: WeightedShots, noise_is_odd: bool) -> tuple[float, float]:
    """The two figures of strangeness that about 0.4% of sound shots exceed, together.

    The calibration's quantiles say so only where its shots are many and none has leaked. So each is kept near where the
    bulk of the shots puts it, if its tail falls off exponentially, as that of Gaussian noise does.
    """
    some = slice(_MOST_SHOTS if (shots.counts == 1).all() else None)  # bins are not in a random order
    figures, limits = DetailsEngine(mixture).score(shots.features[:, some])[1:], []
    for figure, share, most in zip(figures, _FALSE_SHARES, _MOST_IF_ODD if noise_is_odd else _MOST, strict=True):
        levels = 1 - np.array([0.5, 0.15, share])
        middle, high, seen = np.quantile(figure, levels, weights=shots.counts[some], method="inverted_cdf")
        reach = (high - middle) * np.log(0.5 / share) / np.log(0.5 / 0.15)
        limits.append(float(np.clip(seen, middle + _LEAST * reach, middle + most * reach) + 1e-6))
    return limits[0], limits[1]
