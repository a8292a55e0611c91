"""``details`` and `readoutd.populations` against the simulator's truth."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

import readoutd
from bench.figure import Figure, seconds_per_call
from bench.reliability import calibration_error
from readoutd.labels import STATE_MASK, Z95
from readoutd.sim.device import Device, load_device

CALIBRATION_SHOTS, POOL_SHOTS = 8_000, 300_000
EXCITED = np.array([0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 1])
SHORT, LONG = (1_000, 100), (20_000, 6)  # the shots in an experiment, and the experiments for each calibration


@dataclass(frozen=True)
class Case:
    """A simulated qubit. Those that break the bank's assumptions have no target."""

    device: str
    thermal: float | None = None
    slices: int | None = None
    calibrations: int = 16
    has_targets: bool = True

    def __str__(self) -> str:
        thermal = f", {self.thermal:.0%} thermal" if self.thermal else ""
        return f"`{self.device}`{thermal}{f', {self.slices} slices' if self.slices else ''}"

    def shots(self, count: int, seed: int) -> readoutd.SimulatedShots:
        device = load_device(self.device)
        if self.thermal:  # the pi pulse exchanges the thermal populations
            device = with_qubit(device, preparation_error=(self.thermal,) * device.states)
        shots = readoutd.simulate(device, count, seed)
        if not self.slices:
            return shots
        whole = shots.traces[:, : shots.samples - shots.samples % self.slices]
        return replace(shots, traces=whole.reshape(count, self.slices, -1, 2).mean(axis=2), sample_period=None)


CASES = (
    *(Case("paper"), Case("paper", thermal=0.1), Case("paper", slices=16), Case("fast"), Case("bright")),
    *(Case("qutrit"), Case("slow"), Case("integrated", calibrations=32), Case("integrated", 0.1, calibrations=32)),
    *(Case(name, calibrations=4, has_targets=False) for name in ("kerr", "jumpy", "compressing", "wandering", "harsh")),
)


def with_qubit(device: Device, **changes: object) -> Device:
    return device.model_copy(update={"qubits": [device.qubit.model_copy(update=changes)]})


