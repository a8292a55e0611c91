"""Demodulation and decimation as one matrix, so that both can be folded into a model's weights."""

import numpy as np
from scipy import fft, linalg

from readoutd.learn.frontend.band import Band

_RIDGE = 1e-4


def demodulator(samples: int, quadratures: int, band: Band) -> np.ndarray | None:
    """The matrix that demodulates and decimates a record, or None where the record is the trace already.

    It is float32 ``[record's values, trace's values]``.

    The envelope is the least-squares fit of the record by the tone times the first ``band.samples`` cosines of a DCT,
    read at the middles of that many equal bins. Unlike a moving average, this keeps white noise white, loses nothing
    at the record's ends, and leaves no image of a real tone at twice its frequency.
    """
    if not band.tone and band.samples == samples:
        return None
    cosines = fft.dct(np.eye(band.samples, dtype=np.float32), norm="ortho")
    pulses = fft.idct(cosines, n=samples, norm="ortho").T  # orthonormal, and each peaks in its own bin
    level = np.sqrt(band.samples / samples)
    if not band.tone and quadratures == 1:
        return np.ascontiguousarray(level * pulses, np.float32)
    angles = 2 * np.pi * band.tone / samples * np.arange(samples)
    cos, sin = np.cos(angles), np.sin(angles)
    rotations = np.array([[cos, -sin], [sin, cos]], np.float32)[:quadratures]  # [record's I/Q, envelope's I/Q, time]
    basis = np.einsum("tm,rqt->trmq", pulses, rotations).reshape(samples * quadratures, 2 * band.samples)
    if quadratures == 2:
        basis *= level
        return basis
    gram = (basis.T @ basis).astype(np.float64) + _RIDGE * np.eye(basis.shape[1])
    return basis @ (level * linalg.inv(gram)).astype(np.float32)
