"""The shot loop's side of the links to the processes that run onnxruntime models."""

import select

from readoutd.daemon.ipc.link import Link, LinkClosed
from readoutd.daemon.loop.channel import ChannelState
from readoutd.daemon.loop.labeller import Labeller
from readoutd.daemon.loop.reporter import Reporter
from readoutd.daemon.loop.served_model import ServedModel
from readoutd.units import format_time


class Workers:
    """A worker serves one model on one channel, one frame at a time. It ends when its link is closed."""

    def __init__(self, poller: select.poll, labeller: Labeller, reporter: Reporter, timeout: float) -> None:
        self._poller, self._labeller, self._reporter, self._timeout = poller, labeller, reporter, timeout
        self.links: dict[int, tuple[Link, ChannelState, ServedModel]] = {}

    @property
    def busy(self) -> bool:
        return any(channel.away for _, channel, _ in self.links.values())

    def add(self, link: Link, channel: ChannelState, served: ServedModel) -> None:
        self.links[link.fileno()] = link, channel, served
        self._poller.register(link, select.POLLIN)

    def attend(self, descriptor: int) -> None:
        """Read a worker's answer, if it has come."""
        link, channel, _ = self.links[descriptor]
        try:
            reply = link.receive()
        except LinkClosed:
            self._lose(descriptor, "ended")
            return
        if reply is not None:
            self._labeller.worker_answered(channel, reply)

    def tend(self, now: float) -> None:
        """Write the frames that workers are due, give up on those that hang, and let go of those no longer needed."""
        for descriptor, (link, channel, served) in list(self.links.items()):
            errand = channel.away
            if errand is None or errand.served is not served:
                if served is not channel.served and served is not channel.waiting:
                    self._close(descriptor)
            elif now - errand.time > self._timeout:
                self._lose(descriptor, f"gave no answer in {format_time(self._timeout)}")
            elif link.queued:
                try:
                    link.flush()
                except LinkClosed:
                    self._lose(descriptor, "ended")
                else:
                    self._poller.modify(descriptor, select.POLLIN | (select.POLLOUT if link.queued else 0))

    def _lose(self, descriptor: int, cause: str) -> None:
        _, channel, served = self.links[descriptor]
        self._close(descriptor)
        self._reporter.worker_lost(channel, served, cause)
        if channel.away is not None and channel.away.served is served:
            self._labeller.worker_answered(channel, None)

    def _close(self, descriptor: int) -> None:
        link, _, served = self.links.pop(descriptor)
        self._poller.unregister(descriptor)
        link.close()
        served.worker = None
