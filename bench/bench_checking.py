"""The check of a model against unlabelled shots, on every shipped device and measured set. Writes build/checking.md."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from bench.drifting import STEADY, DriftingQubit, ReceiverChange, every_qubit
from bench.figure import Figure
from readoutd.labels import STATE_MASK
from readoutd.model.check.monitor import ShotMonitor
from readoutd.shots.shots import Shots

COST, POPULATIONS = 0.03, (0.0, 0.1, 0.5, 0.9, 1.0)
SIMULATED_SHOTS, MEASURED_BATCHES = 6_000_000, 1000
"""For false alarms, on each qubit."""
TABLE = Path("build/checking.md")
KINDS: dict[str, tuple[str, Callable[[float], ReceiverChange]]] = {
    "phase +": ("phase", lambda size: ReceiverChange(degrees=150 * size)),
    "phase −": ("phase", lambda size: ReceiverChange(degrees=-150 * size)),
    "gain +": ("gain", lambda size: ReceiverChange(gain=3**size)),
    "gain −": ("gain", lambda size: ReceiverChange(gain=3**-size)),
    "offset I": ("offset", lambda size: ReceiverChange(offset=4 * size)),
    "offset Q": ("offset", lambda size: ReceiverChange(offset=-4j * size)),
    "noise": ("noise", lambda size: ReceiverChange(noise=6 * size)),
    "delay": ("other", lambda size: ReceiverChange(delay=25 * size)),
}
"""Each kind of change, with its cause and the change of each size from 0 to 1."""


@dataclass
class Results:
    """One qubit's measurements. ``delays`` has the shots to the alarm, by kind and population; None without one."""

    name: str
    is_measured: bool
    delays: dict[tuple[str, float], int | None] = field(default_factory=dict)
    causes: dict[tuple[str, float], bool] = field(default_factory=dict)
    clearing: list[int] = field(default_factory=list)
    gross: list[bool] = field(default_factory=list)
    alarms: int = 0
    batches: int = 0
    following: float | None = None
    unfollowed: float | None = None
    following_suspect: float = 0.0
    steady: float = 0.0


def feed(monitor: ShotMonitor, shots: Shots) -> bool:
    """Check one frame, and return whether it is suspect."""
    data = shots.traces.view(np.uint8).ravel().data
    return monitor.add(data, shots.traces.dtype.name, len(shots), shots.phase) is not None


def change_that_costs(qubit: DriftingQubit, kind: Callable[[float], ReceiverChange]) -> ReceiverChange | None:
    """The smallest change of a kind that costs `COST`, or None if none does."""
    wanted = qubit.fidelity(STEADY) - COST
    high = next((size for size in 2.0 ** np.arange(-6, 1) if qubit.fidelity(kind(size), 4000) < wanted - 0.01), None)
    if high is None:
        return None
    low = 0.0
    for _ in range(7):
        middle = (low + high) / 2
        low, high = (low, middle) if qubit.fidelity(kind(middle)) <= wanted else (middle, high)
    return kind(high)


def detection(qubit: DriftingQubit, results: Results, random: np.random.Generator) -> None:
    """Send 2,000 steady shots, 3,000 changed ones and steady ones again, all in frames of 100."""

    def frames(count: int, population: float, change: ReceiverChange) -> Iterator[Shots]:
        for which in qubit.choose(count, population, random, fresh=True).reshape(-1, 100):
            yield qubit.record(which, change, random)

    for name, (cause, kind) in KINDS.items():
        impossible = (cause == "phase" and qubit.turned is None) or (name == "delay" and qubit.direct.samples == 1)
        if impossible or (change := change_that_costs(qubit, kind)) is None:
            continue
        for population in POPULATIONS:
            monitor = qubit.model._monitor()
            for frame in frames(2000, population, STEADY):
                feed(monitor, frame)
            alarms = [feed(monitor, frame) for frame in frames(3000, population, change)]
            results.delays[name, population] = 100 * (alarms.index(True) + 1) if any(alarms) else None
            if monitor.fault:
                results.causes[name, population] = monitor.fault.cause == cause
                alarms = [True, *(feed(monitor, frame) for frame in frames(6000, population, STEADY))]
                results.clearing.append(100 * (len(alarms) - 1 - alarms[::-1].index(True)))
    for population in POPULATIONS:
        for change in (lambda x: 0 * x, lambda x: 1000 * x, lambda x: x / 1000):
            monitor, (steady, frame) = qubit.model._monitor(), frames(200, population, STEADY)
            feed(monitor, steady)
            results.gross.append(feed(monitor, Shots(change(frame.traces), phase=frame.phase)))


