"""What the shot loop keeps for one channel, and for one frame while it waits."""

from collections import deque
from dataclasses import dataclass, replace

from readoutd.daemon.frame_layout import FrameLayout
from readoutd.daemon.loop.counters import Counters, ShotBatch
from readoutd.daemon.loop.runs import RunTracker
from readoutd.daemon.loop.served_model import ServedModel
from readoutd.daemon.settings.config import ChannelSettings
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
    """A frame that has been sent to a model's worker, and when it was sent."""

    received: ReceivedFrame
    served: ServedModel
    time: float


class ChannelState:
    """The shot loop's state for one channel, which is one qubit.

    served: the active model.
    waiting: the model that takes over at the next run.
    layout: that of the last frame.
    problem: why such frames do not fit the active model, if they do not.
    worker_request: the frame that a worker is labelling.
    shed_queue: the frames shed meanwhile, which are answered after it to keep the order.
    calibration, preview: shots being gathered for the supervisor; the preview is the live page's sample.
    preview_quota: how many more shots the preview may take.
    """

    def __init__(self, name: str, settings: ChannelSettings) -> None:
        self.name, self.topic = name, labels_topic(name)
        self.budget, self.shot_budget, self.on_overrun = settings.budget, settings.shot_budget, settings.on_overrun
        self.learns = settings.retrain != "off"
        self.served: ServedModel | None = None
        self.waiting: ServedModel | None = None
        self.layout: FrameLayout | None = None
        self.problem: str | None = None
        self.runs = RunTracker()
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

    def column(self, frame: ShotFrame) -> int:
        """This channel's index among the channels of a multiplexed frame; 0 for any other frame."""
        return frame.channels.index(self.name) if frame.channels else 0
