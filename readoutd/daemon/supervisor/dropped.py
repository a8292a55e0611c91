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
    match dropped["cause"]:
        case "frame":
            wording = (
                f"%s was cut off while sending, most likely a frame of over {format_size(limits.largest_frame)}, "
                f"where limits.frame is {format_size(limits.frame)}; that frame and any right behind it are lost; "
                "send fewer shots in a frame, or raise limits.frame"
            )
        case "request":
            wording = (
                f"%s was cut off while sending, most likely a control request of over "
                f"{format_size(limits.largest_request)}, where limits.model is {format_size(limits.model)}; "
                "push a smaller model, or raise limits.model"
            )
        case "answers":
            wording = (
                f"the reader %s was disconnected and lost its queue, because over {format_size(limits.unsent)} of "
                "answers were waiting and it was furthest behind; read faster, or raise limits.unsent"
            )
        case "replies":
            wording = (
                f"the control client %s was disconnected, because over {format_size(limits.replies)} of replies "
                "were waiting and it was furthest behind; read each reply, or raise limits.replies"
            )
        case _:
            wording = "%s was refused, or broke ZeroMQ's protocol or limits.frame; check its keys and its frames"
    # The log holds back repeats by their wording, so one cause does not hide another.
    log.warning(wording + "; connecting again" * ("again" in dropped), dropped["address"])
    return wording % dropped["address"]
