"""Watch one model on one stream of shots: whether it still fits, and which drift to undo."""

from typing import Any

import numpy as np

from readoutd.correction import Correction
from readoutd.labels import Confusion
from readoutd.model.check import causes
from readoutd.model.check.blob_check import BlobCheck
from readoutd.model.check.causes import Fault
from readoutd.model.check.description import ShotDescription
from readoutd.model.check.drift import NO_DRIFT, Drift
from readoutd.model.check.prepared import PreparedCheck
from readoutd.model.check.rows import BLOCK
from readoutd.model.check.screening import block_count, block_start
from readoutd.model.check.verdict import Verdict
from readoutd.model.check.window import WindowTables

_TOLERANCE = {True: 0.03, False: 0.005}  # of a state's error rate, by whether the blobs are checked too
_OUTLIVED = 1000  # shots without a prepared state, after which raised errors are no longer held against the model


class ShotMonitor:
    """Checks a model on every shot: the blobs with `add`, and the labels of calibration shots with `add_labels`.

    Without a description only the second is possible. It holds no clock, and equal shots give equal verdicts.

    fault: why the model's labels are suspect now, or None.
    correction: the drift to undo before labelling, if following.
    revision: grows whenever there is news on whether the model fits.
    calibrated: the states of which calibration shots have come since the fault began.
    """

    def __init__(
        self,
        description: ShotDescription | None,
        head: np.ndarray,
        confusion: Confusion,
        states: int,
        follow: bool,
        tables: WindowTables | None = None,
    ) -> None:
        self.blobs = BlobCheck(description, head, follow, tables) if description else None
        self._prepared = PreparedCheck(confusion, states, _TOLERANCE[description is not None])
        self._verdict = self.blobs.verdict if self.blobs else Verdict()
        self._label_fault: Fault | None = None
        self.fault: Fault | None = None
        self.correction: Correction | None = None
        self.revision = 0
        self.calibrated: set[int] = set()
        self._contradicted_at: np.ndarray | None = None  # the blobs' places when that last happened
        self._unlabelled = 0  # the shots since the last calibration shot

    @property
    def fits(self) -> bool:
        """Whether nothing shows that the model is wrong. Errors that rise while the blobs stay are the qubit's."""
        return self.fault is None or (self.blobs is not None and not (self._verdict.fault or self.contradicted))

    @property
    def contradicted(self) -> bool:
        """Whether most calibration shots of some state get another label."""
        return bool(self._prepared.contradicted)

    @property
    def blobs_in_place(self) -> bool:
        """Whether nothing but prepared states speaks against the model."""
        return self.blobs is None or self.blobs.overruled or self._verdict.fault is None

    @property
    def cost(self) -> float:
        """The estimated loss of fidelity, as far as the blobs show one."""
        return self._verdict.cost

    @property
    def drift(self) -> Correction | None:
        """The receiver's drift, followed or not, where it is certain and unambiguous."""
        return self.blobs.geometry.correction(self._verdict.drift) if self.blobs and self._verdict.drift else None

    @property
    def wants_all_labels(self) -> bool:
        """Whether `add_labels` should get shots without prepared states too."""
        return self._label_fault is not None and not self.contradicted

    def resume(self, drift: Correction) -> None:
        """Go on from the drift that an earlier monitor of this model had found."""
        if self.blobs:
            self.blobs.resume(self.blobs.geometry.drift(drift))
            self._update()

    def add(
        self, data: Any, dtype: str, shots: int, phase: np.ndarray | None, gathered: bool = False, hurry: bool = False
    ) -> Fault | None:
        """Check traces that are labelled together, before they are. Returns what makes any of them suspect.

        ``data`` is a flat buffer of bytes, and ``gathered`` says that it was put together from small frames. In a
        ``hurry``, only some shots of large frames are checked for as long as nothing is amiss. A look that cannot make
        these shots suspect is left for `catch_up`.
        """
        blobs = self.blobs
        if blobs is None or not shots:
            return self.fault
        if blobs.owes_look:
            self.catch_up()
        if shots <= BLOCK:
            blobs.add(data, dtype, shots, phase, gathered, hurry, shots)
            if blobs.verdict is not self._verdict:
                self._update()
            return self.fault
        view = memoryview(data)
        verdicts: list[Verdict] = []
        size = len(view) // shots
        for part in even_blocks(shots):
            traces, angles = view[part.start * size : part.stop * size], None if phase is None else phase[part]
            blobs.add(traces, dtype, part.stop - part.start, angles, False, hurry, shots)
            if not verdicts or blobs.verdict is not verdicts[-1]:
                verdicts.append(blobs.verdict)
        if blobs.verdict is not self._verdict:
            self._update()
        if self.fault or len(verdicts) == 1:
            return self.fault
        apart = max(blobs.geometry.apart(_undone(each), _undone(self._verdict)).max() for each in verdicts)
        moved = causes.WITHIN_FRAME if apart > blobs.geometry.small_move else None
        return next((each.fault for each in verdicts if each.fault), moved)

    def catch_up(self) -> bool:
        """Take the look that `add` has put off, and return whether there was one. Or else the next `add` does."""
        if self.blobs is None or not self.blobs.owes_look:
            return False
        self.blobs.look()
        self._update()
        return True

    def add_labels(self, prepared: np.ndarray | None, labels: np.ndarray, rough: bool = False) -> None:
        """Check the model's labels, or its fallback filter's ``rough`` ones, against any known prepared states."""
        check, before = self._prepared, self._label_fault
        if seen := set() if prepared is None else check.add(prepared, labels, rough):
            self._unlabelled = 0
            self._contradicted_at = self.blobs.places() if self.blobs and check.contradicted else None
            if self.blobs and self._verdict.followed and check.contradicted:
                self.blobs.overrule()
            elif self.blobs and self._verdict.fault and not (check.worse or check.contradicted):
                self.blobs.trust_home = True
        elif before and self.blobs:
            self._unlabelled += len(labels)
            if self._unlabelled >= _OUTLIVED:
                check.forget(contradictions=False)
        states = check.contradicted or check.worse
        if not states:
            self._label_fault = None
        elif seen or before is None:
            self._label_fault = causes.contradicted(check.error_rates(states), check.usual, self.blobs is not None)
        if before or self.fault or self._label_fault:
            self._update(is_news=(bool(seen) and self.blobs_in_place) or bool(before) != bool(self._label_fault))
            self.calibrated |= seen if self.fault else set()

    def _drift_is_over(self, blobs: BlobCheck) -> bool:
        """Whether the errors of calibration shots went with the blobs' fault. Not if that was only explained away."""
        return self._contradicted_at is None or blobs.verdict.followed or blobs.have_left(self._contradicted_at)

    def _update(self, is_news: bool = True) -> None:
        if self.blobs:
            if self._verdict.fault and not self.blobs.verdict.fault and self._drift_is_over(self.blobs):
                self._prepared.forget(contradictions=True)
                self._label_fault = None
            self._verdict = self.blobs.verdict
            self.correction = self.drift if self._verdict.followed else None
        self.fault = self._verdict.fault or self._label_fault
        self.revision += is_news
        if self.fault is None:
            self.calibrated = set()


def even_blocks(shots: int) -> list[slice]:
    """Cut shots into the fewest blocks of at most `BLOCK`, of nearly equal size."""
    count = block_count(shots)
    return [slice(block_start(shots, count, block), block_start(shots, count, block + 1)) for block in range(count)]


def _undone(verdict: Verdict) -> Drift:
    return verdict.drift if verdict.followed and verdict.drift else NO_DRIFT
