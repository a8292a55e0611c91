"""The frames that wait, and whose turn it is."""

from collections import deque

from readoutd.daemon.loop.channel import ChannelState, ReceivedFrame


class Backlog:
    """Each channel has a queue, and the channels take turns, so a flood on one delays another by one turn.

    turns: the channels that have a frame waiting, and none out with a worker.
    size: the bytes of the frames that still have their samples.
    """

    __slots__ = ("limit", "size", "turns")

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.size = 0
        self.turns: deque[ChannelState] = deque()

    def add(self, arrival: ReceivedFrame, channels: tuple[ChannelState, ...]) -> None:
        self.size += arrival.size
        for channel in channels:
            if not channel.queue and channel.away is None:
                self.turns.append(channel)
            channel.queue.append(arrival)
            channel.queued_bytes += arrival.size

    def take(self, channel: ChannelState) -> ReceivedFrame:
        """A channel's oldest frame. A multiplexed frame takes up room until its last channel has had it."""
        arrival = channel.queue.popleft()
        channel.queued_bytes -= arrival.size
        arrival.holders -= 1
        if not arrival.holders:
            self.size -= arrival.size
        return arrival

    def take_from_longest(self, channels: list[ChannelState]) -> tuple[ChannelState, list[ReceivedFrame]]:
        """Make room at the cost of the channel that has most waiting, by taking its oldest frames.

        It takes a little more than it must, so that the search is not repeated for every small frame.
        """
        channel = max(channels, key=lambda each: each.queued_bytes)
        goal = channel.queued_bytes - max(self.size - self.limit, self.limit >> 12)
        taken = []
        while channel.queue and channel.queued_bytes > goal:
            taken.append(self.take(channel))
        if not channel.queue and channel.away is None:
            self.turns.remove(channel)
        return channel, taken
