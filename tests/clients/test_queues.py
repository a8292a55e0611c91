"""The clients' queues in bytes, and the limit on a frame that a daemon tells its senders."""

import subprocess
import sys
import time

import numpy as np
import pytest
import zmq

from readoutd import DaemonTimeout, DataError, LabelSubscriber, ShotPublisher
from readoutd.client import publisher_socket, subscriber_socket
from tests.clients.sockets import PATIENCE, TRACES, answer, bound, next_frame, shot_socket

MIB = 2**20


def traces(mebibytes):
    return np.zeros((mebibytes * 256, 512, 2), np.float32)


def subscribed(daemon, publisher, stream="q0"):
    """Send small frames until one arrives. A SUB socket subscribes only while it is used."""
    deadline = time.monotonic() + PATIENCE
    while not daemon.poll(10) and time.monotonic() < deadline:
        try:
            publisher.send(stream, TRACES)
        except DaemonTimeout:
            continue


@pytest.mark.parametrize("limits", [["~frame-limit/100000000/shots/"], []], ids=["raised", "an earlier release"])
def test_a_frame_over_the_default_limit_goes_to_a_daemon_that_may_take_it(context, limits):
    daemon, address = shot_socket(context, "shots/", *limits)
    with ShotPublisher(address, timeout=0.2) as publisher:
        subscribed(daemon, publisher)
        seq = publisher.send("q0", traces(65))
        while (frame := next_frame(daemon))["seq"] != seq:
            pass
    assert len(frame["data"]) == 65 * MIB


def test_each_stream_has_the_limit_of_its_own_daemon(context):
    limits = "~frame-limit/2000/shots/q0/", "~frame-limit/90000000/shots/q1/"
    daemon, address = shot_socket(context, "shots/q0/", "shots/q1/", *limits)
    with ShotPublisher(address, timeout=0.2) as publisher:
        subscribed(daemon, publisher)
        assert publisher.send("q1", traces(17)) == 0
        with pytest.raises(DataError, match=r"not sent; shorten the traces, or raise limits\.frame"):
            publisher.send("q0", traces(17))


def test_a_publisher_queues_large_frames_by_their_bytes(context, monkeypatch):
    monkeypatch.setattr(publisher_socket, "_QUEUE_BYTES", 24 * MIB)
    daemon, address = shot_socket(context, rcvhwm=1)
    publisher, taken = ShotPublisher(address, timeout=0.2), []
    subscribed(daemon, publisher)
    with pytest.raises(DaemonTimeout, match="was not sent"):
        taken.extend(publisher.send("q0", traces(6)) for _ in range(20))
    assert 4 <= len(taken) <= 10
    while next_frame(daemon)["seq"] != taken[-1]:
        pass
    publisher.close()


def test_large_frames_are_whole_when_a_program_ends_without_closing(context):
    daemon, address = shot_socket(context, rcvhwm=1)
    script = f"""
import weakref, numpy, readoutd
weakref.finalize(numpy, int)  # so that finalizers run last at the exit
publisher = readoutd.ShotPublisher({address!r}, timeout={PATIENCE})
for seq in range(8):
    publisher.send("q0", numpy.full((6144, 512, 2), seq, "int8"))
print(flush=True)
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as program:
        assert daemon.poll(1000 * PATIENCE)
        program.stdout.readline()
        for seq in range(8):
            assert next_frame(daemon)["data"] == bytes([seq]) * (6 * MIB)
        assert program.stderr.read() == b""
    assert program.returncode == 0


def test_a_subscriber_that_is_not_read_keeps_the_oldest_answers_and_then_counts_its_loss(context, monkeypatch):
    monkeypatch.setattr(subscriber_socket, "HELD_BYTES", 30_000)
    daemon, address = bound(context, zmq.XPUB, sndhwm=0)
    with LabelSubscriber(address) as subscriber:
        daemon.recv()
        for seq in range(400):
            answer(daemon, "q0", seq)
        queue, deadline = subscriber._socket, time.monotonic() + PATIENCE
        while queue.dropped + len(queue._held) < 400 and time.monotonic() < deadline:
            time.sleep(0.02)
        kept = [subscriber.receive(PATIENCE).seq for _ in range(400 - queue.dropped)]
        answer(daemon, "q0", 400)
        while subscriber.receive(PATIENCE).seq != 400:
            pass
    assert kept == list(range(len(kept)))
    assert len(kept) < 100
    assert subscriber.missed == 400 - len(kept)
