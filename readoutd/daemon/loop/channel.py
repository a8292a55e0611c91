"""What the shot loop keeps for one channel, and for one frame while it waits."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

from readoutd.correction import Correction, as_correction
from readoutd.daemon.choice_event import ChoiceEvent, Unconfirmed
from readoutd.daemon.frame_layout import FrameLayout
from readoutd.daemon.ipc.link import Message
from readoutd.daemon.loop.counters import Counters, ShotBatch
from readoutd.daemon.loop.model_choice import ModelChoice
from readoutd.daemon.loop.served_model import ServedModel
from readoutd.daemon.loop.suspicion import fault_sentence, unconfirmed_sentence
from readoutd.daemon.loop.watched_model import WatchedModel
from readoutd.daemon.settings.config import ChannelSettings
from readoutd.model.check.causes import Fault
from readoutd.wire.frame import RejectedFrame, ShotFrame
from readoutd.wire.names import labels_topic

FIRST_PREVIEW_QUOTA = 256


@dataclass(slots=True, eq=False)
class ReceivedFrame:
    """A frame that the shot loop has read. All channels of a multiplexed frame share one.

    time: when the loop read it.
    size: its bytes in memory.
    holders: how many channels have yet to take it from the backlog.
    clipped: its clipped samples, once they have been counted.
    """

    frame: ShotFrame | RejectedFrame
    time: float
    size: int
    holders: int
    repeated: bool
    clipped: int | None = None

    def without_samples(self) -> "ReceivedFrame":
        """The frame without its samples and phases, which is still enough to answer ``shed``."""
        if isinstance(self.frame, RejectedFrame):
            return self
        return replace(self, frame=replace(self.frame, data=b"", phase=None))


@dataclass(frozen=True, slots=True, eq=False)
class WorkerRequest:
    """A frame that has been sent to a model's worker, and when it was sent.

    fault, correction: as they stood for this frame.
    """

    received: ReceivedFrame
    model: WatchedModel
    served: ServedModel
    time: float
    fault: Fault | None
    correction: Correction | None


class ChannelState:
    """The shot loop's state for one channel, which is one qubit.

    choice: its models, and which of them serves.
    layout: that of the last frame.
    suspect: what the last labelled frame was marked with.
    misfit_unlabelled: whether the last frame without prepared states was suspect.
    worker_request: the frame that a worker is labelling.
    shed_queue: the frames shed meanwhile, which are answered after it to keep the order.
    calibration, preview: shots being gathered for the supervisor; the preview is the live page's sample.
    preview_quota: how many more shots the preview may take.
    """

    def __init__(
        self, name: str, settings: ChannelSettings, tell: Callable[["ChannelState", ChoiceEvent], None]
    ) -> None:
        self.name, self.topic = name, labels_topic(name)
        self.budget, self.shot_budget, self.on_overrun = settings.budget, settings.shot_budget, settings.on_overrun
        self.retrain, self.follows_drift = settings.retrain, settings.follow_drift
        self.choice = ModelChoice(lambda event: tell(self, event), held=self.retrain != "auto")
        self._held = False
        self.layout: FrameLayout | None = None
        self.suspect: str | None = None
        self.misfit_unlabelled = False
        self.queue: deque[ReceivedFrame] = deque()
        self.queued_bytes = 0
        self.worker_request: WorkerRequest | None = None
        self.shed_queue: deque[ReceivedFrame] = deque()
        self.counters = Counters()
        self.calibration: ShotBatch | None = None
        self.preview: ShotBatch | None = None
        self.preview_quota = FIRST_PREVIEW_QUOTA

    @property
    def unanswered(self) -> int:
        """The number of frames that have been read but not yet answered."""
        return len(self.queue) + len(self.shed_queue) + (self.worker_request is not None)

    def install(
        self, how: str, served: ServedModel, unconfirmed: Message | None = None, drift: Message | None = None
    ) -> None:
        """Take a model from the supervisor: for the `ModelChoice` method ``how``, or to ``replace`` its twin.

        A twin has the same file, and brings a new worker or a description. ``unconfirmed`` and ``drift`` are as they
        were before a restart.
        """
        choice = self.choice
        if how == "replace":
            for twin in choice.models():
                if twin.id == served.id:
                    twin.replace(served, choice.recent)
            return
        model = WatchedModel(served, self.follows_drift)
        if how == "restore":
            if drift:
                model.monitor.resume(as_correction(drift))
            choice.restore(model, Unconfirmed(**unconfirmed) if unconfirmed else None)
        elif how == "activate":
            choice.activate(model)
        elif how == "calibrate":
            self.layout = None
            choice.calibrate(model)
        elif how == "remember":
            choice.remember(model)
        else:
            choice.offer(model, stale=how == "offer-stale")

    def hold(self, held: bool, paused: bool) -> None:
        """Begin or end the operator's hold. ``paused``: the supervisor is changing the channel's history."""
        self._held = held
        self.choice.hold(held or paused or self.retrain != "auto")

    def suspicion(self, model: WatchedModel, fault: Fault | None) -> str | None:
        """The sentence for a frame that this model has labelled, with this fault or without."""
        if fault:
            return fault_sentence(fault, self.name, self.retrain, self._held, model.monitor.calibrated)
        doubt = self.choice.unconfirmed
        return unconfirmed_sentence(doubt, self.name, model.id) if doubt else None

    def column(self, frame: ShotFrame) -> int:
        """This channel's index among the channels of a multiplexed frame; 0 for any other frame."""
        return frame.channels.index(self.name) if frame.channels else 0
