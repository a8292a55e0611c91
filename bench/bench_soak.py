"""A billion shots on 50 channels, with drift, retraining, swaps, kills, hangs and overload all together."""

import itertools
import operator
import random
import signal
import statistics
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import readoutd
from bench.figure import Figure
from bench.lab_days import LONG_STRETCH
from bench.soak.audit import Audit
from bench.soak.chip import SAMPLES, DriftingQubit, ShotPool
from bench.soak.digitizer import ChipDigitizer
from bench.soak.operator import BusyOperator, foreign_model, models_by_phase
from bench.soak.processes import ProcessFamily
from readoutd.daemon.launch import Daemon, launch
from readoutd.daemon.settings.config_file import load_config
from readoutd.daemon.settings.memory_bound import worst_case
from readoutd.units import format_size
from readoutd.wire.limits import MIB

SHOTS, CHANNELS = 10**9, 50
BACKLOG = 32 * MIB
DESCRIPTORS, BESIDE_MODELS = 48, 17 * MIB + CHANNELS * 150_000
"""As docs/operating.md and docs/tracing.md state them."""
_FRAME_SIZES = (5000, 10_000, 1000, 10_000, 5000, 2000, 10_000)
_FAULTS = [
    ("loop", signal.SIGKILL),
    ("retrain", signal.SIGSTOP),
    ("loop", signal.SIGSTOP),
    ("worker", signal.SIGKILL),
    ("retrain", signal.SIGKILL),
    ("worker", signal.SIGSTOP),
]
# In shares of the run. The last part has no faults, so that a leak in the shot loop would show.
_FIRST_LIFE, _WHOLE_CHIP_JUMPS, _LAST_FAULT = 0.04, 0.4, 0.7
_EVERY = {"jump": 0.005, "flood": 0.03, "fault": 0.025, "sample": 0.002}


def figures(shots: int = SHOTS) -> Iterator[Figure]:
    warnings.simplefilter("ignore", readoutd.ReadoutWarning)
    with tempfile.TemporaryDirectory() as folder:
        yield from _Soak(Path(folder), shots).run()


