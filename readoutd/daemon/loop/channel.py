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

FIRST_GLIMPSE = 256


@dataclass(slots=True, eq=False)
class ReceivedFrame:
    """A frame, and what all its channels share.

    time: when the loop read it. size: its bytes in memory. holders: the channels that have yet to take it.
    clipped: its clipped samples, once they have been counted.
    """

    frame: ShotFrame | RejectedFrame
    time: float
    size: int
    holders: int
    repeated: bool
    clipped: int | None = None

    def without_samples(self) -> "ReceivedFrame":
        """Enough to answer ``shed``."""
        if isinstance(self.frame, RejectedFrame):
            return self
        return replace(self, frame=replace(self.frame, data=b"", phase=None))


@dataclass(frozen=True, slots=True, eq=False)
class WorkerRequest:
    """A frame that is out with a model's worker, and since when."""

    arrival: ReceivedFrame
    served: ServedModel
    time: float


class ChannelState:
    """One qubit.

    served: the active model. waiting: the model that takes over at the next run.
    layout: that of the last frame. problem: why such frames do not fit the active model, if they do not.
    away: the frame that a worker has. dropped: the frames shed meanwhile, which are answered after it.
    calibration, glimpse: shots being gathered for the supervisor; glimpse_room: how many more the live page may have.
    """

    def __init__(self, name: str, policy: ChannelSettings) -> None:
        self.name, self.topic = name, labels_topic(name)
        self.budget, self.shot_budget, self.on_overrun = policy.budget, policy.shot_budget, policy.on_overrun
        self.learns = policy.retrain != "off"
        self.served: ServedModel | None = None
        self.waiting: ServedModel | None = None
        self.layout: FrameLayout | None = None
        self.problem: str | None = None
        self.runs = RunTracker()
        self.queue: deque[ReceivedFrame] = deque()
        self.queued_bytes = 0
        self.away: WorkerRequest | None = None
        self.dropped: deque[ReceivedFrame] = deque()
        self.tally = Counters()
        self.calibration: ShotBatch | None = None
        self.glimpse: ShotBatch | None = None
        self.glimpse_room = FIRST_GLIMPSE

    @property
    def unanswered(self) -> int:
        return len(self.queue) + len(self.dropped) + (self.away is not None)

    def column(self, frame: ShotFrame) -> int:
        """This channel's place on the frame's line."""
        return frame.channels.index(self.name) if frame.channels else 0
