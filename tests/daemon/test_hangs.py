"""Children that hang without dying, and what must not be taken for a hang."""

import math
import os
import signal
import socket
import sys
import time
import urllib.error
import urllib.request

import numpy as np
import psutil
import pytest

from readoutd.daemon.ipc.child import spawn
from readoutd.daemon.supervisor.watchdog import Activity, ProgressRecord, Watchdog
from tests.daemon.wires import children, eventually, is_alive


def seconds_until_hung(state, share, allowance=0.0, step=0.25):
    """Watch a child that never beats again and gets this share of a core. None if it is spared for ten minutes."""
    record = ProgressRecord()
    for look in range(round(600 / step)):
        record.observe(step, 1, allowance, lambda: Activity(state, math.floor(100 * share * look * step) / 100))  # noqa: B023
        if record.stuck_for >= 5:
            return look * step, record.how
    return None


@pytest.mark.parametrize(
    ("state", "share", "allowance", "how"),
    [
        ("stopped", 0, 0, "stopped"),
        ("stopped", 0, math.inf, "stopped"),
        ("blocked", 0, 500, "blocked"),
        ("blocked", 0.005, math.inf, "blocked"),
        ("running", 1, 0, "spinning"),
    ],
)
def test_a_child_without_progress_is_found_in_time_to_be_replaced_within_ten_seconds(state, share, allowance, how):
    seconds, found = seconds_until_hung(state, share, allowance)
    assert (5 < seconds <= 7, found) == (True, how)


def test_a_slow_frame_a_fit_and_a_wait_for_a_core_are_no_hang():
    assert seconds_until_hung("running", 1, allowance=100)[0] > 105
    assert seconds_until_hung("running", 1, allowance=math.inf) is None
    assert seconds_until_hung("running", 0.001, allowance=0) is None
    assert seconds_until_hung("blocked", 1, allowance=math.inf) is None  # another thread computes


def test_a_suspension_of_an_hour_counts_as_half_a_second():
    record = ProgressRecord()
    for step in (0.25, 0.25, 3600, 0.25, 0.25):
        record.observe(step, 1, 0.0, lambda: Activity("blocked", 1.0))
    assert record.stuck_for <= 0.5


CHILD = """
import os, threading
from readoutd.daemon.ipc.child import attach
link = attach()
kind = link.wait()["kind"]
def spin():
    while True:
        os.stat(".")
if kind == "deadlocked":
    threading.Thread(target=spin, daemon=True).start()
link.send({})
link.drain()
link.heartbeat.beat(60 if kind == "slow" else 0)
spin() if kind in ("slow", "spinning") else threading.Event().wait()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the daemon runs on Linux")
def test_real_processes_that_deadlock_or_spin_are_killed_and_a_slow_one_is_not(tmp_path, monkeypatch):
    monkeypatch.setattr("readoutd.daemon.supervisor.watchdog.HUNG_AFTER", 0.5)
    (tmp_path / "hanging_child.py").write_text(CHILD)
    started = {
        kind: spawn("hanging_child", {"PYTHONPATH": str(tmp_path)}) for kind in ("slow", "spinning", "deadlocked")
    }
    (slow, _), (spinning, _), (deadlocked, _) = started.values()
    monkeypatch.setattr("readoutd.daemon.supervisor.watchdog.running_children", lambda: [slow, spinning, deadlocked])
    try:
        for kind, (_, link) in started.items():
            link.send({"kind": kind})
            link.wait()
        watchdog, now = Watchdog(0.0), iter(np.arange(0, 1e5, 0.05))

        def both_killed():
            watchdog.look(next(now))
            return spinning.poll() and deadlocked.poll() and psutil.Process(slow.pid).cpu_times().user > 0.5

        eventually(both_killed)
        assert "(it was spinning) and was killed" in spinning.describe_end()
        assert "(it was blocked) and was killed" in deadlocked.describe_end()
        assert slow.poll() is None
    finally:
        for process, link in started.values():
            process.kill()
            process.wait()
            link.close()


def readiness(daemon):
    try:
        with urllib.request.urlopen(f"http://{daemon.http}/readyz", timeout=120) as reply:
            return reply.status
    except urllib.error.HTTPError as error:
        with error:
            return error.code


def notifications(manager):
    """What the daemon has told its service manager since the last call."""
    found = []
    while True:
        try:
            found += manager.recv(4096, socket.MSG_DONTWAIT).decode().splitlines()
        except BlockingIOError:
            return found


@pytest.fixture(scope="module")
def manager():
    """A socket like systemd's for notifications."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as end:
        end.bind("")
        yield end