def experiments(start: np.ndarray, states: int, size: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """Indices ``[shots, experiments, populations]`` of shots whose starting states are drawn at random."""
    others = rng.choice([0, 2][: states - 1], (*size, len(EXCITED)))
    wanted = np.where(rng.random(others.shape) < EXCITED, 1, others)
    counts = np.bincount(start)
    return np.argsort(start, kind="stable")[(np.cumsum(counts) - counts)[wanted] + rng.integers(counts[wanted])]


def estimated(result: readoutd.Classification, drawn: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The population of |1⟩ in each experiment, and whether its 95% interval holds the truth."""
    assert result.p_start is not None
    assert result.outlier is not None
    some = replace(result, p_start=result.p_start[drawn], outlier=result.outlier[drawn])
    with warnings.catch_warnings(action="ignore", category=readoutd.ReadoutWarning):
        found = readoutd.populations(some, axis=0)
    return found.values[..., 1], np.abs(found.values[..., 1] - EXCITED) <= Z95 * found.errors[..., 1]


def counted(model: readoutd.Model, labels: np.ndarray) -> np.ndarray:
    """The population of |1⟩ from counting labels and inverting the held-out confusion matrix."""
    states = model.info.states
    shares = np.stack([np.mean(labels & STATE_MASK == state, axis=0) for state in range(states)], axis=-1)
    confusion = model.info.confusion.assigned[:states, :states]
    return (shares @ np.linalg.inv(confusion / confusion.sum(axis=1, keepdims=True)))[..., 1]


def figures_of(case: Case) -> Iterator[Figure]:
    pool, rng = case.shots(POOL_SHOTS, 1000), np.random.default_rng(0)
    start, rows, errors = pool.start_state, [], []
    for seed in range(case.calibrations):
        model = readoutd.train(case.shots(CALIBRATION_SHOTS, seed), "bank")
        result = model.classify(pool, details=True)
        assert result.p_start is not None
        ending = None if result.p_end is None else calibration_error(result.p_end[:, 1], start, pool.end_state == 1)
        errors.append((calibration_error(result.p_start[:, 1], start), ending, calibration_error(result.p1, start)))
        drawn = experiments(start, model.info.states, SHORT, rng)
        long_covered = estimated(result, experiments(start, model.info.states, LONG, rng))[1].mean(axis=0)
        truly = np.mean(start[drawn] == 1, axis=0)
        short = *estimated(result, drawn), counted(model, result.labels[drawn]), truly
        rows.append((*short, np.broadcast_to(long_covered, truly.shape)))
    ours, covered, theirs, truly, long_covered = np.moveaxis(np.array(rows, float), 1, 0)

    def figure(name: str, measured: str, baseline: str, target: str, met: bool) -> Figure:
        return Figure(f"{case}: {name}", measured, baseline, *((target, met) if case.has_targets else ()))

    at_start, at_end, of_p1 = np.mean(np.array(errors, float), axis=0)
    measured = f"{at_start:.4f}, {'none' if np.isnan(at_end) else f'{at_end:.4f}'}"
    is_met = np.nanmax([at_start, at_end]) <= 0.005
    yield figure("calibration error of `p_start`, `p_end`", measured, f"`p1` {of_p1:.4f}", "0.005", is_met)

    by_calibration = (ours - truly).mean(axis=1)
    worst = np.abs(by_calibration.mean(axis=0)).argmax()
    bias, error = by_calibration[:, worst].mean(), by_calibration[:, worst].std(ddof=1) / np.sqrt(len(ours))
    baseline = f"counting {np.abs((theirs - truly).mean(axis=(0, 1))).max():.4f}"
    measured = f"{bias:+.4f} ± {error:.4f} at {EXCITED[worst]:g}"
    yield figure("largest bias", measured, baseline, "under 0.002", abs(bias) < 0.002)

    inside = [each[..., 1:-1].mean() for each in (covered, long_covered)]
    edges = f"{covered[..., [0, -1]].mean():.1%} at 0 and 1"
    is_met = all(0.93 <= each <= 0.97 for each in inside)
    yield figure("coverage, 1,000 and 20,000 shots", f"{inside[0]:.1%}, {inside[1]:.1%}", edges, "93% to 97%", is_met)

    fixed = ours.var(axis=1).mean(axis=0) / theirs.var(axis=1).mean(axis=0)
    overall = ours.var(axis=(0, 1)) / theirs.var(axis=(0, 1))
    measured = f"{fixed.max():.3f} at most; {fixed[1]:.2f} at 0.02, {fixed[4]:.2f} at 0.5, {fixed[-2]:.2f} at 0.98"
    baseline = f"{overall.max():.3f} at most over calibrations too"
    yield figure("variance against counting", measured, baseline, "at most 1", fixed.max() <= 1)


def outlier_figures() -> Iterator[Figure]:
    fresh = readoutd.simulate("qutrit", 150_000, 1000)
    for leakage in (0, 0.02):
        shots = readoutd.simulate(with_qubit(load_device("qutrit"), leakage=leakage), 12_000, 0)
        outlier = readoutd.train(shots[shots.prepared < 2], "bank").classify(fresh, details=True).outlier
        assert outlier is not None
        found, false = outlier[fresh.start_state == 2].mean(), outlier[fresh.start_state < 2].mean()
        name = "`outlier` for a two-state model of `qutrit`" + (", calibrated with 2% leakage" if leakage else "")
        yield Figure(name, f"{found:.1%} found, {false:.2%} false", "", "80%, 0.5%", found >= 0.8 and false <= 0.005)


def cost_figures() -> Iterator[Figure]:
    shots = readoutd.simulate("paper", CALIBRATION_SHOTS)
    model, traces = readoutd.train(shots, "bank"), shots.traces
    result = model.classify(traces, details=True)
    seconds = seconds_per_call(
        {
            "labels": lambda: model.classify(traces),
            "details": lambda: model.classify(traces, details=True),
            "populations": lambda: readoutd.populations(result),
        }
    )
    for name in ("details", "populations"):
        measured = f"{seconds[name] / len(traces) * 1e6:.2f} µs a shot, {seconds[name] / seconds['labels']:.1f} times"
        yield Figure(f"`paper`: time of `{name}`", measured, f"labels {seconds['labels'] / len(traces) * 1e6:.2f} µs")


def figures() -> Iterator[Figure]:
    yield from outlier_figures()
    yield from cost_figures()
    for case in CASES:
        yield from figures_of(case)
