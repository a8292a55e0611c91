"""The features of a stream's latest shots, in blocks, and their comparison with a model's description."""

import ctypes
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from readoutd.model.check import scoring
from readoutd.model.check.drift import NO_DRIFT, BlobGeometry, Drift
from readoutd.model.check.mixture import log_densities
from readoutd.model.check.rows import BLOCK
from readoutd.model.check.scoring import BAR, CORE, MEMBERS, OUTLIERS, RESIDUALS, SCORES, SHIFT_SCORE, SHOTS
from readoutd.model.check.screening import MOST_BLOCKS, NEVER, SLOTS, Screen, keep_newest, warm_screening
from readoutd.model.kernel.parts import native_address
from readoutd.model.kernel.run import SAMPLE_TYPES, Kernel, pack_filters, warm
from readoutd.model.native import address_of

_OCCUPIED = 0.03  # the share of the shots from which a state's blob counts as seen
_FEWEST = 10  # shots in a blob, below which its moments are not used
_NO_PHASE, _AFRESH = np.zeros(0, np.float32), np.zeros(0)
_ANGLES = np.zeros(BLOCK, np.float32)
_SCRATCH = {
    "rows": address_of(scoring.ROWS),
    "rows_size": len(scoring.ROWS),
    "matrix": address_of(scoring.MATRIX),
    "matrix_size": len(scoring.MATRIX),
    "angles": address_of(_ANGLES),
}


