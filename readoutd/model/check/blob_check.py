"""Check a stream of shots against a model's description, without their prepared states."""

from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from readoutd.model.check.causes import CONSTANT, TOO_FAST, Fault, unexplained
from readoutd.model.check.cost import FidelityCost
from readoutd.model.check.description import ShotDescription
from readoutd.model.check.drift import NO_DRIFT, BlobGeometry, Drift
from readoutd.model.check.explaining import Explanation, explain, resumed, uncertainty
from readoutd.model.check.fitting import EVERYTHING, NOISE, DriftFit
from readoutd.model.check.screening import FULL, NEVER, Screen, needs_no_look
from readoutd.model.check.trend import DriftTrend
from readoutd.model.check.verdict import Judge, Verdict
from readoutd.model.check.window import ShotWindow, WindowTables

FEWEST = 20
"""The shots that a verdict needs."""
_WHILE_SUSPECT = 400  # shots between two looks at least, so that a wild line cannot take all the time
_WHILE_FOLLOWING = 500  # and at most, for as long as the drift goes on
_LONGEST_WAIT = 1024  # shots in a frame; a larger one has the time for its looks, and a drift may go far within it
_CREEP = 400  # shots
_OUTRUNS = 3  # times within a full window that a drift outruns its correction; a step there and back does it twice
_RESTING = 16 * FULL
_HOPELESS = 0.1  # a share of outliers


