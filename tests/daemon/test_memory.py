"""Floods, stalled readers and messages far too large, against one real daemon with small limits and a memory cap."""

import contextlib
import os
import re
import resource
import signal
import socket
import subprocess
import sys
from collections import Counter
from pathlib import Path

import msgpack
import numpy as np
import psutil
import pytest
import zmq

import readoutd
from readoutd.client.publisher import StrictPublisher
from readoutd.client.replay import Replay
from readoutd.daemon.settings.config_file import load_config
from readoutd.daemon.settings.memory_bound import worst_case
from readoutd.wire.control import encode_request
from tests.daemon.wires import PATIENCE, Wires, children, eventually, frame

MIB = 2**20
LIMITS = """
retrain = "off"
[limits]
frame = "4MiB"
model = "1MiB"
backlog = "16MiB"
unread = "16MiB"
unsent = "32MiB"
replies = "16MiB"
reports = "4MiB"
"""
LOOP_TERMS = ("senders", "unread", "backlog", "labelling", "unsent", "readers", "reports", "channels")
HUGE = bytes(70 * MIB)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    (folder := tmp_path_factory.mktemp("memory")).joinpath("small.toml").write_text(LIMITS)
    return folder


@pytest.fixture(scope="module")
def short(shots):
    """Shots of 40 bytes. A full frame of them, with details, keeps the shot loop busy while many more arrive."""
    return readoutd.Shots((shots.traces[:, 60:100:2] / shots.traces.std() * 20).astype(np.int8), shots.prepared)


@pytest.fixture(scope="module")
def terms(folder):
    return worst_case(load_config(folder / "small.toml"), shot_bytes=40, details=True).terms


@pytest.fixture(scope="module")
def digitizers(folder):
    with socket.create_server(("127.0.0.1", 0)) as free:
        return {"tcp": f"tcp://127.0.0.1:{free.getsockname()[1]}", "ipc": f"ipc://{folder}/digitizer"}


@pytest.fixture(scope="module")
def running(serving, saved, shots, short, models, folder, digitizers, terms):
    """A daemon whose shot loop dies if it takes more than the formula allows it."""
    flags = [f"--model=q0={models[0].path}", f"--model=slow={saved(short[:1000], details=True).path}"]
    flags += ["--control", f"ipc://{folder}/control"]
    flags += [f"--shots-from={address}" for address in digitizers.values()]
    with serving("--config", folder / "small.toml", *flags) as daemon:
        daemon.wires.ask("slow", short.traces[:2], details=True)
        (loop,) = children(daemon.daemon, "daemon.loop")
        cap = loop.memory_info().data + sum(terms[name] for name in LOOP_TERMS)
        loop.rlimit(resource.RLIMIT_DATA, (cap, cap))
        yield daemon
        assert daemon.control.status()["restarts"]["shot-loop"] == 0


@pytest.fixture
def context():
    context = zmq.Context()
    context.linger = 0
    yield context
    context.destroy(0)


@contextlib.contextmanager
def growing_less_than(pid, allowed):
    """Fail if the process's peak of resident memory rises by this many bytes within the block."""
    Path(f"/proc/{pid}/clear_refs").write_text("5")
    before = psutil.Process(pid).memory_info().rss
    yield
    peak = 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1])
    assert peak - before < allowed


def loop_of(running):
    return running.control.status()["pids"]["shot-loop"]


def dropped(running):
    return running.control.status()["dropped_connections"]


def sender(context, address, bind=False):
    end = context.socket(zmq.XPUB)
    end.xpub_nodrop, end.xpub_verbose, end.sndhwm, end.linger = True, True, 8, 0
    end.sndtimeo = end.rcvtimeo = 1000 * PATIENCE
    end.bind(address) if bind else end.connect(address)
    assert end.recv() == b"\1shots/"
    return end


