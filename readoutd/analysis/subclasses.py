"""k-means subclasses of each prepared state, named by their physics."""

from dataclasses import dataclass, field

import numpy as np

from readoutd.learn.calibration import Calibration
from readoutd.learn.paper.search import JumpCluster, cluster_points, find_jumps
from readoutd.learn.svm.clusters import JumpMasks, jumped, subclasses

TYPICAL, DECAY, HEATING, OTHER_STATE = "typical", "T1 decay", "heating", "another state"
_AVERAGED_SHOTS = 2000


@dataclass(frozen=True, eq=False)
class Subclass:
    """One of ``k`` k-means clusters of a prepared state's shots. ``members`` index the calibration's shots."""

    prepared: int
    k: int
    name: str
    members: np.ndarray = field(repr=False)
    fraction: float

    def as_json(self) -> dict[str, int | float | str]:
        shots = len(self.members)
        return {"prepared": self.prepared, "k": self.k, "name": self.name, "shots": shots, "fraction": self.fraction}


@dataclass(frozen=True, eq=False)
class Clusters:
    """The k-means subclasses of all prepared states.

    subclasses: those of every state, at the chosen k.
    finer: those of |1⟩ with one cluster more, which is the paper's check that the T1 cluster is no accident.
    jumped: by prepared state, all the shots that jumped, from the first k that shows any.
    """

    subclasses: list[Subclass]
    finer: list[Subclass]
    jumped: dict[int, Subclass]


def find_clusters(calibration: Calibration, k: int) -> Clusters:
    """Split each prepared state into ``k`` named subclasses. One sample per shot has none."""
    if calibration.samples == 1:
        return Clusters([], [], {})
    points, named, finer, jumps = cluster_points(calibration.rows), [], [], {}
    for state, shots in enumerate(calibration.counts.tolist()):
        if found := find_jumps(calibration, state, points, k):
            members = np.flatnonzero(found.jumps.jumped)
            jumps[state] = Subclass(state, found.k, DECAY if state else HEATING, members, len(members) / shots)
        named += _split(calibration, state, points, k, found)
        if state == 1:
            finer = _split(calibration, state, points, k + 1, found)
    return Clusters(named, finer, jumps)


def _split(
    calibration: Calibration, state: int, points: np.ndarray, k: int, found: JumpCluster | None
) -> list[Subclass]:
    """The subclasses of a state, the largest first."""
    own = np.flatnonzero(calibration.prepared == state)
    cluster = subclasses(points[own], k)
    groups = sorted((own[cluster == index] for index in np.unique(cluster)), key=len, reverse=True)
    names = [_name(calibration, state, group, found.jumps) if found else TYPICAL for group in groups]
    return [Subclass(state, k, name, group, len(group) / len(own)) for name, group in zip(names, groups, strict=True)]


def _name(calibration: Calibration, state: int, members: np.ndarray, jumps: JumpMasks) -> str:
    """Name a subclass after what most of its shots did.

    A subclass of late jumps lies outside ``jumps``, and has noisy shots in it too, so it is named "partly".
    """
    kind, share = DECAY if state else HEATING, jumps.jumped[members].mean()
    if share > 0.5:
        return kind
    target = calibration.prepared == (state - 1 if state else 1)
    groups = members, np.flatnonzero(jumps.steady), np.flatnonzero(target)
    if share > 0.25 or jumped(*(calibration.traces[group[:_AVERAGED_SHOTS]].mean(axis=0) for group in groups)):
        return f"partly {kind}"
    return TYPICAL if jumps.steady[members].mean() > 0.5 else OTHER_STATE