class BlobCheck:
    """Keeps the verdict on whether the blobs are where a model expects them.

    Every block of shots is screened, in microseconds. Only when they stray from the last verdict's picture does it
    take a *look*, which fits a drift and costs it, and then again as the shots since the change add up.

    looks: how many it has taken.
    owes_look: whether one has been put off, for `look` to take once the frame is answered.
    follow: whether a drift is to be undone.
    overruled: whether it was, until calibration shots contradicted that.
    trust_home: set it when calibration shots get the right labels without a correction.
    """

    def __init__(
        self, description: ShotDescription, head: np.ndarray, follow: bool, tables: WindowTables | None = None
    ) -> None:
        self.geometry = BlobGeometry(description)
        self.window = ShotWindow(self.geometry, tables)
        self.verdict, self.looks, self.follow, self.trust_home = Verdict(), 0, follow, False
        self._head = head
        self._judge: Judge | None = None
        self._explanation: Explanation | None = None
        self.overruled = self._creeping = self._crept_in_doubt = self._gave_up = self.owes_look = False
        self._trend = DriftTrend(self.geometry)
        self._looked_at = 0
        self._outrun = deque([-NEVER] * _OUTRUNS, _OUTRUNS)  # the shots at which a correction was last left behind

    @property
    def screen(self) -> Screen:
        """The counts that decide when a look is due."""
        return self.window.screen

    @property
    def strayed(self) -> bool:
        """Whether shots have strayed since the last look."""
        return self.screen.strayed

    def resume(self, drift: Drift) -> None:
        """Take a drift for the last one, until the first look."""
        self.verdict = Verdict(drift=drift, followed=self.follow and self.geometry.can_follow(drift))
        self.screen.strayed = True

    def add(
        self, data: Any, dtype: str, shots: int, phase: np.ndarray | None, gathered: bool, hurry: bool, frame: int
    ) -> None:
        """Check a block of traces, as `ShotMonitor.add` does. A step is likely to lie within a ``gathered`` one.

        ``frame`` is the number of shots that are answered together with these.
        """
        screen, size = self.screen, len(data) // shots
        shots = self.window.add(data, dtype, shots, phase, gathered, hurry)
        if not shots or needs_no_look(screen):
            return
        waits = self.verdict.fault is not None and screen.since_look < _WHILE_SUSPECT
        if (screen.since_look >= screen.due or not waits) and self.window.shots >= FEWEST:
            traces = np.frombuffer(memoryview(data)[: shots * size], dtype).reshape(shots, -1)[-2 * FEWEST :]
            if screen.strayed and len(traces) >= FEWEST and (traces == traces[0]).all():
                self._give_up(CONSTANT)
                return
            if frame > _LONGEST_WAIT or (screen.strayed and self._may_be_a_step(frame)):
                self.look()
            else:
                self.owes_look = True

    def look(self) -> None:
        """Fit a drift to the window, and reach a new verdict."""
        self.owes_look = False
        try:
            with np.errstate(all="ignore"):
                self._look()
        except (ArithmeticError, ValueError):  # shots so wild that no fit of them can be computed
            self._give_up(unexplained(None))

    def is_hopeless(self, data: Any, dtype: str, shots: int, phase: np.ndarray | None) -> bool:
        """Add a block, and say without a look whether its blobs are plainly not where the model has them."""
        self.window.add(data, dtype, shots, phase)
        self.screen.since_look, self.screen.strayed = 0, False  # no look is to follow
        home = DriftFit.at(self.window.sums(NO_DRIFT, 1.0), EVERYTHING, 0j, self.geometry)
        counts, moves, _ = home.sums.moments()
        is_wider = abs(home.scores[NOISE]) > 0.5 * shots * home.sums.features
        return bool(home.sums.outliers > _HOPELESS or is_wider or (self.geometry.widths(moves)[counts > 30] > 1).any())

    def modest_drift(self) -> Drift | None:
        """The likeliest drift, sure or not, if it leaves every blob nearer to its own old place than to another's."""
        best = self._explanation.best if self._explanation else None
        if best is None or best.sums.occupied.sum() < 2:
            return None
        return best.drift if self.geometry.apart(best.drift, NO_DRIFT).max() < 0.45 * self.geometry.separation else None

    def occupied_states(self) -> list[int]:
        """The states whose blobs hold some of the window's shots."""
        drift = self._explanation.best.drift if self._explanation else NO_DRIFT
        return np.flatnonzero(self.window.sums(drift, drift.noise).occupied).tolist()

    def places(self) -> np.ndarray:
        """Where the blobs are thought to be, ``[states, features]``."""
        drift = self._explanation.best.drift if self._explanation else NO_DRIFT
        return self.geometry.moved(self.geometry.centres, drift)

    def have_left(self, places: np.ndarray) -> bool:
        """Whether one of these earlier `places` has no blob now, of whichever state.

        Blobs that could not be told apart are still the same two after a creep, so that does not count.
        """
        if self._crept_in_doubt:
            return False
        distances = self.geometry.widths(places[:, None] - self.places())
        return bool(distances.min(axis=1).max() > self.geometry.small_move)

    def overrule(self) -> None:
        """Stop following the drift until the blobs jump, because calibration shots have contradicted it."""
        self.overruled = True
        if self._explanation:
            self.verdict = self._verdict_on(self._explanation)

    def _may_be_a_step(self, frame: int) -> bool:
        """Whether shots that stray may be wrong and not yet suspect. A followed creep strays over several frames."""
        verdict = self.verdict
        return verdict.fault is None and not (verdict.followed and self.window.shots >= max(2 * frame, _CREEP))

    def _give_up(self, fault: Fault) -> None:
        """Find this fault without a fit, and look again at the shots that come after these."""
        self.verdict, self.looks, self.screen.strayed = Verdict(fault, 0.5), self.looks + 1, True
        self._gave_up, self.screen.since_look, self.screen.due = True, 0, 0 if fault is CONSTANT else _WHILE_SUSPECT
        self.owes_look = False
        self.window.keep(0)

    def _look(self) -> None:
        window, screen, before = self.window, self.screen, self._explanation
        if before is None and self.verdict.drift:
            before = resumed(window, self.verdict.drift)
        self.looks, waited, screen.since_look = self.looks + 1, screen.since_look, 0
        self._looked_at += waited
        was_creeping, self._creeping, screen.strayed = self._creeping and waited < FULL, screen.strayed, False
        explanation = explain(window, before, trust_home=self.trust_home, creeping=was_creeping)
        self._creeping &= not explanation.jumped and explanation.best is not explanation.home
        if self._gave_up:
            explanation, self._gave_up = replace(explanation, jumped=True), False
        self.overruled &= not explanation.jumped and explanation.best is not explanation.home
        self._crept_in_doubt = bool(
            before
            and before.ambiguous
            and self.geometry.apart(explanation.best.drift, before.best.drift).max() < self.geometry.small_move
        )
        self._explanation, self.trust_home = explanation, False
        undone = (self.verdict.followed and self.verdict.drift) or (before.best.drift if before else NO_DRIFT)
        verdict = self.verdict = self._verdict_on(explanation)
        if self.follow and self._judge and self._judge.has_outrun(explanation.best, undone):
            self._outrun.append(self._looked_at)
        is_home = explanation.best is explanation.home and not (verdict.fault or verdict.cost)
        window.expect(None if is_home else explanation.best.drift, in_doubt=explanation.ambiguous)

        screen.due = NEVER if is_home else _RESTING
        if window.shots < 0.8 * FULL and not is_home:
            screen.due = min(window.shots, FULL - window.shots)
        if explanation.jumped or not verdict.followed:
            self._trend.forget()
        if verdict.followed:
            assert verdict.drift is not None
            step = self.geometry.apart(verdict.drift, before.best.drift).max() if before else np.inf
            too_fast = self._looked_at - self._outrun[0] < FULL
            screen.due = min(screen.due, _WHILE_FOLLOWING if step > 0.03 or too_fast else 2 * waited)
            middle, wanted = self._looked_at - window.shots / 2, self._looked_at + _WHILE_FOLLOWING / 2
            fault = verdict.fault or (TOO_FAST if too_fast else None)
            self.verdict = replace(verdict, fault=fault, drift=self._trend.ahead(verdict.drift, middle, wanted))

    def _verdict_on(self, explanation: Explanation) -> Verdict:
        self._judge = self._judge or Judge(self.geometry, FidelityCost(self.geometry.description, self._head))
        follow = self.follow and not self.overruled
        return self._judge.verdict(explanation, uncertainty(self.window), self.verdict, follow)
