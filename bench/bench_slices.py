"""What plain slices of the window gain over one point per shot, on simulated qubits."""

from collections.abc import Iterator

import numpy as np

import readoutd
from bench.figure import Figure
from readoutd.labels import paired_difference

DEVICES, SLICES = ("paper", "fast", "jumpy"), (1, 4, 8, 16)
CALIBRATION_SHOTS, TEST_SHOTS = 8_000, 100_000


def figures() -> Iterator[Figure]:
    for device in DEVICES:
        yield from on_device(device)


def sliced(traces: np.ndarray, count: int) -> np.ndarray:
    """The mean over each of this many parts of the window, which are as equal as its samples allow."""
    return np.stack([part.mean(axis=1) for part in np.array_split(traces, count, axis=1)], axis=1)


def on_device(device: str) -> Iterator[Figure]:
    calibration, test = readoutd.simulate(device, CALIBRATION_SHOTS), readoutd.simulate(device, TEST_SHOTS, seed=1)

    def labels(count: int) -> np.ndarray:
        model = readoutd.train(readoutd.Shots(sliced(calibration.traces, count), calibration.prepared), "bank")
        return model.classify(sliced(test.traces, count)).labels

    def fidelity(found: np.ndarray) -> float:
        return float(np.mean(found & 15 == test.prepared))

    # A lab that keeps one point may weight it, and does better than with a plain mean.
    means = [calibration.traces[calibration.prepared == state].mean(axis=0) @ [1, 1j] for state in (0, 1)]
    weights = np.conj(means[1] - means[0])
    points = [(shots.traces @ np.array([1, 1j], np.complex64)) @ weights for shots in (calibration, test)]
    weighted = readoutd.train(readoutd.Shots(points[0], calibration.prepared), "bank").classify(points[1]).labels
    yield Figure(f"`{device}`: one point, weighted by the difference of the means", f"{fidelity(weighted):.4f}")
    for count in (*SLICES, test.samples):
        found = labels(count)
        gain, error = paired_difference(test.prepared, found, weighted)[:2]
        name = "the whole trace" if count == test.samples else f"{count} plain slice{'s' * (count > 1)}"
        yield Figure(
            f"`{device}`: {name}", f"{fidelity(found):.4f}", f"{gain:+.4f} ± {error:.4f} on the weighted point"
        )