@dataclass(frozen=True, eq=False)
class WindowSums:
    """The sums over a window's shots under one drift. `readoutd.model.check.scoring` says what they are."""

    drift: Drift
    values: np.ndarray
    features: int

    @property
    def shots(self) -> float:
        return max(float(self.values[SHOTS]), 1.0)

    @property
    def log_likelihood(self) -> float:
        return float(self.values[scoring.LOG_LIKELIHOOD])

    @property
    def outliers(self) -> float:
        """The share of the shots that lie in no blob."""
        return float(self.values[OUTLIERS]) / self.shots

    @property
    def scores(self) -> np.ndarray:
        return self.values[SCORES : SCORES + SHIFT_SCORE + self.features]

    @property
    def products(self) -> np.ndarray:
        """The summed products of the shots' scores."""
        count = SHIFT_SCORE + self.features
        return self.values[SCORES + count : SCORES + count + count**2].reshape(count, count)

    @property
    def records(self) -> np.ndarray:
        """A row for each state."""
        count = SHIFT_SCORE + self.features
        return self.values[SCORES + count + count**2 :].reshape(-1, RESIDUALS + self.features + self.features**2)

    @property
    def occupied(self) -> np.ndarray:
        """Which states have shots to speak of."""
        members = self.records[:, MEMBERS]
        return members >= min(max(_OCCUPIED * self.shots, _FEWEST), members.max())

    def moments(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each blob: its shots (0 if too few), their mean residual, and the mean of the residuals' products."""
        size, records = self.features, self.records
        counts = np.where(records[:, CORE] > _FEWEST, records[:, CORE], 0)
        means = records[:, RESIDUALS:] / np.where(counts, counts, np.inf)[:, None]
        return counts, means[:, :size], means[:, size:].reshape(-1, size, size)


class WindowTables(NamedTuple):
    """What a `ShotWindow` needs of a description, as flat arrays. The daemon works them out away from the shot loop.

    filters: float32, packed for the kernel.
    mixture: float32, each part's mean, precision and log density.
    usual: float64, the `WindowSums` to expect of shots like the calibration's.
    """

    filters: np.ndarray
    mixture: np.ndarray
    usual: np.ndarray

    @classmethod
    def of(cls, geometry: BlobGeometry) -> "WindowTables":
        description = geometry.description
        size, samples, quadratures = description.filters.shape
        centre = np.tile(description.zero[:quadratures], samples)
        filters = pack_filters(description.filters.reshape(size, -1), centre, samples, quadratures)
        covariances = description.covariances.astype(np.float64)
        tables = description.means, np.linalg.inv(covariances), log_densities(description.weights, covariances)
        mixture = np.hstack([each.reshape(description.weights.size, -1) for each in tables]).astype(np.float32)
        usual = WindowSums(NO_DRIFT, np.zeros(scoring.sums_size(size, description.states)), size)
        usual.values[[SHOTS, OUTLIERS]] = description.shots, description.outliers
        # The further apart the blobs are, the more it takes to harm the labels, and the less need to look at each stir.
        usual.values[BAR] = np.clip((geometry.separation / 3.5) ** 2, 1, 2.5)
        usual.records[:, CORE] = description.shots / description.states
        usual.records[:, RESIDUALS + size :: size + 1] = np.diagonal(description.covariances[0], axis1=1, axis2=2)
        return cls(filters, mixture.ravel(), usual.values)


class ShotWindow:
    """Holds the features of the shots since the last change, `FULL` at most, and notices when they stray.

    They stray from what `expect` was last given, at first the calibration. The window then begins at the change.

    screen: its counts, which compiled code keeps.
    """

    def __init__(self, geometry: BlobGeometry, tables: WindowTables | None = None) -> None:
        self.geometry, description = geometry, geometry.description
        size, samples, quadratures = description.filters.shape
        tables = tables or WindowTables.of(geometry)
        self._filters, self._at_home = Kernel(tables.filters), tables.usual
        mixture = tables.mixture.reshape(description.weights.size, -1)
        self._blocks, self._sizes = np.zeros((SLOTS, size, BLOCK), np.float32), np.zeros(SLOTS, np.intp)
        self._sums = np.zeros((SLOTS + 1, scoring.sums_size(size, description.states)))
        self._score, self._screen, self._inputs = scoring.warm_scoring(), warm_screening(), samples * quadratures
        kind = {"states": description.states, "paired": description.paired, "carried": description.carried}
        self._fixed = self._blocks, self._sizes, self._sums, mixture, *kind.values(), scoring.ROWS, scoring.MATRIX
        memory, memory_size, depth = self._filters.place
        self.screen = Screen(
            due=NEVER,
            classify=native_address(warm()),
            memory=memory,
            memory_size=memory_size,
            depth=depth,
            score=native_address(self._score),
            features=size,
            blocks=address_of(self._blocks),
            sizes=address_of(self._sizes),
            sums=address_of(self._sums),
            sums_size=self._sums.shape[1],
            mixture=address_of(mixture),
            components=len(mixture),
            carrier=description.carrier or 0,
            **kind,
            **_SCRATCH,
        )
        self._set_expected(self._pose_of(NO_DRIFT, 1.0), self._at_home)

    @property
    def shots(self) -> int:
        return self.screen.shots

    @property
    def blocks(self) -> int:
        return self.screen.end - self.screen.first

    def add(
        self, data: Any, dtype: str, shots: int, phase: np.ndarray | None, gathered: bool = False, hurry: bool = False
    ) -> int:
        """Screen a block of traces. Returns how many of them, from the first on, were added: 0 if a sample sufficed."""
        (code, itemsize), samples = SAMPLE_TYPES[dtype], np.frombuffer(data, np.uint8)
        if not 0 < shots <= BLOCK or len(samples) != shots * self._inputs * itemsize:
            raise ValueError(f"{len(samples)} bytes are not a block of {shots} traces of {self._inputs} {dtype} values")
        angles = _NO_PHASE if phase is None else np.ascontiguousarray(phase, np.float32)
        return self._screen(ctypes.addressof(self.screen), samples, code, shots, angles, gathered, hurry)

    def keep(self, blocks: int) -> None:
        """Forget all but the newest few blocks."""
        keep_newest(self.screen, self._sizes, blocks)

    def sums(self, drift: Drift, noise: float, blocks: int = MOST_BLOCKS) -> WindowSums:
        """Compare the window, or its newest blocks, with the description under a drift.

        The outliers' background suits this ``noise``.
        """
        end = self.screen.end
        self._score(
            *self._fixed, max(self.screen.first, end - blocks), end, self._pose_of(drift, noise), _AFRESH, _NO_PHASE
        )
        values, features = self._sums[-1].copy(), self._blocks.shape[1]
        values[scoring.LOG_LIKELIHOOD] -= values[SHOTS] * features * math.log(noise)  # it counts from the background
        return WindowSums(drift, values, features)

    def points(self) -> np.ndarray:
        """The features ``[shots, features]`` of the newest few hundred shots."""
        slots = [number % SLOTS for number in range(self.screen.first, self.screen.end)]
        points = np.concatenate([self._blocks[slot, :, : self._sizes[slot]].T for slot in slots])
        return points[-2 * BLOCK :].astype(np.float64)

    def expect(self, drift: Drift | None, *, in_doubt: bool = False) -> None:
        """From now on, expect shots like the window's under this drift, or with None like the calibration's.

        in_doubt: the coming of a state that is absent now counts as straying.
        """
        size = self._blocks.shape[1]
        seen = self.sums(drift or NO_DRIFT, drift.noise if drift else 1.0)
        usual = WindowSums(seen.drift, self._at_home.copy(), size)
        variances = usual.records[:, RESIDUALS + size :: size + 1]
        if drift:
            usual.values[[SHOTS, OUTLIERS]], usual.scores[:] = (seen.shots, seen.outliers), seen.scores / seen.shots
            counts, means, products = seen.moments()
            there = counts > 0
            usual.records[there, CORE], usual.records[there, RESIDUALS : RESIDUALS + size] = counts[there], means[there]
            variances[there] = np.diagonal(products[there], axis1=1, axis2=2) + 1e-9
            usual.records[~seen.occupied, MEMBERS] = -in_doubt
        self._set_expected(self._pose_of(seen.drift, seen.drift.noise), usual.values)

    def _set_expected(self, pose: np.ndarray, usual: np.ndarray) -> None:
        self._pose, self._usual, screen = pose, usual, self.screen
        screen.pose, screen.pose_size, screen.usual = address_of(pose), len(pose), address_of(usual)

    def _pose_of(self, drift: Drift, noise: float) -> np.ndarray:
        geometry, width = self.geometry, drift.noise
        sin = math.sin(drift.phase) if geometry.description.paired else 0.0
        level = len(geometry.centroid) * math.log(noise / width)
        fields = math.cos(drift.phase) / width, sin / width, drift.gain / width, level
        return np.concatenate([fields, geometry.moved(geometry.centroid, drift)])
