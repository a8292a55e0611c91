"""One of a channel's models, with what the channel's shots say of it."""

import numpy as np

from readoutd.correction import Correction
from readoutd.daemon.frame_layout import FrameLayout, layout_mismatch
from readoutd.daemon.loop.recent_shots import RecentShots, ShotBlock, next_number
from readoutd.daemon.loop.served_model import ServedModel
from readoutd.labels import MAX_STATES, STATE_MASK
from readoutd.model.check.causes import Fault
from readoutd.model.check.monitor import ShotMonitor
from readoutd.model.check.rows import BLOCK
from readoutd.model.check.verdict import HARMFUL

_AGREEING = 20  # calibration shots that speak for a model
_EXCHANGED = 0.6  # the share of the shots on which two models must differ for one to have exchanged the other's labels


class WatchedModel:
    """A model, and the monitor that follows the channel's shots for it.

    problem: why the channel's frames do not fit its layout, if they do not.
    block_fault: what made any shot of the last block suspect.
    has_seen_shots: whether there is any evidence yet.
    """

    __slots__ = ("_follow", "_next", "block_fault", "has_seen_shots", "monitor", "problem", "served")

    def __init__(self, served: ServedModel, follow: bool) -> None:
        self.served, self._follow = served, follow
        self.problem: str | None = None
        self.block_fault: Fault | None = None
        self.has_seen_shots = False
        self._start_afresh()

    @property
    def id(self) -> str:
        return self.served.id

    @property
    def fits(self) -> bool:
        """Whether it can label the frames, and nothing shows that it labels them wrongly."""
        return self.problem is None and self.monitor.fits

    @property
    def is_settled(self) -> bool:
        """Whether it has seen shots, and none have strayed since its last verdict."""
        return self.has_seen_shots and not (self.monitor.blobs and self.monitor.blobs.strayed)

    @property
    def shots_since_change(self) -> int:
        """How many of the latest shots are surely like the newest one."""
        blobs = self.monitor.blobs
        return 0 if self.monitor.contradicted else blobs.window.shots if blobs and self.problem is None else 2 * BLOCK

    @property
    def could_be_another_blob(self) -> bool:
        """Whether one blob alone is occupied, in a place to which a drift could have brought another."""
        blobs = self.monitor.blobs
        occupied = blobs.occupied_states() if blobs else []
        return blobs is not None and len(occupied) == 1 and blobs.geometry.can_take_place_of(occupied[0])

    def replace(self, served: ServedModel, recent: RecentShots) -> None:
        """Take the same model with a new worker, or with a description that it did not have."""
        was_unchecked, self.served = self.served.description is None, served
        if was_unchecked and served.description:
            self._start_afresh()
            self.try_on(recent, 0)

    def note_layout(self, layout: FrameLayout | None) -> None:
        self.problem = layout and layout_mismatch(layout, self.served.info, self.id)

    def has_kept_up(self, recent: RecentShots) -> bool:
        """Whether it has been watching these shots, and has missed no block other than those that are still there."""
        return self.has_seen_shots and self._next > recent.forgotten

    def watch(self, recent: RecentShots, *, serving: bool) -> None:
        """Check the blocks that it has not seen. If it is ``serving``, its labels are checked as it gives them."""
        if self.problem is None:
            for block in recent.blocks:
                if block.number >= self._next:
                    self._check(block, with_labels=not serving, may_wait=True)

    def note_screened(self) -> None:
        """The compiled loop has screened all blocks so far with its monitor, and none needed a look."""
        self.has_seen_shots, self._next, self.block_fault = True, next_number(), self.monitor.fault

    def try_on(self, recent: RecentShots, shots: int) -> None:
        """Start afresh, with about this many of the newest shots."""
        if self.has_seen_shots:
            self._start_afresh()
        for block in recent.newest(shots) if self.problem is None else ():
            self._check(block, with_labels=True, may_wait=False)
        self._next = next_number()

    def surely_fits(self, recent: RecentShots, shots: int, *, needs_calibration: bool) -> bool:
        """`try_on`, and return whether the shots speak for the model, not only fail to speak against it."""
        if self.problem is not None or not recent.blocks:
            return False
        if (needs_calibration or self.served.description is None) and not has_calibration(recent.newest(shots)):
            return False
        if self.has_seen_shots:
            self._start_afresh()
        blobs, block, self.has_seen_shots = self.monitor.blobs, recent.blocks[-1].tail(BLOCK), True
        if blobs and blobs.is_hopeless(block.data, block.dtype, block.shots, block.phase):
            self._next = 0
            return False
        self.try_on(recent, shots)
        return self.fits and self.monitor.cost < HARMFUL and self.monitor.correction is None

    def exchanges_labels_of(self, other: "WatchedModel", recent: RecentShots) -> bool | None:
        """Whether this model calls the newest shots otherwise than another does, after that one's drift is undone.

        None if there is no telling where the other's blobs are now.
        """
        theirs = other.monitor
        if (
            other.problem
            or not recent.blocks
            or not (theirs.drift or theirs.blobs_in_place or (theirs.blobs and theirs.blobs.modest_drift()))
        ):
            return None
        if theirs.blobs is None and not theirs.contradicted:
            return None
        block = recent.blocks[-1].tail(BLOCK)
        ours, others = self._labels(block, self.monitor.correction), other._labels(block, theirs.drift)
        known = others & STATE_MASK < MAX_STATES
        share = 1 / max(self.served.info.states - 1, 1)  # two of three states may be exchanged
        return bool(np.count_nonzero(known & ((ours ^ others) & STATE_MASK > 0)) > _EXCHANGED * share * known.sum())

    def _start_afresh(self) -> None:
        self.monitor: ShotMonitor = self.served.new_monitor(self._follow)
        self.block_fault = None
        self.has_seen_shots, self._next = False, next_number()

    def _check(self, block: ShotBlock, *, with_labels: bool, may_wait: bool) -> None:
        monitor, self.has_seen_shots, self._next = self.monitor, True, block.number + 1
        self.block_fault = monitor.add(
            block.data, block.dtype, block.shots, block.phase, may_wait and block.gathered, may_wait and block.hurry
        )
        if with_labels and (block.prepared or monitor.wants_all_labels):
            prepared = np.frombuffer(block.prepared, np.uint8) if block.prepared else None
            monitor.add_labels(prepared, self._labels(block, monitor.correction), rough=self.served.kernel is None)
        if with_labels:  # no answer rests on it
            monitor.catch_up()

    def _labels(self, block: ShotBlock, correction: Correction | None) -> np.ndarray:
        """The model's labels or, if it runs in a worker, those of its fallback filter."""
        kernel = self.served.corrected(self.served.kernel or self.served.fallback, correction)
        return kernel.run(block.data, block.dtype, block.shots, block.phase)[0]


def has_calibration(blocks: list[ShotBlock]) -> bool:
    """Whether blocks hold enough calibration shots to speak for a model that labels them right."""
    return sum(block.prepared.count(state) for block in blocks if block.prepared for state in (0, 1)) >= _AGREEING