class _Soak:
    """One run. The last channel is steady, and held on a foreign model; of the others, half follow their drift."""

    def __init__(self, folder: Path, shots: int) -> None:
        self._folder, self._goal, self._random = folder, shots, random.Random(0)
        pools = [ShotPool.simulate(seed) for seed in range(3)]
        self._qubits = [
            DriftingQubit(f"q{n}", pools[n % 3], _FRAME_SIZES[n % len(_FRAME_SIZES)], n, steady=n == CHANNELS - 1)
            for n in range(CHANNELS)
        ]
        self._drifting = self._qubits[:-1]
        self._models = {id(pool): models_by_phase(pool) for pool in pools}
        self._audit = Audit()
        self._due = dict(_EVERY)
        self._faults = itertools.cycle(_FAULTS)
        self._chip_jumped = False
        following = "".join(f"[channels.{qubit.name}]\nfollow_drift = true\n" for qubit in self._drifting[::2])
        self._config = folder / "daemon.toml"
        # The digitizer keeps both cores of a small machine busy, so a trainer at a low priority would hardly run.
        self._config.write_text(
            f'state = "state"\n[limits]\nbacklog = {BACKLOG}\n[retraining]\nbuffer = 4000\n'
            "[trainer]\nnice = 0\nprocesses = 1\n"
            f'{following}[channels.{self._qubits[-1].name}]\nretrain = "off"\n'
        )

    def run(self) -> Iterator[Figure]:
        start = time.monotonic()
        with launch("--config", self._config) as first, ChipDigitizer(first, self._qubits, self._audit) as digitizer:
            with readoutd.Control(first.control) as control:
                control.push(self._qubits[-1].name, foreign_model(self._qubits[-1].pool), hold=True)
            unaccounted, _, _, _ = self._live(first, digitizer, _FIRST_LIFE)
            with BusyOperator(first, self._drifting, self._models):
                digitizer.stream(1.05)
                first.stop(signal.SIGKILL)
            with launch("--config", self._config, "--shots", first.shots, "--labels", first.labels) as daemon:
                more, status, family, done = self._live(daemon, digitizer, 1.0)
                seconds = time.monotonic() - start
                with readoutd.Control(daemon.control) as control:
                    yield from self._events(digitizer, seconds, status, family, done)
                    yield from self._accounts(digitizer, unaccounted + more, status)
                    yield from self._labels(control)
                yield from self._resources(family, status)
                errors = (first.log() + daemon.log()).count("Traceback")
                yield Figure("internal errors in the log", f"{errors}", target="none", met=not errors)

    def _live(
        self, daemon: Daemon, digitizer: ChipDigitizer, until: float
    ) -> tuple[int, dict[str, Any], ProcessFamily, dict[str, int]]:
        """Run one daemon up to a share of the run.

        Returns the frames that it neither answered nor counted as missed, its last status, its processes, and what the
        operator did.
        """
        family = ProcessFamily(daemon)
        before, _ = self._unaccounted(daemon, digitizer)
        with BusyOperator(daemon, self._drifting, self._models) as busy:
            while (share := digitizer.shots / self._goal) < until or family.stopped:
                digitizer.stream(0.05)
                self._disturb(share, digitizer, family)
        after, status = self._unaccounted(daemon, digitizer)
        return sum(abs(after[name] - before[name]) for name in after), status, family, busy.done

    def _unaccounted(self, daemon: Daemon, digitizer: ChipDigitizer) -> tuple[dict[str, int], dict[str, Any]]:
        digitizer.settle()
        with readoutd.Control(daemon.control) as control:
            status = control.status()
        counted = {name: each["frames"] + each["missed"] for name, each in status["channels"].items()}
        return {name: sent - counted[name] for name, sent in digitizer.sent.items()}, status

    def _disturb(self, share: float, digitizer: ChipDigitizer, family: ProcessFamily) -> None:
        if self._is_due("jump", share):
            self._random.choice(self._drifting).jump(self._random.uniform(-3.1, 3.1))
        if share > _WHOLE_CHIP_JUMPS and not self._chip_jumped:
            self._chip_jumped = True
            for qubit in self._drifting:
                qubit.jump(1.0)
        if self._is_due("flood", share):
            digitizer.flood(4 * BACKLOG)
        if not family.stopped and share < _LAST_FAULT and self._is_due("fault", share):
            family.strike(*next(self._faults))
        if self._is_due("sample", share):
            family.sample(share)

    def _is_due(self, event: str, share: float) -> bool:
        if due := share >= self._due[event]:
            self._due[event] = share + _EVERY[event]
        return due

    def _events(
        self,
        digitizer: ChipDigitizer,
        seconds: float,
        status: dict[str, Any],
        family: ProcessFamily,
        done: dict[str, int],
    ) -> Iterator[Figure]:
        rounds = [each["retraining"]["outcomes"] for each in status["channels"].values()]
        fits, promoted = sum(sum(each.values()) for each in rounds), sum(each["promoted"] for each in rounds)
        yield Figure(f"{digitizer.shots:,} shots in {seconds:.0f} s", _listed(self._audit.shots))
        yield Figure("after the main process was killed", f"{fits} fits, {promoted} promoted; {_listed(done)}")
        lost = sum(status["restarts"].values())
        yield Figure(
            "children replaced",
            _listed(status["restarts"]),
            _listed(family.faults),
            "one for each signal",
            lost == family.faults.total(),
        )
        longest = {role: max(times) for role, times in family.hangs.items()}
        yield Figure(
            "longest life after SIGSTOP",
            ", ".join(f"{role} {time:.1f} s" for role, time in longest.items()),
            target="under 10 s",
            met=max(longest.values()) < 10,
        )

    def _accounts(self, digitizer: ChipDigitizer, unaccounted: int, status: dict[str, Any]) -> Iterator[Figure]:
        sent, reader = digitizer.sent.total(), digitizer.reader
        missed = sum(each["missed"] for each in status["channels"].values())
        yield Figure(
            "frames neither answered nor counted as missed, by `status`",
            f"{unaccounted}",
            f"{missed:,} missed",
            "none",
            not unaccounted,
        )
        yield Figure(
            "the same, by the reader",
            f"{sent - self._audit.frames - reader.missed}",
            f"{sent:,} sent, {self._audit.frames:,} answered, {reader.missed:,} missed",
            "none",
            sent == self._audit.frames + reader.missed and not reader.repeated + reader.out_of_order,
        )

    def _labels(self, control: readoutd.Control) -> Iterator[Figure]:
        audit, again = self._audit, self._audit.relabel(control)
        yield Figure(
            "models named by answers that cannot be pulled at the end",
            f"{again.not_stored}",
            f"of {again.models:,}",
            "none",
            not again.not_stored,
        )
        yield Figure(
            "sampled labels that the named model does not give again",
            f"{again.differing}",
            f"of {again.shots:,}, {again.corrected_shots:,} with a correction",
            "none",
            not again.differing,
        )
        yield Figure(
            f"stretches of over {LONG_STRETCH:,} shots, wrong and not suspect",
            "; ".join([f"{len(audit.unmarked_stretches)}", *audit.unmarked_stretches[:5]]),
            f"wrong frames had {audit.wrong[True]:,} suspect shots, and {audit.wrong[False]:,} others",
            "none",
            not audit.unmarked_stretches,
        )
        reference = statistics.mean(qubit.pool.error for qubit in self._qubits)
        yield Figure(
            "errors among the labels that were not suspect",
            f"{audit.trusted_errors / audit.shots['ok']:.4f}",
            f"{reference:.4f} by a linear discriminant, without drift",
        )

    def _resources(self, family: ProcessFamily, status: dict[str, Any]) -> Iterator[Figure]:
        samples, config = family.samples, load_config(self._config)
        peak = max(each.memory.total() for each in samples)
        bound = worst_case(config, channels=CHANNELS, clients=2, workers=2, shot_bytes=4 * SAMPLES).total
        yield Figure(
            "all processes' memory at its peak",
            format_size(peak),
            f"the formula gives {format_size(bound)}",
            "within it",
            peak <= bound,
        )
        for role, begin, end in (("supervisor", 0.5, 0.6), ("loop", 0.75, 0.85)):
            before = statistics.median(each.memory[role] for each in samples if begin < each.share < end)
            after = statistics.median(each.memory[role] for each in samples if each.share > 0.9)
            yield Figure(
                f"the {role}'s memory in the last tenth",
                format_size(after),
                f"{format_size(before)} at {begin:.0%} to {end:.0%}",
                "within 5%",
                after <= 1.05 * before,
            )
        # Connections: the sender, the reader, the operator's control client and its scrape.
        allowed = [DESCRIPTORS + 2 * (each.children + 4) for each in samples]
        most = [max(each.descriptors.values()) for each in samples]
        yield Figure(
            "most descriptors of any process",
            f"{max(most)}; {most[-1]} at the end",
            f"the manual allows {min(allowed)} to {max(allowed)}",
            "within it",
            all(map(operator.le, most, allowed)),
        )
        sizes = {file: file.stat().st_size for file in (self._folder / "state").rglob("*") if file.is_file()}
        models = [size for file, size in sizes.items() if file.parent.name in ("models", "descriptions")]
        rest, store = sum(sizes.values()) - sum(models), status["store"]
        yield Figure(
            "the state folder",
            f"{format_size(sum(models))} in {store['models']:,} models, and {format_size(rest)} beside them",
            f"limits.store {format_size(store['limit'])}, and {format_size(BESIDE_MODELS)}",
            "within them, and as `status` says",
            sum(models) == store["size"] <= store["limit"] and rest <= BESIDE_MODELS,
        )


def _listed(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in sorted(counts.items()))
