"""Warnings that the experiment, not the method, limits the model. Each check returns one sentence or None."""

from itertools import combinations

import numpy as np
from scipy import ndimage

from readoutd.labels import Confusion
from readoutd.learn.bank.blobs import noise_units
from readoutd.learn.calibration import Calibration
from readoutd.shots.shots import Shots
from readoutd.shots.storage import release

_USELESS_FIDELITY = 0.55
_SHOTS_LOOKED_AT = 30_000
_VALUES_LOOKED_AT = 2**20
_CELL = 0.25  # of the histogram in which blobs are sought, in noise widths
_RESOLUTION = 2.5  # noise widths from a known blob, within which no other can be seen
_CIRCLE = 3  # noise widths
_SMALLEST_BLOB = 0.005  # of a prepared state's shots


def inseparable(confusion: Confusion) -> str | None:
    """A warning if the fidelity is not significantly above 0.55."""
    if confusion.interval is None or confusion.interval[0] > _USELESS_FIDELITY:
        return None
    return (
        f"the states cannot be told apart: the held-out fidelity of {confusion.fidelity:.3f} is not significantly "
        f"above {_USELESS_FIDELITY}; check the pi pulse, the readout tone, and how the prepared states were read"
    )


def clipped(shots: Shots, usable: np.ndarray) -> str | None:
    """A warning if samples lie at the ends of the ADC range or, where that is unknown, pile up at their extremes."""
    count = min(len(usable), max(50, _VALUES_LOOKED_AT // (shots.samples * shots.quadratures)))
    values = shots.traces[np.sort(np.random.default_rng(0).choice(usable, count, replace=False))]
    release(shots.traces)
    if shots.adc_range:
        at_ends = int(np.count_nonzero((values <= shots.adc_range[0]) | (values >= shots.adc_range[1])))
    else:
        at_ends = sum(_pile_up(values[:, :, index]) for index in range(shots.quadratures))
    if at_ends < max(5, 1e-4 * values.size):
        return None
    return f"{at_ends / values.size:.2%} of the samples are clipped; lower the gain before the digitizer"


def _pile_up(values: np.ndarray) -> int:
    """The number of values that equal the lowest or the highest, where they far outnumber the values next to it."""
    varying = values[:, np.ptp(values.astype(np.float64), axis=0) > 0]  # padding is constant, but is not clipping
    counts = np.unique(varying, return_counts=True)[1]
    if len(counts) < 8:
        return 0
    return sum(int(end[0]) for end in (counts, counts[::-1]) if end[0] >= 5 + 2 * end[1:4].max())


def unexpected_blobs(calibration: Calibration) -> str | None:
    """A warning if the integrated shots form rings, or a blob that belongs to no prepared state."""
    points = _integrated(calibration.at_most(_SHOTS_LOOKED_AT))
    if points.quadratures == 2 and any(_is_ring(points.rows[points.prepared == state]) for state in range(2)):
        return (
            "the blobs are rings, so the carrier's phase is not locked to the trigger; "
            "lock it, or give each shot's `phase`"
        )
    units = noise_units(points)
    places = (points.rows - units.centre) @ units.weights
    centres = np.array([np.median(places[points.prepared == state], axis=0) for state in range(points.states)])
    for state in reversed(range(points.states)):
        if share := _further_blob(places[points.prepared == state], centres):
            return (
                f"about {share:.1%} of the shots prepared in |{state}⟩ form a further blob, as leakage to "
                f"|{points.states}⟩ does; check the pulses and the readout power"
                + (", or calibrate with |2⟩ too" if points.states == 2 else "")
            )
    return None


def _integrated(calibration: Calibration) -> Calibration:
    """One point per shot: the mean of the trace after its first quarter, in which the cavity rings up."""
    late = calibration.traces[:, calibration.samples // 4 :]
    points = np.full((1, late.shape[1]), 1 / late.shape[1], late.dtype) @ late  # many times quicker than `mean`
    return Calibration(points, calibration.prepared, calibration.states)


def _is_ring(points: np.ndarray) -> bool:
    """Whether IQ points form a ring.

    In a ring the radii vary less than a Gaussian's, for which ⟨r⁴⟩ = 2⟨r²⟩², and no direction stands out.
    """
    field = (points - points.mean(axis=0)) @ np.array([1, 1j])
    power, sampling = np.abs(field) ** 2, 1 / np.sqrt(len(points))
    hollow = np.mean(power**2) < (1.85 - 5 * sampling) * np.mean(power) ** 2
    return bool(hollow) and all(abs(np.mean(np.exp(1j * k * np.angle(field)))) < 0.2 + 3 * sampling for k in (2, 3))


def _further_blob(places: np.ndarray, centres: np.ndarray) -> float | None:
    """The share of shots in a peak that is left over once the known blobs are taken away.

    A tail of decays is left over too, but it is a ridge: a circle around any point of it meets it again.
    """
    size, reach = places.shape[1], 12 + np.ptp(centres, axis=0).max()
    cell = max(_CELL, reach / 150)
    edges = [np.arange(middle - reach, middle + reach, cell) for middle in centres.mean(axis=0)]
    counts = np.histogramdd(places, edges)[0]
    grid = np.stack(np.meshgrid(*[each[:-1] + cell / 2 for each in edges], indexing="ij"), axis=-1)
    distances = np.linalg.norm(grid[..., None, :] - centres, axis=-1)
    known = np.zeros_like(counts)
    for distance in np.moveaxis(distances, -1, 0):
        shape, core = np.exp(-0.5 * (distance / 1.05) ** 2), distance < max(1.5, cell)
        known += shape * counts[core].sum() / max(shape[core].sum(), 1e-12)

    def nearby(values: np.ndarray) -> np.ndarray:
        """Sums under a window as wide as the noise, scaled to give all the shots of a blob at its centre."""
        return ndimage.gaussian_filter(values, 1 / cell, mode="constant") * (2 * np.sqrt(np.pi) / cell) ** size

    excess, error = nearby(counts - known), np.sqrt(nearby(counts) + 1)
    found = (excess > 5 * error) & (excess > _SMALLEST_BLOB * len(places))
    peaks = found & (distances.min(axis=-1) > _RESOLUTION) & (excess == ndimage.maximum_filter(excess, 3))
    for peak in sorted(zip(*np.nonzero(peaks), strict=True), key=lambda index: -excess[index]):
        circle = np.abs(np.linalg.norm(grid - grid[peak], axis=-1) - _CIRCLE) < cell
        opposite = 2 * centres[distances[peak].argmin()] - grid[peak]  # a stretched blob is left over at both ends
        surroundings = circle | (np.linalg.norm(grid - opposite, axis=-1) < 2)
        if any(_is_between(grid[peak], a, b) for a, b in combinations(centres, 2)):
            # Between close blobs, the rest of a ridge would lie hidden under them.
            isolated = (
                distances[peak].max() > _CIRCLE + _RESOLUTION and excess[surroundings].max() < 0.15 * excess[peak]
            )
        else:
            isolated = (excess - error)[surroundings].max() < 0.5 * excess[peak]
        if isolated:
            return float(excess[peak] / len(places))
    return None


def _is_between(point: np.ndarray, a: np.ndarray, b: np.ndarray) -> bool:
    """Whether a point is within a noise width of the disc whose diameter joins two blobs.

    The cavity's ringing can bend a tail of jumps that far.
    """
    return bool(np.linalg.norm(point - (a + b) / 2) < np.linalg.norm(a - b) / 2 + 1)
