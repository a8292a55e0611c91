"""The shot loop's side of the links to the processes that run onnxruntime models."""

import select
from dataclasses import replace

from readoutd.daemon.ipc.link import Link, LinkClosed
from readoutd.daemon.loop.channel import ChannelState
from readoutd.daemon.loop.labeller import Labeller
from readoutd.daemon.loop.reporter import Reporter
from readoutd.daemon.loop.served_model import ServedModel
from readoutd.units import format_time

_LONGEST_GAP = 1.0  # seconds between two calls of `maintain`, unless the shot loop was not running


class Workers:
    """The links to the running workers, by file descriptor.

    A worker serves one model on one channel, one frame at a time. It ends when its link is closed.
    """

    def __init__(self, poller: select.poll, labeller: Labeller, reporter: Reporter, timeout: float) -> None:
        self._poller, self._labeller, self._reporter, self._timeout = poller, labeller, reporter, timeout
        self.links: dict[int, tuple[Link, ChannelState, ServedModel]] = {}
        self._maintained = 0.0

    @property
    def busy(self) -> bool:
        """Whether any worker has a frame to label."""
        return any(channel.worker_request for _, channel, _ in self.links.values())

    def add(self, link: Link, channel: ChannelState, served: ServedModel) -> None:
        self.links[link.fileno()] = link, channel, served
        self._poller.register(link, select.POLLIN)

    def read_reply(self, descriptor: int) -> None:
        """Read a worker's answer, if it has come."""
        link, channel, _ = self.links[descriptor]
        try:
            reply = link.receive()
        except LinkClosed:
            self._lose(descriptor, "ended")
            return
        if reply is not None:
            self._labeller.worker_answered(channel, reply)

    def maintain(self, now: float) -> None:
        """Write queued frames to the workers, drop those that have timed out, and close those no longer needed."""
        gap, self._maintained = now - self._maintained, now
        if gap > _LONGEST_GAP:
            self._excuse(gap, now)
        for descriptor, (link, channel, served) in list(self.links.items()):
            request = channel.worker_request
            if request is None or request.served is not served:
                if not _needs_worker(channel, served):
                    self._close(descriptor)
            elif now - request.time > self._timeout:
                self._lose(descriptor, f"gave no answer in {format_time(self._timeout)}")
            elif link.queued:
                try:
                    link.flush()
                except LinkClosed:
                    self._lose(descriptor, "ended")
                else:
                    self._poller.modify(descriptor, select.POLLIN | (select.POLLOUT if link.queued else 0))

    def _excuse(self, gap: float, now: float) -> None:
        """Leave out of the workers' time limits a gap in which the machine may have been suspended."""
        for _, channel, served in self.links.values():
            if (request := channel.worker_request) and request.served is served:
                channel.worker_request = replace(request, time=min(now, request.time + gap))

    def _lose(self, descriptor: int, cause: str) -> None:
        _, channel, served = self.links[descriptor]
        self._close(descriptor)
        self._reporter.worker_lost(channel, served, cause)
        if channel.worker_request is not None and channel.worker_request.served is served:
            self._labeller.worker_answered(channel, None)

    def _close(self, descriptor: int) -> None:
        link, _, served = self.links.pop(descriptor)
        self._poller.unregister(descriptor)
        link.close()
        served.worker = None


def _needs_worker(channel: ChannelState, served: ServedModel) -> bool:
    """Whether a model may have to label the next frame: also the last one, if only the frames' layout displaced it."""
    choice = channel.choice
    displaced = [each for each in choice.earlier[:1] if each.problem]
    return any(each and each.served is served for each in (choice.active, choice.candidate, *displaced))
