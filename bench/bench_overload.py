"""Twice the load that the daemon can sustain, beside a quiet channel."""

import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import msgpack
import numpy as np
import psutil

import readoutd
from bench.figure import Figure
from bench.load import Frames, Load, microseconds
from readoutd.daemon.launch import Daemon, launch
from readoutd.shots.shots import Shots
from readoutd.units import format_size
from readoutd.wire.limits import MIB

BACKLOG = 64 * MIB


def figures() -> Iterator[Figure]:
    shots = readoutd.simulate("paper", shots=12_000)
    with tempfile.TemporaryDirectory() as folder:
        (config := Path(folder, "daemon.toml")).write_text(f"[limits]\nbacklog = {BACKLOG}\n")
        with launch("--config", config) as daemon:
            yield from _overload(daemon, shots)


def _overload(daemon: Daemon, shots: Shots) -> Iterator[Figure]:
    """A dear model on short traces, so that the daemon is the limit and not the sender."""
    short = Shots(shots.traces[:, ::20], shots.prepared)
    model = readoutd.train(short[:3000], method="rbf-svm")
    flood, quiet = Frames(short, 256, ["flood"]), Frames(short, 1, ["quiet"])
    with Load(daemon.shots, daemon.labels) as load, readoutd.Control(daemon.control) as control:
        control.push("flood", model), control.push("quiet", model)
        rate = load.flood(flood, 0.5)
        before, memory = load.paced(flood, rate / 4, 0.5)[0], _memory(daemon)
        seconds = 1.5 * BACKLOG / flood.bytes / rate
        with (
            Load(daemon.shots, daemon.labels, b"labels/quiet/") as other,
            Load(daemon.shots, daemon.labels, b"labels/flood/") as own,
        ):
            waits, answers, peak = _flood_beside(own, flood, 2 * rate, seconds, other, quiet, daemon)
        with Load(daemon.shots, daemon.labels) as load_after:
            after = load_after.paced(flood, rate / 4, 0.5)[0]
        counted = control.status()["channels"]["flood"]
    statuses = Counter(msgpack.unpackb(answer)["status"] for answer in answers)
    yield Figure(
        f"twice the sustainable {rate:,.0f} frames per second, for {seconds:.1f} s",
        f"{statuses['shed']:,} shed; counted: {counted['shed']:,} shed, {counted['missed']} lost",
        target="every frame answered and counted",
        met=statuses["shed"] == counted["shed"] > 0 and not counted["missed"],
    )
    limit = f"limits.backlog {format_size(BACKLOG)}"
    yield Figure(
        "the shot loop's memory grew by",
        format_size(peak - memory),
        limit,
        "within 10% of it",
        peak - memory <= 1.1 * BACKLOG,
    )
    yield Figure("median round trip of a quiet channel meanwhile", microseconds(float(np.median(waits))))
    recovered, earlier = float(np.median(after)), float(np.median(before))
    yield Figure(
        "median latency afterwards",
        microseconds(recovered),
        f"before {microseconds(earlier)}",
        "within 2 times",
        recovered <= 2 * earlier,
    )


def _flood_beside(
    load: Load, flood: Frames, rate: float, seconds: float, other: Load, quiet: Frames, daemon: Daemon
) -> tuple[list[float], list[bytes], int]:
    """The quiet channel's round trips, the flood's answers, and the shot loop's largest memory."""
    waits, peak = [], 0
    with ThreadPoolExecutor(1) as pool:
        flooding = pool.submit(load.paced, flood, rate, seconds)
        while not flooding.done():
            waits += other.round_trips(quiet, 1e-6)
            peak = max(peak, _memory(daemon))
            time.sleep(0.05)
    return waits, flooding.result()[1], peak


def _memory(daemon: Daemon) -> int:
    """The resident bytes of the shot loop."""
    supervisor = psutil.Process(daemon.process.pid)
    loop = next(child for child in supervisor.children() if "readoutd.daemon.loop" in child.cmdline())
    return loop.memory_info().rss