def test_large_frames_after_small_ones_stay_in_bounds_and_are_all_answered(running, short, terms, context):
    first = 2**40  # a seq of fixed width is changed in place, so that the flood is as fast as the network
    large = [bytearray(frame(np.tile(short.traces, (25, 1, 1)), first, source="f", details=True)) for _ in range(12)]
    place = large[0].index(first.to_bytes(8))
    flood = sender(context, running.daemon.shots)
    with growing_less_than(loop_of(running), sum(terms[name] for name in LOOP_TERMS[:4])):
        for seq in range(first, first + 300):
            flood.send_multipart([b"shots/slow/", frame(short.traces[:1], seq, source="f")])
        for seq in range(first + 300, first + 550):
            large[seq % 12][place : place + 8] = seq.to_bytes(8)
            flood.send_multipart([b"shots/slow/", large[seq % 12]], copy=False)
        answers = [running.wires.receive() for _ in range(550)]
    assert [answer["seq"] for answer in answers] == list(range(first, first + 550))
    assert [len(answer["labels"]) for answer in answers] == [1] * 300 + [100_000] * 250
    statuses = Counter(answer["status"] for answer in answers)
    assert statuses.keys() == {"ok", "shed"}
    assert answers[-1]["status"] == "ok"
    assert (running.status("slow")["shed"], running.status("slow")["missed"]) == (statuses["shed"], 0)


def test_a_stalled_reader_is_cut_off_alone_and_sees_its_loss(running, terms, context):
    stalled, before = context.socket(zmq.SUB), dropped(running)
    stalled.rcvhwm = 1
    stalled.subscribe(b"labels/wide/")
    stalled.connect(running.daemon.labels)
    points, wires = np.zeros((200_000, 1, 1), np.int8), running.wires
    eventually(lambda: wires.ask("wide", points[:1]) and stalled.poll(0))
    with growing_less_than(loop_of(running), terms["unsent"] + terms["readers"]):
        first = wires.ask("wide", points[:1])["seq"]
        seqs = [wires.ask("wide", points[: 1 if seq % 3 else None])["seq"] for seq in range(450)]
    assert seqs == list(range(first + 1, first + 451))
    eventually(lambda: dropped(running) == before + 1)
    assert re.match(
        r"the reader 127.0.0.1:\d+ was disconnected.*limits.unsent", running.control.status()["last_dropped"]
    )

    seen = []

    def is_back():
        wires.ask("wide", points[:1])
        while stalled.poll(20):
            seen.append(msgpack.unpackb(stalled.recv_multipart()[1])["seq"])
        return seen[-1] > seqs[-1]

    eventually(is_back)
    assert max(np.diff(seen)) > 250


def test_a_control_client_that_reads_no_replies_is_cut_off(running, shots, terms, context):
    deaf = context.socket(zmq.DEALER)
    deaf.rcvhwm = 1
    deaf.connect(running.daemon.control)
    with growing_less_than(running.daemon.process.pid, terms["replies"] + 64 * MIB):
        for number in range(40):
            deaf.send(encode_request(number, "tap", stream="taped", token="deaf"))
            running.wires.ask("taped", shots.traces[:3200])
        eventually(lambda: f"the control client process {os.getpid()} on ipc://" in running.daemon.log())
    assert running.control.status()["ready"]


def test_our_publisher_refuses_a_frame_far_over_the_limit_and_replay_splits_any(running, shots):
    with readoutd.ShotPublisher(running.daemon.shots) as publisher:
        with pytest.raises(readoutd.DataError, match=r"has 26,080,\d+ bytes.* is 4 MiB.*raise limits.frame") as refusal:
            publisher.send("q0", np.tile(shots.traces, (5, 1, 1)))
        most = int(re.search(r"at most ([\d,]+) shots", str(refusal.value))[1].replace(",", ""))
        assert most == 4 * MIB // shots.traces[0].nbytes
        assert publisher.send("q0", shots.traces[:most]) == 0
        assert running.wires.receive()["status"] == "ok"
        publisher.send("q0", shots.traces)  # a little over: the daemon says so itself, as released programs expect
        assert running.wires.receive()["status"] == "rejected"
    with StrictPublisher(running.daemon.shots) as publisher, readoutd.LabelSubscriber(running.daemon.labels) as answers:
        replay = Replay(publisher, answers, "q0", timeout=PATIENCE)
        replay.send(shots)
        replay.finish()
    assert (replay.counts["q0"].frames, replay.counts["q0"].labels.total()) == ({"ok": 2}, len(shots))
    running.wires.synchronise()


