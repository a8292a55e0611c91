"""The backlog: the queues of frames that wait to be labelled."""

from collections import deque

from readoutd.daemon.loop.channel import ChannelState, ReceivedFrame


class Backlog:
    """The frames that wait, in one queue for each channel.

    The channels take turns, so a flood on one delays another by one turn.

    turns: the channels that have a frame waiting, and none out with a worker.
    size: the bytes of the frames that still have their samples.
    """

    __slots__ = ("limit", "size", "turns")

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.size = 0
        self.turns: deque[ChannelState] = deque()

    def add(self, received: ReceivedFrame, channels: tuple[ChannelState, ...]) -> None:
        """Queue a frame on each of its channels."""
        self.size += received.size
        for channel in channels:
            if not channel.queue and channel.worker_request is None:
                self.turns.append(channel)
            channel.queue.append(received)
            channel.queued_bytes += received.size

    def take(self, channel: ChannelState) -> ReceivedFrame:
        """Remove and return a channel's oldest frame.

        A multiplexed frame counts towards ``size`` until its last channel has taken it.
        """
        received = channel.queue.popleft()
        channel.queued_bytes -= received.size
        received.holders -= 1
        if not received.holders:
            self.size -= received.size
        return received

    def take_all(self, channel: ChannelState) -> list[ReceivedFrame]:
        """Remove and return all of a channel's frames."""
        if channel.queue and channel.worker_request is None:
            self.turns.remove(channel)
        return [self.take(channel) for _ in range(len(channel.queue))]

    def take_from_longest(self, channels: list[ChannelState]) -> tuple[ChannelState, list[ReceivedFrame]]:
        """Make room by removing the oldest frames of the channel with most bytes waiting, and return both.

        It takes a little more than it must, so that the search is not repeated for every small frame.
        """
        channel = max(channels, key=lambda each: each.queued_bytes)
        goal = channel.queued_bytes - max(self.size - self.limit, self.limit >> 12)
        taken = []
        while channel.queue and channel.queued_bytes > goal:
            taken.append(self.take(channel))
        if not channel.queue and channel.worker_request is None:
            self.turns.remove(channel)
        return channel, taken
