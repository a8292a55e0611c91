"""Carry a creep forward from the middle of the window that it was fitted on to the shots that it is to correct."""

from collections import deque

from readoutd.model.check.drift import BlobGeometry, Drift

_BASE = 3000  # shots over which the rate is taken
_STEADY = 0.07  # noise widths; two fits of a steady line differ by less
_FURTHEST = 0.5  # noise widths by which a blob is carried forward at most


class DriftTrend:
    """The latest fits of one unbroken creep, each with the number of the shot in the middle of its window."""

    def __init__(self, geometry: BlobGeometry) -> None:
        self._geometry = geometry
        self._fits: deque[tuple[float, Drift]] = deque()

    def forget(self) -> None:
        self._fits.clear()

    def ahead(self, drift: Drift, middle: float, wanted: float) -> Drift:
        """Add a fit, and return the drift to expect at the shot numbered ``wanted``."""
        fits = self._fits
        while len(fits) > 1 and middle - fits[1][0] >= _BASE:
            fits.popleft()
        fits.append((middle, drift))
        then, before = fits[0]
        moved = self._geometry.apart(drift, before).max()
        if middle - then < _BASE / 3 or moved < _STEADY:
            return drift
        share = min((wanted - middle) / (middle - then), _FURTHEST / moved)
        factor = drift.factor + share * (drift.factor - before.factor)
        return Drift.of(factor, drift.offset + share * (drift.offset - before.offset), drift.noise)
