"""The sentences on why the daemon dropped a connection."""

import logging

from readoutd.daemon.ipc.link import Message
from readoutd.daemon.settings.config import LimitsConfig
from readoutd.units import format_size

log = logging.getLogger(__name__)


def log_dropped(dropped: Message, limits: LimitsConfig) -> str:
    """Log why a connection was dropped, and return that sentence.

    ``dropped`` has the peer's ``address``, the ``cause``, and ``again`` if the daemon has connected again.
    """
    peer = dropped["address"]
    match dropped["cause"]:
        case "frame":
            sentence = (
                f"{peer} was cut off while sending, most likely a frame of over {format_size(limits.largest_frame)}, "
                f"where limits.frame is {format_size(limits.frame)}; that frame and any right behind it are lost; "
                "send fewer shots in a frame, or raise limits.frame"
            )
        case "request":
            sentence = (
                f"{peer} was cut off while sending, most likely a control request of over "
                f"{format_size(limits.largest_request)}, where limits.model is {format_size(limits.model)}; "
                "push a smaller model, or raise limits.model"
            )
        case "answers":
            sentence = (
                f"the reader {peer} was disconnected and lost its queue, because over {format_size(limits.unsent)} of "
                "answers were waiting and it was furthest behind; read faster, or raise limits.unsent"
            )
        case "replies":
            sentence = (
                f"the control client {peer} was disconnected, because over {format_size(limits.replies)} of replies "
                "were waiting and it was furthest behind; read each reply, or raise limits.replies"
            )
        case _:
            sentence = f"{peer} was refused, or broke ZeroMQ's protocol or limits.frame; check its keys and its frames"
    log.warning("%s%s", sentence, "; connecting again" if "again" in dropped else "")
    return sentence
