"""Which model serves a channel: the one state machine that decides it. docs/retraining.md draws it.

A run keeps its model while that model fits the shots. Once it is shown not to, the channel changes at once to one that
does: the candidate, or a model that it had before. A candidate takes over only if it fits the shots that are arriving.
A held channel changes nothing.
"""

from collections import deque
from collections.abc import Callable

from readoutd.daemon.choice_event import ChoiceEvent, ChoiceKind, Unconfirmed, is_exchange
from readoutd.daemon.frame_layout import FrameLayout
from readoutd.daemon.loop.recent_shots import RecentShots
from readoutd.daemon.loop.runs import CalibrationRuns, RunTracker
from readoutd.daemon.loop.watched_model import WatchedModel, has_calibration

EARLIER_KEPT = 4
"""The earlier models that stay at hand after a change. The supervisor sends the store's others when none fits."""
_SHAPES, _REFUTED_KEPT = 4, 64
_TRIALS_PER_BLOCK = 4
_COSTLIER = 0.003  # the loss of fidelity, beyond the active model's, at which a candidate no longer fits
_CONFIRMING = 300  # calibration shots


class ModelChoice:
    """Owns a channel's active model, its candidate and its earlier models. It is given events and the time.

    held: nothing changes but by the operator. That is also so where retraining is not ``auto``.
    unconfirmed: why the active model is suspect although it fits, if it is.
    due: whether `review` has news to act on.
    """

    def __init__(self, report: Callable[[ChoiceEvent], None], held: bool) -> None:
        self._report, self.held = report, held
        self.active: WatchedModel | None = None
        self.candidate: WatchedModel | None = None
        self.earlier: list[WatchedModel] = []  # the latest first
        self.unconfirmed: Unconfirmed | None = None
        self.runs, self.recent, self.due = RunTracker(), RecentShots(), False
        self._layout: FrameLayout | None = None
        self._by_shape: dict[tuple[int, int, bool], RecentShots] = {}
        self._calibrations = CalibrationRuns()
        self._confirming = 0  # the calibration shots that may confirm the active model
        self._challenged = False  # whether any have come, also ones that did not
        self._exchanged: WatchedModel | None = None  # the model whose labels the active one has exchanged
        self._refuted: deque[str] = deque(maxlen=_REFUTED_KEPT)  # the ids of such models, once that was confirmed
        self._contradicted: set[str] = set()  # earlier models that would have exchanged calibration shots just now
        self._is_stale = False
        self._untried: list[WatchedModel] = []
        self._tried_at: tuple[object, int] | None = None

    @property
    def is_at_rest(self) -> bool:
        """Whether the active model is beyond doubt, and no other waits to be tried on the latest shots."""
        return not (self.candidate or self.unconfirmed or self.active is None or self.active.monitor.fault)

    @property
    def only_screens(self) -> bool:
        """Whether `review` would do no more than show a block to the active model, if that found nothing amiss."""
        return self.is_at_rest and not self._contradicted

    @property
    def ignores_hold(self) -> bool:
        """Whether there is nothing to decide, so that `hold` neither reads the shots nor changes an answer."""
        return self.only_screens and not self.due and self.active is not None and self.active.problem is None

    def models(self) -> list[WatchedModel]:
        return [each for each in (self.active, self.candidate, *self.earlier) if each]

    # What the operator and the retrainer do.

    def activate(self, model: WatchedModel) -> None:
        """Serve the operator's model. It is judged on the shots that come from now on."""
        if self.active is None or self.active.id != model.id:
            self.candidate = None
        self.recent.drop_gathered()
        model.note_layout(self._layout)
        self._serve(model, "activated", "", None)

    def calibrate(self, model: WatchedModel) -> None:
        """Serve a model of shots that were just taken. Earlier frames, and any candidate from them, are out of date."""
        self.candidate = self._layout = None
        self._by_shape, self.recent = {}, RecentShots()
        self.activate(model)

    def restore(self, model: WatchedModel, unconfirmed: Unconfirmed | None) -> None:
        """Serve the model from before a restart, with any doubt that there was of it."""
        self._calibrations.resume(unconfirmed.run if unconfirmed else None)
        self._serve(model, "restored", "", unconfirmed)

    def offer(self, model: WatchedModel, *, stale: bool = False) -> None:
        """Take a candidate in place of any other. One that is ``stale``, from before a restart, waits for a need."""
        self._is_stale = stale
        model.note_layout(self._layout)
        model.try_on(self.recent, self.active.shots_since_change if self.active else 0)
        self.candidate = model
        self._tell("offered", model)
        self.review()

    def remember(self, model: WatchedModel) -> None:
        """Add a model that the channel had before those at hand."""
        if all(model.id != each.id for each in self.models()):
            model.note_layout(self._layout)
            self.earlier.append(model)
            self._untried.append(model)
            self.review()

    def hold(self, held: bool) -> None:
        self.held, self._tried_at = held, None
        if not self.ignores_hold:
            self.review()

    def confirm(self) -> None:
        """Believe the active model, though it was unconfirmed."""
        if self.active and self.unconfirmed:
            self._refuted.extend([self._exchanged.id] if self._exchanged else [])
            self._refuted = deque((each for each in self._refuted if each != self.active.id), _REFUTED_KEPT)
            self.unconfirmed = self._exchanged = None
            self._tell("confirmed", self.active)

    # What the frames do.

    def note_layout(self, layout: FrameLayout) -> None:
        """The frames have this layout from now on."""
        self._layout, self._tried_at, self.due = layout, None, True
        shape = layout[0], layout[1], layout[4]
        self.recent = self._by_shape[shape] = self._by_shape.pop(shape) if shape in self._by_shape else RecentShots()
        if len(self._by_shape) > _SHAPES:
            del self._by_shape[next(iter(self._by_shape))]
        for model in self.models():
            model.note_layout(layout)

    def note_calibration(self, run: str | None, shots: int, now: float) -> None:
        """The active model's labels of this many calibration shots have been checked."""
        is_another = self._calibrations.observe(run, now)
        if self.unconfirmed and (is_another or self.unconfirmed.kind == "one-blob"):
            self._confirming = self._confirming + shots if self.active and not self.active.monitor.fault else 0
            self._challenged = True
        self.due = True

    def review(self, boundary: bool = False) -> None:
        """Show the models the newest shots, and apply the rule. ``boundary``: a new run begins with them."""
        active, candidate, recent = self.active, self.candidate, self.recent
        self.due = False
        if active:
            active.watch(recent, serving=True)
        if active and self.unconfirmed:
            self._seek_confirmation(active, self.unconfirmed)
        if candidate:
            candidate.watch(recent, serving=False)
            self._judge_candidate(candidate, (boundary or self.runs.current is None) and not self._is_stale)
        if active and active is self.active and not (self.held or active.fits):
            self._seek_earlier(active)
        elif self._contradicted:
            self._contradicted.clear()

    def catch_up(self) -> None:
        """The frame is answered, so there is time for a look that the active model's check has put off."""
        if self.active and self.active.monitor.catch_up():
            self.due = True

    def _judge_candidate(self, candidate: WatchedModel, between_runs: bool) -> None:
        active = self.active
        if active is None or active.problem:  # any labels, even suspect ones, are better than none
            is_of_use = self._layout is not None and candidate.problem is None
            if not self.held and (is_of_use or (active is None and not self._is_stale)):
                self._change(candidate, "promoted", "")
        elif not candidate.fits or (active.fits and candidate.monitor.cost > active.monitor.cost + _COSTLIER):
            if active.fits and active.is_settled:
                self.candidate = None
                self._tell(
                    "withdrawn", candidate, "it does not fit the shots that are arriving, and the active model does"
                )
        elif candidate.is_settled and not self.held and (between_runs or not active.fits):
            self._change(candidate, "promoted", "")

    def _seek_earlier(self, active: WatchedModel) -> None:
        """Try the earlier models, a few for each block, and all again whenever there is news of the active one."""
        if active.problem:
            if model := next((each for each in self.earlier if not each.problem), None):
                if model.has_kept_up(self.recent):
                    model.watch(self.recent, serving=True)
                else:
                    model.try_on(self.recent, 0)
                self._change(model, "returned", f"the frames have {active.problem}")
            return
        if self._tried_at != (news := (active.monitor, active.monitor.revision)) and not self._untried:
            self._tried_at, self._untried = news, list(self.earlier)
        trials, self._untried = self._untried[:_TRIALS_PER_BLOCK], self._untried[_TRIALS_PER_BLOCK:]
        for model in trials:
            # What only calibration shots have shown, only calibration shots can overturn.
            needs_calibration = (
                active.monitor.blobs_in_place or model.id in self._contradicted or model is self._exchanged
            )
            if model.surely_fits(self.recent, active.shots_since_change, needs_calibration=needs_calibration):
                fault = active.monitor.fault
                self._change(model, "returned", f"for model {active.id}, {fault and fault.finding}")
                break
            if model.monitor.contradicted:
                self._contradicted.add(model.id)

    def _change(self, model: WatchedModel, how: ChoiceKind, reason: str) -> None:
        """Serve a model that fits. It is unconfirmed if the shots would look the same were its labels wrong."""
        doubt = self._doubt_of(model, self.active, how) if self.active else None
        self.candidate = None  # it was judged against the old model
        self._serve(model, how, reason, doubt)

    def _doubt_of(self, model: WatchedModel, old: WatchedModel, how: ChoiceKind) -> Unconfirmed | None:
        """Why a model that replaces another is unconfirmed, if it is. This also settles any doubt of the other."""
        doubt, exchanges = self.unconfirmed, model.exchanges_labels_of(old, self.recent)
        is_blind = how == "returned" and not has_calibration(self.recent.newest(0))
        if is_exchange(doubt) and not is_blind:
            if how == "promoted" and not (exchanges or self._challenged):  # a refit on the same shots is no better
                return doubt
            if not exchanges:  # nothing has refuted the old model, so it is one to go back to
                self._exchanged = None if exchanges is None else self._exchanged
                self.confirm()
            return None
        self._exchanged = None
        if is_exchange(doubt) and exchanges is not None:  # only calibration shots can settle it
            return doubt
        if exchanges:
            self._exchanged = None if is_blind else old  # without calibration shots, no move of its blobs confirms
            return Unconfirmed(kind="exchange", run=self._calibrations.begin_doubt())
        if not is_blind or old.problem:
            return None
        is_lone = exchanges is None and model.could_be_another_blob
        return Unconfirmed(kind="one-blob") if is_lone else self._twin_doubt(model)

    def _serve(self, model: WatchedModel, how: ChoiceKind, reason: str, unconfirmed: Unconfirmed | None) -> None:
        old, keeps = self.active, not is_exchange(self.unconfirmed)
        earlier = [old, *self.earlier] if old and keeps else self.earlier
        self.earlier = [each for each in earlier if each.id != model.id][:EARLIER_KEPT]
        self.active, self.unconfirmed, self._confirming, self._untried = model, unconfirmed, 0, []
        self._exchanged, self._challenged = self._exchanged if unconfirmed else None, False
        self._tell(how, model, reason)

    def _seek_confirmation(self, active: WatchedModel, doubt: Unconfirmed) -> None:
        is_confirmed, other = self._confirming >= _CONFIRMING, self._exchanged
        if doubt.kind == "one-blob":
            if active.fits and active.is_settled and not active.could_be_another_blob:
                self.unconfirmed = self._twin_doubt(active)
                self._tell("doubted" if self.unconfirmed else "confirmed", active)
                return
        elif other and other.problem is None:  # where its blobs turn out to have moved, nothing was exchanged
            news = other.monitor.revision
            other.watch(self.recent, serving=True)
            has_moved = other.monitor.revision != news and (other.monitor.drift or not other.monitor.blobs_in_place)
            if has_moved and active.fits and not active.exchanges_labels_of(other, self.recent):
                is_confirmed, self._exchanged = True, None
        if is_confirmed and active.fits:
            self.confirm()

    def _twin_doubt(self, model: WatchedModel) -> Unconfirmed | None:
        """The doubt of a model without calibration shots, if an earlier one fits as well with the labels exchanged.

        So too if a model that exchanged its labels has been confirmed.
        """
        if model.id in self._refuted:
            return Unconfirmed(kind="exchange", run=self._calibrations.begin_doubt())
        for other in self.earlier:
            fits = other is not model and other.surely_fits(self.recent, 0, needs_calibration=False)
            if fits and model.exchanges_labels_of(other, self.recent):
                return Unconfirmed(kind="exchange", run=self._calibrations.begin_doubt())
        return None

    def _tell(self, how: ChoiceKind, model: WatchedModel, reason: str = "") -> None:
        at_hand = tuple(each.id for each in self.models())
        candidate = self.candidate.id if self.candidate else None
        self._report(ChoiceEvent(how, model.id, reason, self.unconfirmed, candidate, at_hand))
