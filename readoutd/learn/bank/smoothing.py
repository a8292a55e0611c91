"""Take the sampling noise out of mean traces."""

import numpy as np
from scipy.fft import dct, idct
from scipy.linalg import solve_triangular

_SIGNIFICANCE = 3.0  # standard deviations by which a band's power must exceed the noise's to count


def smoothed_means(means: np.ndarray, shots: np.ndarray, whitener: np.ndarray) -> np.ndarray:
    """Smooth the differences between mean traces ``[states, samples, quadratures]``, each of ``shots`` shots.

    After the (triangular) ``whitener`` each cosine coefficient has an error of 1/√shots, so bands of coefficients are
    shrunk by the share of their power that is noise. What all states have in common cancels in a filter, and stays.
    """
    common = np.tensordot(shots / shots.sum(), means, axes=1)
    white = ((means - common).reshape(len(means), -1) @ whitener.T).reshape(means.shape)
    coefficients = dct(white, axis=1, norm="ortho")
    weighted = coefficients * np.sqrt(shots)[:, None, None]
    # The difference may lie in one quadrature, so the bands are taken along its own axes.
    axes = np.linalg.eigh(np.einsum("stq,str->qr", weighted, weighted))[1]
    coefficients, power = coefficients @ axes, np.square(weighted @ axes).sum(axis=0) / (len(means) - 1)
    start = 0
    while start < len(power):
        band = slice(start, start + 2 + start // 3)
        level, freedom = power[band].mean(axis=0), len(power[band]) * (len(means) - 1)
        noise_limit = 1 + _SIGNIFICANCE * np.sqrt(2 / freedom)
        coefficients[:, band] *= np.where(level > noise_limit, 1 - 1 / np.maximum(level, 1), 0 if start else 1)
        start = band.stop
    white = idct(coefficients @ axes.T, axis=1, norm="ortho").reshape(len(means), -1)
    return common + solve_triangular(whitener, white.T, lower=True).T.reshape(means.shape)
