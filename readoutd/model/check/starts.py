"""The drifts from which a search starts: those that put the blobs on the clusters of the latest shots."""

import math
from dataclasses import replace
from itertools import permutations

import numpy as np

from readoutd.model.check.description import quarter_turn
from readoutd.model.check.drift import BlobGeometry, Drift
from readoutd.model.check.fitting import EVERYTHING, OFFSET, TURN


def starting_drifts(points: np.ndarray, geometry: BlobGeometry) -> tuple[list[tuple[Drift, tuple[int, ...]]], float]:
    """The drifts of each kind that put blobs on the clusters of these points, and the clusters' noise."""
    starts: list[tuple[Drift, tuple[int, ...]]] = []
    states, size = geometry.description.states, len(geometry.centroid)
    usual = np.trace(geometry.covariance) * (1 - 2 / (9 * size)) ** 3  # the median of a squared distance
    centres = np.median(points, axis=0)[None]
    for count in range(1, states + 1):
        centres, shares, distance = _clusters(points, centres, count)
        noise = max(math.sqrt(distance / usual), 1e-12)
        for assigned in permutations(range(states), count):
            for kind in (TURN, OFFSET, EVERYTHING) if geometry.offsets.any() else (TURN,):
                factor, offset = _mapping(geometry.centres[list(assigned)], centres, shares, kind, geometry)
                if kind != EVERYTHING or count > 1 or size > 2:
                    starts.append((Drift.of(factor, offset, noise), kind))
    return starts, noise


def _clusters(points: np.ndarray, centres: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, float]:
    """k-means from these centres and one more, if there is room: centres, shares, and the median squared distance."""
    for step in range(5):
        distances = np.square(points[:, None] - centres).sum(axis=2)
        nearest, own = distances.argmin(axis=1), distances.min(axis=1)
        order = np.argsort(own)
        if not step and len(centres) < count:
            centres = np.vstack([centres, points[order[int(0.98 * len(points))]]])
            continue
        members = (nearest == np.arange(count)[:, None]) & (own <= 6 * own[order[int(0.9 * len(points))]])
        centres = (members @ points + 1e-6 * centres) / (members.sum(axis=1, keepdims=True) + 1e-6)
    return centres, members.mean(axis=1) + 1e-3, float(own[order[len(points) // 2]])


def _mapping(
    blobs: np.ndarray, clusters: np.ndarray, shares: np.ndarray, kind: tuple[int, ...], geometry: BlobGeometry
) -> tuple[complex, complex]:
    """The factor and the offset of this kind that bring blobs closest to clusters."""
    columns = np.zeros((4, *blobs.shape))
    if kind != OFFSET:
        columns[0], columns[1] = blobs, quarter_turn(blobs) if geometry.description.paired else 0
    if kind != TURN:
        columns[2:] = geometry.offsets[:, None]
    weights = np.sqrt(shares)[:, None]
    design, target = (columns * weights).reshape(4, -1), ((clusters - blobs * (kind == OFFSET)) * weights).ravel()
    normal = design @ design.T
    solution = np.linalg.solve(normal + np.diag(1e-12 * np.diag(normal) + 1e-100), design @ target)
    return complex(solution[0] + (kind == OFFSET), solution[1]), complex(solution[2], solution[3])


def exchanged(drift: Drift, geometry: BlobGeometry) -> Drift:
    """A drift after a half turn about the middle of |0⟩ and |1⟩. For IQ points, only the blobs' shapes tell the two."""
    middle = complex(*(geometry.offsets @ geometry.centres[:2].mean(axis=0))) / np.square(geometry.offsets[0]).sum()
    return replace(drift, phase=drift.phase + math.pi, offset=drift.offset + 2 * drift.factor * complex(middle))