@pytest.fixture(scope="module")
def running(serving, models, manager, tmp_path_factory):
    (config := tmp_path_factory.mktemp("hangs") / "daemon.toml").write_text(
        'engine = "onnxruntime"\n[limits]\nworker_timeout = "7s"\n[trainer]\nnice = 0\nprocesses = 1\n'
    )
    service = {"NOTIFY_SOCKET": "@" + manager.getsockname()[1:].decode(), "WATCHDOG_USEC": "60000000"}
    with serving("--config", config, f"--model=q0={models[0].path}", env=os.environ | service) as daemon:
        yield daemon


def test_a_suspended_machine_is_no_hang(running, shots, models, manager):
    assert "READY=1" in notifications(manager)
    running.wires.ask("q0", shots.traces[:10], prepared=shots.prepared[:10])  # starts the trainer
    eventually(lambda: children(running.daemon, "daemon.retrain"))
    (worker,) = children(running.daemon, "daemon.worker")
    worker.suspend()
    running.wires.send("q0", shots.traces[:2])
    running.wires.synchronise()  # the frame is with the worker
    family = [psutil.Process(running.daemon.process.pid), *children(running.daemon)]
    for process in family:
        process.suspend()
    time.sleep(7.5)  # longer than a hang, and than limits.worker_timeout
    for process in family:
        if process != worker:
            process.resume()
    running.control.status()
    worker.resume()
    assert running.wires.receive()["model"] == models[0].id
    assert set(running.control.status()["restarts"].values()) == {0}
    assert all(map(is_alive, family))


def test_signals_that_keep_interrupting_an_idle_shot_loop_are_no_hang(running):
    """The timer of `Intake` fires like this while ZeroMQ's thread reads a large frame from a slow network."""
    (loop,) = children(running.daemon, "daemon.loop")
    for _ in range(25):
        loop.send_signal(signal.SIGPROF)
        time.sleep(0.1)
        assert readiness(running.daemon) == 200


def test_a_stopped_shot_loop_and_trainer_are_replaced_and_meanwhile_the_daemon_is_not_ready(
    running, shots, models, manager
):
    running.wires.ask("q0", shots.traces[:1], source="s", seq=0)
    before = running.status("q0")
    eventually(lambda: "WATCHDOG=1" in notifications(manager))
    (loop,), (trainer,) = children(running.daemon, "daemon.loop"), children(running.daemon, "daemon.retrain")
    for process in (loop, trainer):
        process.send_signal(signal.SIGSTOP)
    for _ in range(20):
        running.wires.send("q0", shots.traces[:1], source="s")
    told = []
    eventually(lambda: told.extend(notifications(manager)) or readiness(running.daemon) == 503)
    assert running.control.status()["not_ready"] == "its shot loop makes no progress"
    eventually(lambda: told.extend(notifications(manager)) or readiness(running.daemon) == 200)
    eventually(lambda: told.extend(notifications(manager)) or "STATUS=serving" in told)
    stalled = told.index("STATUS=not ready: its shot loop makes no progress")
    assert "WATCHDOG=1" not in told[stalled : told.index("STATUS=serving", stalled)]
    eventually(lambda: "WATCHDOG=1" in notifications(manager))

    running.wires.synchronise()
    assert running.wires.ask("q0", shots.traces[:1], source="s")["model"] == models[0].id
    after = running.status("q0")
    assert after["frames"] + after["missed"] - before["frames"] - before["missed"] == 21
    eventually(lambda: running.control.status()["restarts"] == {"shot-loop": 1, "worker": 0, "trainer": 1})
    assert not is_alive(loop)
    assert "the shot loop made no progress for 6 s (it was stopped) and was killed" in running.daemon.log()


def test_a_stopped_worker_is_replaced_though_it_has_no_frame(running, shots, models):
    (worker,) = children(running.daemon, "daemon.worker")
    worker.send_signal(signal.SIGSTOP)
    eventually(lambda: running.control.status()["not_ready"] == "a model's worker makes no progress")
    eventually(lambda: not is_alive(worker))
    eventually(lambda: running.wires.ask("q0", shots.traces[:1])["model"] == models[0].id)
    assert (readiness(running.daemon), running.control.status()["restarts"]["worker"]) == (200, 1)
