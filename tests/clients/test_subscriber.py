import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import zmq

from readoutd import ConfigError, DaemonError, FrameError, LabelSubscriber
from tests.clients.sockets import PATIENCE, answer, bound, free_address


def test_an_answer_sent_right_after_the_subscriber_was_made_is_not_missed(context):
    daemon, address = bound(context, zmq.PUB)
    for seq in range(15):
        with LabelSubscriber(address, ["q0"]) as subscriber:
            answer(daemon, "q0", seq)
            assert subscriber.receive(PATIENCE).seq == seq


def test_only_the_named_channels_are_read(context):
    daemon, address = bound(context, zmq.PUB)
    with LabelSubscriber(address, channels="q1") as subscriber:
        answer(daemon, "q10", 0)
        answer(daemon, "q1", 0)
        assert subscriber.receive(PATIENCE).channel == "q1"


def test_gaps_are_counted_for_each_channel_and_source_over_several_daemons(context):
    (first, one), (second, other) = bound(context, zmq.PUB), bound(context, zmq.PUB)
    with LabelSubscriber([one, other]) as subscriber:
        gaps = []
        for daemon, *sent in [
            *((first, "a", 10), (second, "b", 0), (first, "a", 14), (first, "a", 0, "restarted")),
            *((second, "b", 1), (second, "b", 1), (first, "a", 12), (first, "a", None)),
        ]:
            answer(daemon, *sent)
            gaps.append(subscriber.receive(PATIENCE).missed)
    assert gaps == [0, 0, 3, 0, 0, 0, 0, 0]
    assert (subscriber.missed, subscriber.repeated, subscriber.out_of_order) == (2, 1, 1)


@pytest.mark.parametrize("timeout", [0, 0.05])
def test_silence_is_a_timeout(timeout):
    with LabelSubscriber(free_address()) as subscriber, pytest.raises(TimeoutError, match="no answer came"):
        subscriber.receive(timeout=timeout)
    with pytest.raises(DaemonError, match="closed"):
        subscriber.receive(0)


def test_a_backlog_of_answers_is_read_whole_and_then_silence_is_a_timeout(context):
    daemon, address = bound(context, zmq.PUB)
    with LabelSubscriber(address) as subscriber:
        for first in 0, 100:
            for seq in range(first, first + 100):
                answer(daemon, "q0", seq)
            assert [subscriber.receive(PATIENCE).seq for _ in range(100)] == list(range(first, first + 100))
            with pytest.raises(TimeoutError):
                subscriber.receive(0.01)


def test_a_daemon_that_starts_later_is_joined(context):
    address = free_address()
    with LabelSubscriber(address) as subscriber:
        daemon, _ = bound(context, zmq.XPUB, address)
        assert daemon.recv() == b"\1labels/"
        answer(daemon, "q0", 3)
        assert next(iter(subscriber)).seq == 3


def test_a_restarted_daemon_gets_the_subscription_while_the_program_is_not_reading(context):
    with zmq.Context() as first_life:
        daemon, address = bound(first_life, zmq.XPUB)
        subscriber = LabelSubscriber(address)
        daemon.close()
    with subscriber:
        daemon, _ = bound(context, zmq.XPUB, address)
        assert daemon.recv() == b"\1labels/"
        answer(daemon, "q0", 3)
        assert subscriber.receive(PATIENCE).seq == 3


def test_closing_ends_a_waiting_reader_and_leaves_no_thread():
    before = set(threading.enumerate())
    subscriber = LabelSubscriber(free_address())
    (thread,) = set(threading.enumerate()) - before
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(subscriber.receive)
        subscriber.close()
        assert "closed" in str(waiting.exception(PATIENCE))
    thread.join(PATIENCE)
    assert not thread.is_alive()


def test_a_message_that_is_no_answer_is_an_error_and_the_next_is_read(context):
    daemon, address = bound(context, zmq.PUB)
    with LabelSubscriber(address) as subscriber:
        for parts in [b"labels/q0/"], [b"labels/q0/", b"\xc1"], [b"labels/q0/", b"\x80", b"\x80"]:
            daemon.send_multipart(parts)
            with pytest.raises(FrameError):
                subscriber.receive(PATIENCE)
        answer(daemon, "q0", 0)
        assert subscriber.receive(PATIENCE).labels.tolist() == [1]


@pytest.mark.parametrize("options", [{"channels": []}, {"channels": ["q/0"]}, {"address": []}, {"address": "7402"}])
def test_a_mistake_is_refused(options):
    with pytest.raises(ConfigError):
        LabelSubscriber(**{"address": free_address()} | options)


def test_the_clients_load_no_model_code():
    script = """
import sys, readoutd
readoutd.ShotPublisher, readoutd.LabelSubscriber, readoutd.Control, readoutd.Shots, readoutd.DaemonError
print(*{name.partition(".")[0] for name in sys.modules})
"""
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert "zmq" in loaded
    assert not loaded & {"numba", "sklearn", "onnxruntime", "onnx", "scipy", "pydantic", "typer"}
