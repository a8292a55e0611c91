import logging
import os
import socket

import pytest

from readoutd.daemon.ipc.link import Link, LinkClosed
from readoutd.daemon.logs import BURST, PERIOD, RateLimit


@pytest.fixture
def links():
    pair = [Link(end) for end in socket.socketpair()]
    yield pair
    for link in pair:
        link.close()


def test_messages_and_sockets_arrive_whole_and_in_order_through_a_full_pipe(links):
    sender, receiver = links
    bulk, pairs = os.urandom(3_000_000), [socket.socketpair() for _ in range(3)]
    for number, (given, kept) in enumerate(pairs):
        kept.send(bytes([number]))
        sender.send({"n": number}, [bulk[:10], b"", memoryview(bulk)[10:]], given)
    got = []
    while len(got) < 3:
        sender.flush()
        if message := receiver.receive():
            with receiver.take_socket() as end:
                got.append((message["n"], message["data"] == bulk, end.recv(1)[0]))
    assert (got, sender.queued) == ([(0, True, 0), (1, True, 1), (2, True, 2)], 0)


def test_last_words_come_before_the_end(links):
    sender, receiver = links
    sender.send({"last": "words"})
    sender.drain()
    sender.close()
    assert receiver.wait()["last"] == "words"
    with pytest.raises(LinkClosed):
        receiver.wait()


def test_repeated_warnings_are_held_back_and_counted():
    def record(time, text="rejected %d", level=logging.WARNING):
        return logging.makeLogRecord({"msg": text, "args": (time,), "created": time, "levelno": level})

    limit = RateLimit()
    assert sum(limit.filter(record(time / 100)) for time in range(1000)) == BURST
    assert limit.filter(record(11, "another %d"))
    assert limit.filter(record(11, level=logging.INFO))
    assert limit.filter(later := record(PERIOD + 1))
    assert f"{1000 - BURST} more" in later.getMessage()
