"""The traces that a report draws, in the digitizer's own units."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from readoutd.analysis.subclasses import Clusters, Subclass
from readoutd.learn.calibration import Calibration

_AVERAGED_SHOTS = 4000
_DRAWN_POINTS = 1500
_CANDIDATES = 25


@dataclass(frozen=True, eq=False, repr=False)
class Trajectories:
    """The mean trace and single shots of each prepared state, and the mean trace of each subclass.

    Of traces there is one single shot, at the median distance from the mean; of points there are many.
    """

    means: list[np.ndarray]  # [samples, quadratures]
    singles: list[np.ndarray]  # [shots, samples, quadratures]
    of_subclass: dict[Subclass, np.ndarray]
    sample_period: float | None

    @classmethod
    def of(
        cls, calibration: Calibration, clusters: Clusters, baseband: Callable[[np.ndarray], np.ndarray]
    ) -> "Trajectories":
        """Pick and average the traces. ``baseband`` gives those of the calibration's shots, by their indices."""

        def mean(members: np.ndarray) -> np.ndarray:
            return baseband(members[:: -(-len(members) // _AVERAGED_SHOTS)]).mean(axis=0)

        def singles(members: np.ndarray) -> np.ndarray:
            if calibration.samples == 1:
                return baseband(members[:_DRAWN_POINTS])
            some = baseband(members[:_CANDIDATES])
            distances = np.square(some - np.median(some, axis=0)).sum(axis=(1, 2))
            return some[None, np.argsort(distances)[len(some) // 2]]

        by_state = [np.flatnonzero(calibration.prepared == state) for state in range(calibration.states)]
        subclasses = [*clusters.subclasses, *clusters.finer, *clusters.jumped.values()]
        return cls(
            [mean(members) for members in by_state],
            [singles(members) for members in by_state],
            {subclass: mean(subclass.members) for subclass in subclasses},
            calibration.sample_period,
        )

    @property
    def samples(self) -> int:
        return self.means[0].shape[0]

    @property
    def quadratures(self) -> int:
        return self.means[0].shape[1]
