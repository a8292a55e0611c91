"""What a channel does with further frames like its last, for as long as there is nothing to decide."""

from dataclasses import dataclass

from readoutd.correction import Correction
from readoutd.daemon.frame_layout import layout_of
from readoutd.daemon.loop.channel import ChannelState
from readoutd.daemon.loop.frame_kernel import FrameKernel
from readoutd.daemon.loop.watched_model import WatchedModel
from readoutd.wire.frame import ShotFrame


@dataclass(frozen=True, slots=True, eq=False)
class Routine:
    """Label with ``kernel``, and answer ``ok`` with this ``suspect`` and ``correction``, until the time ``until``.

    only_screens: whether a block of shots that the screen passes needs nothing else.
    """

    model: WatchedModel
    kernel: FrameKernel
    suspect: str | None
    correction: Correction | None
    until: float
    only_screens: bool


def is_plain(frame: ShotFrame) -> bool:
    """Whether a frame asks for labels and nothing else."""
    return frame.prepared is None and not frame.details


def routine_of(channel: ChannelState, frame: ShotFrame) -> Routine | None:
    """What `Labeller.label` would do with plain frames like this one, or None if the next would change anything."""
    choice = channel.choice
    model = choice.active
    if model is None or model.problem or model.served.kernel is None or channel.layout != layout_of(frame):
        return None
    monitor, until = model.monitor, choice.runs.steady_until(frame.run)
    if choice.due or monitor.wants_all_labels or (monitor.blobs and monitor.blobs.owes_look) or until is None:
        return None
    suspect = channel.suspicion(model, monitor.fault)
    if suspect != channel.suspect or (suspect and channel.misfit_unlabelled != (monitor.fault is not None)):
        return None
    kernel = model.served.corrected(model.served.kernel, monitor.correction)
    return Routine(model, kernel, suspect, monitor.correction, until, choice.only_screens)