def false_alarms(qubit: DriftingQubit, results: Results, random: np.random.Generator) -> None:
    """Send batches of 1,000 in frames of 250, at populations that jump about or stay at an end for long."""
    monitor = qubit.model._monitor()
    pool = qubit.record(np.arange(len(qubit.states)), STEADY, random)
    results.batches = MEASURED_BATCHES if qubit.is_measured else SIMULATED_SHOTS // 1000
    for batch in range(results.batches):
        population = (random.random(), 0.0, random.choice(POPULATIONS), 1.0)[batch // 25 % 4]
        frames = qubit.choose(1000, population, random, fresh=True).reshape(4, -1)
        results.alarms += sum(feed(monitor, pool[which]) for which in frames) > 0


def following(qubit: DriftingQubit, results: Results, random: np.random.Generator) -> None:
    """Send 300 frames of a Rabi oscillation: steady, and as the phase creeps and the gain swings."""
    size, progress = 500 if qubit.is_measured else 200, np.arange(300) / 299
    frames = [qubit.choose(size, np.sin(7 * np.pi * each) ** 2, random) for each in progress]
    can_turn = qubit.model.info.description.paired
    creep = [ReceiverChange(90 * each * can_turn, 1 + 0.15 * np.sin(2 * np.pi * each)) for each in progress]

    def right(changes: list[ReceiverChange], follow: bool) -> tuple[float, float]:
        monitor, noise, good, suspect = qubit.model._monitor(follow), np.random.default_rng(1), [], []
        for which, change in zip(frames, changes, strict=True):
            suspect.append(feed(monitor, shots := qubit.record(which, change, noise)))
            labels = qubit.model.classify(shots, correction=monitor.correction).labels
            good.append(np.mean(labels & STATE_MASK == shots.prepared))
        return float(np.mean(good)), float(np.mean(suspect))

    steady = right([STEADY] * len(frames), False)[0]
    results.steady = steady - right([STEADY] * len(frames), True)[0]
    followed, results.following_suspect = right(creep, True)
    results.following, results.unfollowed = steady - followed, steady - right(creep, False)[0]


def measure(make: Callable[[], DriftingQubit]) -> Results:
    qubit = make()
    results = Results(qubit.name, qubit.is_measured)
    for part in (detection, false_alarms, following):
        part(qubit, results, np.random.default_rng(0))
    return results


def row(results: Results) -> str:
    late = {case: shots for case, shots in results.delays.items() if shots is None or shots > 1000}
    cells = (
        results.name,
        f"{len(results.delays) - len(late)} of {len(results.delays)}",
        "; ".join(f"{kind} at {population:g}: {shots or 'never'}" for (kind, population), shots in late.items()),
        "; ".join(f"{kind} at {population:g}" for (kind, population), right in results.causes.items() if not right),
        max(results.clearing, default=0),
        f"{sum(results.gross)} of {len(results.gross)}",
        f"{results.alarms} in {results.batches:,}",
        *(f"{loss or 0:.4f}" for loss in (results.unfollowed, results.following, results.steady)),
        f"{results.following_suspect:.1%}",
    )
    return f"| {' | '.join(map(str, cells))} |"


def summary(kind: str, group: list[Results], follows_within: float, alarms_per_batch: float) -> Iterator[Figure]:
    delays = [shots for each in group for shots in each.delays.values()]
    in_time = sum(shots is not None and shots <= 1000 for shots in delays)
    never = f"{delays.count(None)} never in 3,000"
    yield Figure(
        f"{kind}: changes that cost {COST} flagged within 1,000 shots",
        f"{in_time} of {len(delays)}; {never}",
        target="all",
        met=in_time == len(delays),
    )
    balanced = [right for each in group for (_, population), right in each.causes.items() if 0 < population < 1]
    single = [right for each in group for (_, population), right in each.causes.items() if population in (0, 1)]
    named = f"{sum(balanced)} of {len(balanced)}; with one state {sum(single)} of {len(single)}"
    yield Figure(f"{kind}: the right cause named", named)
    gross = [seen for each in group for seen in each.gross]
    yield Figure(
        f"{kind}: a dead line or another unit, in its first 100", f"{sum(gross)} of {len(gross)}", "", "all", all(gross)
    )
    alarms, batches = sum(each.alarms for each in group), sum(each.batches for each in group)
    allowed = alarms_per_batch * batches
    yield Figure(
        f"{kind}: false alarms", f"{alarms} in {batches:,} batches of 1,000", "", f"{allowed:g}", alarms <= allowed
    )
    slowest = max(shots for each in group for shots in each.clearing)
    yield Figure(f"{kind}: shots until it clears, at most", f"{slowest:,}", "", "5,000", slowest <= 5000)
    for name, losses, target in (
        ("loss while following 90° and 15%", {each.name: each.following or 0 for each in group}, follows_within),
        ("loss by following where nothing drifts", {each.name: each.steady for each in group}, 0.0003),
    ):
        worst = max(losses, key=losses.__getitem__)
        within = f"{sum(loss <= target for loss in losses.values())} of {len(losses)} within"
        yield Figure(
            f"{kind}: {name}",
            f"at most {losses[worst]:.4f} ({worst}); {within}",
            "",
            f"{target}",
            losses[worst] <= target,
        )


def figures() -> Iterator[Figure]:
    TABLE.parent.mkdir(exist_ok=True)
    groups: dict[bool, list[Results]] = {False: [], True: []}
    with TABLE.open("w", encoding="utf-8") as table, get_context("spawn").Pool() as pool:
        heads = ["Qubit", "In time", "Late", "Other cause", "Clears", "Gross", "False alarms"]
        heads += ["Fixed", "Following", "No drift", "Suspect"]
        print(f"| {' | '.join(heads)} |\n{'| --- ' * len(heads)}|", file=table)
        for results in pool.imap(measure, every_qubit()):
            print(row(results), file=table, flush=True)
            groups[results.is_measured].append(results)
    yield from summary("simulated", groups[False], 0.001, 0)
    if groups[True]:
        yield from summary("measured", groups[True], 0.003, 0.001)
