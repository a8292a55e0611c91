"""The daemon from socket to socket, beside a bare relay and a lab's script. Writes build/latency.png."""

import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import msgpack
import numpy as np
from matplotlib.figure import Figure as Plot

import readoutd
from bench.baselines import fit_pca_svc
from bench.figure import Figure
from bench.load import Frames, Load, alternating, microseconds, pooled, processor_time
from bench.relay import lab_script, relay, running
from readoutd.daemon.launch import Daemon, launch
from readoutd.shots.shots import Shots

CHANNELS = [f"c{number}" for number in range(64)]
PLOT = Path("build/latency.png")
RATES = {1: (1000, 5000, 10_000, 20_000, 40_000, 80_000), 256: (200, 500, 1000, 2000, 4000, 8000)}
"""Offered frames per second, by the shots in a frame."""
TARGETS = {
    "median round trip, frames of 1": ("at most", 1.05),
    "p99 round trip, frames of 1": ("at most", 1.1),
    "shots per second, frames of 1": ("at least", 1.2),
    "processor time, frames of 1": ("at most", 0.75),
    "shots per second, frames of 256": ("at least", 1.0),
}
"""Against the relay, over TCP."""


class Server:
    """One server's load, with its own frames of each size, on a stream each."""

    def __init__(self, stack: ExitStack, shots_address: str, labels_address: str, pid: int, shots: Shots) -> None:
        self.load, self.pid = stack.enter_context(Load(shots_address, labels_address)), pid
        self.frames = {size: Frames(shots, size) for size in RATES}


def figures() -> Iterator[Figure]:
    shots = readoutd.simulate("paper", shots=25_600)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (model := readoutd.train(shots)).save(path := folder / "model.onnx")
        (folder / "python.toml").write_text("compiled_loop = false")

        def start(*flags: object) -> tuple[Daemon, Server]:
            daemon = stack.enter_context(launch(f"--model=q0={path}", *flags))
            return daemon, Server(stack, daemon.shots, daemon.labels, daemon.process.pid, shots)

        def beside(server: Callable[..., None], *arguments: object) -> Server:
            return Server(stack, *stack.enter_context(running(server, *arguments)), shots)

        daemon, ours = start(*(f"--model={channel}={path}" for channel in CHANNELS))
        sizes = {}
        for frames in ours.frames.values():
            for _ in range(3):  # the first is Python's
                answer = msgpack.unpackb(packed := ours.load.exchange(frames))
                if answer["labels"] != model.classify(frames.parts[frames.part_of(answer["seq"])]).labels.tobytes():
                    raise RuntimeError("the daemon's labels are not those of classify")
            sizes[frames.bytes] = len(packed)
        bare, python = beside(relay, sizes), start("--config", folder / "python.toml")[1]
        options = {"`--busy-poll 500us`": start("--busy-poll", "500us")[1], "`--cpus 0`": start("--cpus", "0")[1]}
        ipc = [f"ipc://{folder}/{number}" for number in range(4)]
        over_ipc = {"daemon": start("--shots", ipc[0], "--labels", ipc[1])[1], "relay": beside(relay, sizes, ipc[2:])}
        lab = beside(lab_script, fit_pca_svc(shots))

        over_tcp = {"daemon": ours, "relay": bare, "the Python path": python}
        yield from _round_trips(over_tcp, 1, "TCP", rounds=150)
        yield from _round_trips({"relay": bare} | options, 1, "TCP", rounds=40)
        yield from _round_trips(over_ipc, 1, "ipc", rounds=80)
        for transport, servers in (("TCP", over_tcp), ("ipc", over_ipc)):
            yield from _round_trips(servers, 256, transport, rounds=25)
            for size in RATES:
                yield from _throughput(servers, size, transport)
        yield _against_script(ours, lab)
        yield from _many_channels(ours, shots)
        with readoutd.Control(daemon.control) as control:
            status = control.status()
        channels = status["channels"].values()
        if any(each["statuses"]["ok"] != each["frames"] or not each["checked"] for each in channels):
            raise RuntimeError("the daemon did not check and label every frame, so its rates mean nothing")
        share = status["shot_loop"]["compiled_answers"] / sum(each["frames"] for each in channels)
        yield Figure("answers that the compiled loop gave", f"{share:.2%}")
        yield from _offered_rates(ours, bare)
        yield _idle(daemon)


def _against_relay(what: str, name: str, ratio: float, measured: str, baseline: str, judged: bool) -> Figure:
    """``what`` is a key of `TARGETS` if it has one, which counts where it is ``judged``."""
    way, bound = TARGETS.get(what, ("", 0)) if judged else ("", 0)
    met = None if not way else ratio <= bound if way == "at most" else ratio >= bound
    target = f"{way} {bound} times" if way else "report"
    return Figure(f"{what}, {name}", f"{measured}, {ratio:.2f} times", f"relay {baseline}", target, met)


def _round_trips(servers: dict[str, Server], size: int, transport: str, rounds: int) -> Iterator[Figure]:
    times = pooled(
        {name: partial(each.load.round_trips, each.frames[size], 0.04) for name, each in servers.items()}, rounds
    )
    for name in [name for name in servers if name != "relay"]:
        for what, percent in (("median", 50), ("p99", 99)):
            time_, base = (float(np.percentile(times[each], percent)) for each in (name, "relay"))
            figure, judged = f"{what} round trip, frames of {size}", (name, transport) == ("daemon", "TCP")
            yield _against_relay(
                figure, f"{name}, {transport}", time_ / base, *map(microseconds, (time_, base)), judged
            )


