"""The shot loop: the process that labels frames. It touches no disk, compiles nothing and never waits for a peer."""

STREAMS_PER_CHANNEL = 4
"""``seq`` is followed on at most this many times ``limits.channels`` streams. Multiplexed lines can have any name."""
