"""Latency at a steady load while models are swapped, a model is fitted, and 64 channels are scraped."""

import multiprocessing
import tempfile
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

import msgpack
import numpy as np
import onnx
import psutil

import readoutd
from bench.figure import Figure
from bench.load import Frames, Load, microseconds, pooled
from readoutd.daemon.launch import Daemon, launch
from readoutd.model.file import write_model
from readoutd.model.model import Model
from readoutd.shots.shots import Shots

RATE, SHOTS = 2000, 16
SWAPS = 200
RUNS = {0.05: 1, 0.0: 5}
"""For each pause between swaps, in seconds, the runs of which the worst counts."""
CHANNELS = [f"c{number}" for number in range(64)]

Block = Callable[[], np.ndarray]
During = Callable[[Block], tuple[np.ndarray, int]]


class SwapRun(NamedTuple):
    """The latencies of one run, with and without swaps, and the number of those."""

    busy: np.ndarray
    quiet: np.ndarray
    swaps: int

    @property
    def ratio(self) -> float:
        return float(np.percentile(self.busy, 99) / np.percentile(self.quiet, 99))


def figures() -> Iterator[Figure]:
    shots = readoutd.simulate("paper", shots=25_600)
    fitted = [readoutd.train(shots[start : start + 1500], method="bank") for start in (0, 1500)]
    # More files than the daemon remembers, so that each push is checked in full.
    models = [_copy(fitted[number % 2], number) for number in range(40)]
    with tempfile.TemporaryDirectory() as folder:
        models[0].save(path := Path(folder, "model.onnx"))
        flags = [f"--model={channel}={path}" for channel in ("q0", *CHANNELS)]
        with launch("--state", Path(folder, "state"), *flags) as daemon, Load(daemon.shots, daemon.labels) as load:
            frames = Frames(shots, SHOTS)
            load.flood(Frames(shots, SHOTS, CHANNELS), 0.3)
            for pause, runs in RUNS.items():
                yield from _swaps(daemon, load, frames, models, pause, runs)
            yield _scrapes(daemon, load, frames)
            yield _fit(daemon, load, frames, shots)


def _copy(model: Model, number: int) -> Model:
    """The same weights under another id."""
    info = model.info.model_copy(update={"provenance": {"copy": number}})
    return readoutd.load_model(write_model(onnx.load_from_string(model.content), info))


def _swaps(
    daemon: Daemon, load: Load, frames: Frames, models: list[Model], pause: float, runs: int
) -> Iterator[Figure]:
    answers: list[bytes] = []

    def block() -> np.ndarray:
        times, answered = load.paced(frames, RATE, 0.25)
        answers.extend(answered)
        return times

    with _beside(_swapper, daemon.control, [model.content for model in models], pause) as during:
        results = [_swap_run(block, during) for _ in range(runs)]
    results.sort(key=lambda run: run.ratio)
    swaps, seconds = sum(run.swaps for run in results), sum(len(run.busy) for run in results) / RATE
    expected = {model.id: [model.classify(part).p1.tobytes() for part in frames.parts] for model in models}
    decoded = [msgpack.unpackb(answer) for answer in answers]
    wrong = sum(each["p1"] != expected[each["model"]][frames.part_of(each["seq"])] for each in decoded)
    pace = f"{1000 * pause:g} ms apart" if pause else "without a pause"
    disorder = np.count_nonzero(np.diff([each["seq"] for each in decoded]) != 1)
    yield Figure(
        f"{swaps} swaps {pace}, {swaps / seconds:.0f} a second, at {RATE:,} frames of {SHOTS} per second",
        f"of {len(answers):,} frames, {disorder} lost or out of order and {wrong} mislabelled",
        target="none",
        met=not wrong and not disorder,
    )
    ratios = ", ".join(f"{run.ratio:.2f}" for run in results)
    name = "p99 latency during those swaps" + (f", worst of {runs} runs ({ratios})" if runs > 1 else "")
    yield _ratio(name, results[-1].busy, results[-1].quiet, 99, 2)


def _swap_run(block: Block, during: During) -> SwapRun:
    """Alternate blocks without and with swaps, until there have been enough of both."""
    busy: list[np.ndarray] = []
    quiet, swaps = [], 0
    while swaps < SWAPS or len(busy) < 20:
        quiet.append(block())
        times, count = during(block)
        busy.append(times)
        swaps += count
    return SwapRun(np.concatenate(busy), np.concatenate(quiet), swaps)


def _scrapes(daemon: Daemon, load: Load, frames: Frames) -> Figure:
    def block() -> np.ndarray:
        return load.paced(frames, RATE, 0.25)[0]

    with _beside(_scraper, daemon.http) as during:
        times = pooled({"quiet": block, "busy": lambda: during(block)[0]}, 10)
    return _ratio(
        "median latency while 65 channels are scraped without a pause", times["busy"], times["quiet"], 50, 1.3
    )


def _fit(daemon: Daemon, load: Load, frames: Frames, shots: Shots) -> Figure:
    """The trainer is stopped and continued, so that the blocks alternate within one fit."""
    with readoutd.ShotPublisher(daemon.shots) as digitizer, readoutd.Control(daemon.control) as control:
        digitizer.send("cold", shots)
        load.receive()
        busy: list[np.ndarray] = []
        quiet = []
        while len(busy) < 10:
            status = control.status()
            if not status["channels"]["cold"]["retraining"]["fitting"]:
                control.retrain("cold", wait=False)
                time.sleep(0.3)
                continue
            trainer = psutil.Process(status["pids"]["trainer"])
            times = load.paced(frames, RATE, 0.25)[0]
            if trainer.status() == psutil.STATUS_RUNNING:
                busy.append(times)
                trainer.suspend()
                quiet.append(load.paced(frames, RATE, 0.25)[0])
                trainer.resume()
    return _ratio("median latency during a fit", np.concatenate(busy), np.concatenate(quiet), 50, 1.3)


def _ratio(name: str, busy: np.ndarray, quiet: np.ndarray, percent: int, limit: float) -> Figure:
    during, without = (float(np.percentile(times, percent)) for times in (busy, quiet))
    measured = f"{microseconds(during)}, {during / without:.2f} times"
    return Figure(
        name, measured, f"without: {microseconds(without)}", f"at most {limit} times", during <= limit * without
    )


@contextmanager
def _beside(chore: Callable[..., Iterator[None]], *arguments: object) -> Iterator[During]:
    """Yields a function that runs a block while another process repeats a chore, and says how often it was done."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_repeat, args=(theirs, chore, arguments), daemon=True)
    process.start()
    theirs.close()
    ours.recv()

    def during(block: Block) -> tuple[np.ndarray, int]:
        ours.send("start")
        times = block()
        ours.send("stop")
        return times, ours.recv()

    try:
        yield during
    finally:
        process.kill()
        process.join()


def _repeat(parent: Connection, chore: Callable[..., Iterator[None]], arguments: tuple[object, ...]) -> None:
    steps = chore(*arguments)
    parent.send(next(steps))
    while parent.recv():
        count = 0
        while not parent.poll():
            next(steps)
            count += 1
        parent.recv()
        parent.send(count)


def _swapper(address: str, models: list[bytes], pause: float) -> Iterator[None]:
    with readoutd.Control(address) as control:
        while True:
            for content in reversed(models):
                control.push("q0", content)
                time.sleep(pause)
                yield


def _scraper(address: str) -> Iterator[None]:
    while True:
        with urllib.request.urlopen(f"http://{address}/metrics") as reply:
            reply.read()
        yield