def test_the_example_client_refuses_it_too(running, shots, folder):
    np.save(folder / "traces.npy", shots.traces)
    script = Path(__file__).parents[2] / "protos" / "client.py"
    line = [sys.executable, script, folder / "traces.npy", "q0", running.daemon.shots, running.daemon.labels]
    done = subprocess.run(line, capture_output=True, text=True, timeout=PATIENCE, check=False)
    assert f"bytes exceed {4 * MIB}; send fewer shots" in done.stderr


@pytest.mark.parametrize("way", ["connects", "tcp", "ipc"])
def test_another_senders_frame_far_too_large_is_named(running, digitizers, context, way):
    before, address = dropped(running), digitizers.get(way, running.daemon.shots)
    end = sender(context, address, bind=way in digitizers)
    ports = [each.laddr.port for each in psutil.Process().net_connections("tcp") if each.raddr]
    end.send_multipart([b"shots/q0/", HUGE])
    eventually(lambda: dropped(running) > before)
    sentence = running.control.status()["last_dropped"]
    assert sentence.split()[0] in ([address] if way in digitizers else [f"127.0.0.1:{port}" for port in ports])
    assert "most likely a frame of over 20 MiB, where limits.frame is 4 MiB" in sentence
    assert sentence in running.daemon.log()
    while end.recv() != b"\1shots/":
        pass
    end.send_multipart([b"shots/again/", frame(np.zeros((1, 1, 1), np.int8))])
    assert (running.wires.receive()["channel"], dropped(running)) == ("again", before + 1)


def test_a_control_request_far_too_large_is_named(running, context):
    client = context.socket(zmq.DEALER)
    client.rcvtimeo = 1000 * PATIENCE
    client.connect(running.daemon.control)
    client.send(encode_request(0, "hello"))
    client.recv()
    client.send(HUGE)
    expected = rf"process {os.getpid()} on ipc://\S+ was cut off .* request of over 17 MiB, where limits.model is 1 MiB"
    eventually(lambda: re.search(expected, running.daemon.log()))
    assert re.match(expected, running.control.status()["last_dropped"])


KILLED = """
import sys, zmq
end = zmq.Context().socket(zmq.XPUB)
end.xpub_nodrop, end.sndhwm = True, 2
end.connect(sys.argv[1]), end.recv()
for count in range(10**9):
    end.send_multipart([b"shots/", bytes(3 * 2**20)])
    if count == 10:
        print(flush=True)
"""


def test_senders_that_leave_are_killed_or_speak_no_zeromq_are_not_blamed_and_leak_nothing(running, context):
    loop, before = psutil.Process(loop_of(running)), dropped(running)
    descriptors = loop.num_fds()
    for _ in range(30):
        sender(context, running.daemon.shots).close()
    host, port = running.daemon.shots.removeprefix("tcp://").split(":")
    for _ in range(30):
        socket.create_connection((host, port)).close()
    with subprocess.Popen([sys.executable, "-c", KILLED, running.daemon.shots], stdout=subprocess.PIPE) as killed:
        killed.stdout.readline()
        killed.send_signal(signal.SIGKILL)
    with socket.create_connection((host, port), PATIENCE) as confused:
        confused.sendall(b"\xff" + bytes(8) + b"\x7f\3\0" + b"UNKNOWN".ljust(52, b"\0"))
        while confused.recv(4096):
            pass
    eventually(lambda: loop.num_fds() <= descriptors)

    last = sender(context, running.daemon.shots)
    last.send_multipart([b"shots/q0/", HUGE])  # reported after any of those
    eventually(lambda: dropped(running) > before)
    with Wires(running.daemon):
        assert dropped(running) == before + 1


def test_the_log_states_the_worst_case(running, folder):
    stated = float(re.search(r"memory: at worst ([\d.]+) GiB, for 2 channels and 2 senders", running.daemon.log())[1])
    assert stated == pytest.approx(
        worst_case(load_config(folder / "small.toml"), channels=2, senders=2).total / 2**30, rel=1e-3
    )