def _throughput(servers: dict[str, Server], size: int, transport: str) -> Iterator[Figure]:
    """The rate of a flood, and the processor time of all the server's processes and threads."""
    before = {name: (processor_time(each.pid), each.frames[size].sent) for name, each in servers.items()}
    rates = alternating({name: partial(each.load.flood, each.frames[size], 0.1) for name, each in servers.items()}, 40)
    costs = {
        name: 1e6 * (processor_time(each.pid) - before[name][0]) / (each.frames[size].sent - before[name][1])
        for name, each in servers.items()
    }
    for name in [name for name in servers if name != "relay"]:
        where, judged = f"{name}, {transport}", (name, transport) == ("daemon", "TCP")
        shown = (f"{size * rates[name]:,.0f}", f"{size * rates['relay']:,.0f}")
        yield _against_relay(f"shots per second, frames of {size}", where, rates[name] / rates["relay"], *shown, judged)
        shown = (f"{costs[name]:.1f} µs", f"{costs['relay']:.1f} µs")
        yield _against_relay(f"processor time, frames of {size}", where, costs[name] / costs["relay"], *shown, judged)


def _against_script(ours: Server, lab: Server) -> Figure:
    servers = {"daemon": ours, "lab": lab}
    rates = alternating({name: partial(each.load.flood, each.frames[256], 0.1) for name, each in servers.items()}, 3)
    return Figure(
        "shots per second against a lab's script, frames of 256",
        f"{rates['daemon'] / rates['lab']:.0f} times",
        f"pyzmq, msgpack and the stock PCA + SVC graph: {256 * rates['lab']:,.0f}",
        "at least 20 times",
        rates["daemon"] >= 20 * rates["lab"],
    )


def _many_channels(ours: Server, shots: Shots) -> Iterator[Figure]:
    for size in RATES:
        frames = {"one": ours.frames[size], "many": Frames(shots, size, CHANNELS)}
        for each in frames.values():
            ours.load.flood(each, 0.2)
        rates = alternating({name: partial(ours.load.flood, each, 0.1) for name, each in frames.items()}, 60)
        yield Figure(
            f"shots per second over 64 channels, frames of {size}",
            f"{size * rates['many']:,.0f}, {rates['many'] / rates['one']:.2f} of it",
            f"one channel {size * rates['one']:,.0f}",
            "at least 0.9",
            rates["many"] >= 0.9 * rates["one"],
        )
        times = pooled({name: partial(ours.load.round_trips, each, 0.04) for name, each in frames.items()}, 15)
        many, one = (float(np.median(times[name])) for name in ("many", "one"))
        yield Figure(
            f"median round trip over 64 channels, frames of {size}",
            f"{microseconds(many)}, {many / one:.2f} times",
            f"one channel {microseconds(one)}",
            "within 20%",
            many <= 1.2 * one,
        )


def _offered_rates(ours: Server, bare: Server) -> Iterator[Figure]:
    """Latency from each frame's intended send time."""
    plot = Plot(figsize=(10, 4), layout="constrained")
    for axes, (size, rates) in zip(plot.subplots(1, 2, sharey=True), RATES.items(), strict=True):
        servers, curves = {"readoutd": ours, "bare relay": bare}, []
        for rate in rates:
            blocks = {name: partial(_paced, each, size, rate) for name, each in servers.items()}
            curves.append({name: np.percentile(times, (50, 99)) for name, times in pooled(blocks, 3).items()})
            shown = {name: " and ".join(map(microseconds, pair)) for name, pair in curves[-1].items()}
            name = f"median and p99 latency at {rate:,} frames of {size} per second"
            yield Figure(name, shown["readoutd"], f"relay {shown['bare relay']}")
        for name, colour in zip(servers, ("C0", "grey"), strict=True):
            for column, (what, line) in enumerate((("median", "o-"), ("p99", "o:"))):
                values = [1e6 * each[name][column] for each in curves]
                axes.loglog(rates, values, line, color=colour, label=f"{name}, {what}")
        axes.set(title=f"{size}-shot frames", xlabel="offered frames per second")
        axes.set_xticks(rates, [f"{rate:,}" for rate in rates])
        axes.set_xticks([], minor=True)
        axes.grid(alpha=0.3)
    plot.axes[0].set_ylabel("latency from the intended send time (µs)")
    plot.axes[0].legend()
    PLOT.parent.mkdir(exist_ok=True)
    plot.savefig(PLOT, dpi=110)


def _paced(server: Server, size: int, rate: int) -> np.ndarray:
    return server.load.paced(server.frames[size], rate, 0.15)[0]


def _idle(daemon: Daemon, seconds: float = 3.0) -> Figure:
    time.sleep(0.6)  # the last report
    before = processor_time(daemon.process.pid)
    time.sleep(seconds)
    share = (processor_time(daemon.process.pid) - before) / seconds
    return Figure(
        "processor time of an idle daemon, 65 channels", f"{share:.1%} of a core", "", "under 1%", share < 0.01
    )
