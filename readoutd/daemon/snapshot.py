"""A snapshot of the daemon's state, as read by ``status``, the metrics and the live page.

Times of day are Unix seconds; ages are seconds before the snapshot was taken.
"""

from dataclasses import dataclass
from functools import cached_property

from readoutd.correction import Correction
from readoutd.daemon.channel_health import ChannelHealth
from readoutd.daemon.retrain.live import live_fidelity, scored_rows
from readoutd.daemon.store.history import ModelChange
from readoutd.daemon.store.usage import StoreUsage
from readoutd.labels import Confusion
from readoutd.model.info import ModelInfo

OUTCOMES = ("promoted", "proposed", "rejected", "failed")
"""How a retraining round can end."""


@dataclass(frozen=True)
class Latency:
    """A histogram of frame latencies, in seconds.

    ``counts[i]`` frames took at most ``bounds[i]`` and more than the bound before. ``counts`` has one more entry, for
    the frames beyond the last bound. One bound is the channel's budget.
    """

    bounds: tuple[float, ...]
    counts: tuple[int, ...]
    total_seconds: float

    def quantile(self, share: float) -> float | None:
        """The bound below which this share of the frames lie; None without frames, or beyond the last bound."""
        wanted, seen = share * sum(self.counts), 0
        for bound, count in zip(self.bounds, self.counts, strict=False):
            seen += count
            if seen and seen >= wanted:
                return bound
        return None


@dataclass(frozen=True)
class Traffic:
    """One channel's counts since the daemon started. Only ``missing`` ever falls."""

    frames: dict[str, int]  # by status, all five
    shots: dict[str, int]  # by label name, all six
    calibration: Confusion
    missed: int  # the most that `missing` has been
    missing: int  # frames that have not come, less those that came after all
    repeated: int
    out_of_order: int
    late: int
    clipped_samples: int
    unlearned_shots: int  # calibration shots that came too fast to be handed to the retrainer
    latency: Latency
    last_frame_age: float | None
    last_labels_age: float | None  # since the last frame that got labels
    unusable: str | None  # why the frames after that one got none
    mismatch: str | None  # how the last frame's layout differs from the model's
    last_error: str | None  # why the last rejected frame was rejected
    run: str | None  # as the last frame named it
    suspect: str | None  # what the last labelled frame was marked with
    suspect_shots: int
    drift: Correction | None  # the receiver's, where it is certain
    corrected: bool  # whether that drift is being undone


@dataclass(frozen=True)
class ActiveModel:
    """The model that a channel is serving, and the engine that runs it."""

    id: str
    info: ModelInfo
    engine: str
    age: float  # since it became the channel's model
    served_for: float  # the same, but since the daemon's start at most
    checked: bool  # whether unlabelled shots are checked against it


@dataclass(frozen=True)
class ChannelSnapshot:
    """One channel's model, traffic, live fidelity and retraining at one moment."""

    model: ActiveModel | None
    traffic: Traffic
    live: Confusion  # the recent calibration shots under the active model; empty without any
    budget: float
    shot_budget: float
    silent_after: float
    held: bool
    candidate: ModelChange | None  # the retrainer's latest model that is not serving
    candidate_waits: bool  # True: it takes over by itself; False: it is proposed to the operator
    history: tuple[ModelChange, ...]  # oldest first
    retrains: dict[str, int]  # by outcome, all of OUTCOMES
    last_retrain: str | None  # a sentence on how the last round ended

    @cached_property
    def scored(self) -> Confusion:
        """The rows of ``live`` on which the live figures rest."""
        return scored_rows(self.live, self.model.info.states if self.model else 2)

    @property
    def fidelity(self) -> float | None:
        """The live fidelity; None without enough recent calibration shots."""
        return live_fidelity(self.scored)

    @property
    def interval(self) -> tuple[float, float] | None:
        """The live fidelity's 95% interval."""
        return None if self.fidelity is None else self.scored.interval

    @cached_property
    def health(self) -> ChannelHealth:
        """The channel's state in one word, and why."""
        traffic = self.traffic
        waited = self.model.served_for if self.model else 0.0
        return ChannelHealth.of(
            has_model=self.model is not None,
            held=self.held,
            suspect=traffic.suspect,
            mismatch=traffic.mismatch,
            unlabelled_for=waited if traffic.last_labels_age is None else traffic.last_labels_age,
            silent_after=self.silent_after,
            unusable=traffic.unusable,
        )

    @property
    def drift(self) -> Correction | None:
        """The receiver's drift for a plot: none at all while the shots fit, and None where it is unknown."""
        in_place = self.model and self.model.checked and self.traffic.last_frame_age is not None
        return self.traffic.drift or (Correction() if in_place and not self.traffic.suspect else None)


@dataclass(frozen=True)
class Snapshot:
    """The state of the daemon and of all its channels at one moment."""

    time: float
    uptime: float
    not_ready: str | None  # why the daemon is not ready
    addresses: dict[str, str]  # shots, labels, control and http, as bound
    channels: dict[str, ChannelSnapshot]
    stray_messages: int  # without a valid topic, or rejected for a channel that does not exist
    dropped_connections: int  # closed by the daemon, for a message too large or a queue too long
    last_dropped: str | None  # a sentence on why the last one was
    backlog_bytes: int
    store: StoreUsage
    restarts: dict[str, int]  # by process: shot-loop, worker, trainer
    why_not_compiled: str | None = None  # why the shot loop runs on the Python path alone
    compiled_answers: int = 0  # those that the compiled loop gave

    @property
    def ready(self) -> bool:
        return self.not_ready is None
