"""Compare a surface code's logical error rate from a matched filter's labels, the bank's, and the bank's probabilities.

stim runs the circuit with perfect measurements. Each outcome is then replaced by a new simulated trace of a qubit that
began in that state, and three decoders read the same traces. docs/soft-decoding.md has the method and the figures.

    pip install ".[soft-decoding]"
    python examples/soft_decoding.py --runs 4000 --plot soft-decoding.png
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pymatching
import stim
from matplotlib.figure import Figure
from scipy import sparse, stats
from scipy.sparse.csgraph import connected_components

import readoutd

DECODERS = "matched filter, labels", "bank, labels", "bank, probabilities"
SHOTS_AT_ONCE = 20_000
MEASUREMENTS_AT_ONCE = 200_000
LEAST_PROBABILITY = 1e-12  # keeps an edge's weight finite


class SimulatedReadout:
    """Reads out simulated qubits, with a new trace for every measurement."""

    def __init__(self, device: str, calibration_shots: int, rng: np.random.Generator) -> None:
        self._device, self._rng = device, rng
        calibration = self._simulate(calibration_shots)
        if calibration.channels or calibration.start_state.max() > 1:
            raise readoutd.ConfigError(f"{device} is not one qubit with two states; choose a device such as paper")
        self._matched, self._bank = (readoutd.train(calibration, method) for method in ("matched-filter", "bank"))

        # Hard decoders are told how often each label is wrong, as counted on other shots against their true states.
        counts = np.full((2, 2, 2), 0.5)  # [model, true state, label]; half a count, so that no rate is zero
        for _ in range(0, 5 * calibration_shots, SHOTS_AT_ONCE):
            shots = self._simulate(SHOTS_AT_ONCE)
            for table, model in zip(counts, (self._matched, self._bank), strict=True):
                np.add.at(table, (shots.start_state, model.classify(shots).labels & 15), 1)
        self.label_rates = counts / counts.sum(axis=2, keepdims=True)
        self._p1_of_label = self.label_rates[:, 1] / self.label_rates.sum(axis=1)

    def measure(self, states: np.ndarray) -> np.ndarray:
        """Each decoder's probability, at equal priors, that each qubit began in |1⟩: ``[decoders, *states.shape]``."""
        p1 = np.empty((len(DECODERS), states.size))
        waiting = [np.flatnonzero(states == state) for state in (0, 1)]
        while needed := max(map(len, waiting)):
            shots = self._simulate(min(2 * needed + 100, SHOTS_AT_ONCE))
            opinions = self._read(shots)
            for state, places in enumerate(waiting):
                drawn = np.flatnonzero(shots.start_state == state)[: len(places)]
                p1[:, places[: len(drawn)]] = opinions[:, drawn]
                waiting[state] = places[len(drawn) :]
        return p1.reshape(-1, *states.shape)

    def _read(self, shots: readoutd.Shots) -> np.ndarray:
        matched, bank = self._matched.classify(shots), self._bank.classify(shots, details=True)
        hard = self._p1_of_label[0, matched.labels & 15], self._p1_of_label[1, bank.labels & 15]
        return np.stack([*hard, bank.p_start[:, 1]])

    def _simulate(self, shots: int) -> readoutd.SimulatedShots:
        return readoutd.simulate(self._device, shots, seed=int(self._rng.integers(2**63)))


class SoftDecoder:
    """Minimum-weight matching, in which each measurement of each run has its own probability of being wrong.

    Attributes:
        measurements: The indices of those that can bear on the observable. In a Z memory, the X checks cannot.
    """

    def __init__(self, circuit: stim.Circuit) -> None:
        self._converter = circuit.compile_m2d_converter()
        self._record_length = circuit.num_measurements

        # An edge is the detectors that an error flips, and whether it flips the observable. Errors on one edge cancel
        # in pairs, so their values of 1 − 2p multiply.
        gates = pymatching.Matching.from_detector_error_model(circuit.detector_error_model(decompose_errors=True))
        biases = {
            (frozenset({first, second} - {None}), bool(edge["fault_ids"])): 1 - 2 * edge["error_probability"]
            for first, second, edge in gates.edges()
        }
        # Flipping one measurement of a record shows its edge.
        flipped = self._events(np.eye(self._record_length + 1, self._record_length, dtype=bool))
        events, observables = (each[:-1] ^ each[-1] for each in flipped)
        misread = [(frozenset(np.flatnonzero(row)), flips) for row, flips in zip(events, observables, strict=True)]
        biases = dict.fromkeys(misread, 1.0) | biases

        edges, self._detectors = edges_that_reach_the_observable(list(biases), circuit.num_detectors)
        columns = {edge: column for column, edge in enumerate(edges)}
        self.measurements = np.array([index for index, edge in enumerate(misread) if edge in columns])
        self._columns = np.array([columns[misread[index]] for index in self.measurements])
        self._gate_biases = np.array([biases[edge] for edge in edges])
        self._checks = check_matrix(edges, circuit.num_detectors)[self._detectors].tocsc()
        self._faults = sparse.csc_matrix([[flips for _, flips in edges]], dtype=np.uint8)

    def failures(self, p1: np.ndarray) -> np.ndarray:
        """Which runs end in a logical error, given the probability of |1⟩ for each of ``[runs, measurements]``."""
        record = np.zeros((len(p1), self._record_length), bool)
        record[:, self.measurements] = p1 > 0.5
        events, observed = self._events(record)
        predicted = [self._decode(*run) for run in zip(events[:, self._detectors], p1, strict=True)]
        return np.array(predicted) != observed

    def _decode(self, events: np.ndarray, p1: np.ndarray) -> bool:
        biases = self._gate_biases.copy()
        np.multiply.at(biases, self._columns, np.abs(1 - 2 * p1))
        p = np.maximum((1 - biases) / 2, LEAST_PROBABILITY)
        # PyMatching takes no weights for a single run, so each gets a graph of its own.
        graph = pymatching.Matching.from_check_matrix(
            self._checks, np.log((1 - p) / p), faults_matrix=self._faults, use_virtual_boundary_node=True
        )
        return bool(graph.decode(events)[0])

    def _events(self, record: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        events, observables = self._converter.convert(measurements=record, separate_observables=True)
        return events, observables[:, 0]


Edge = tuple[frozenset[int], bool]


def check_matrix(edges: list[Edge], detectors: int) -> sparse.csr_matrix:
    """``[detectors, edges]``, with a 1 where the edge flips the detector."""
    rows, columns = zip(*((row, column) for column, (ends, _) in enumerate(edges) for row in ends), strict=True)
    return sparse.csr_matrix((np.ones(len(rows), np.uint8), (rows, columns)), shape=(detectors, len(edges)))


def edges_that_reach_the_observable(edges: list[Edge], detectors: int) -> tuple[list[Edge], np.ndarray]:
    """The edges that are connected to one that flips the observable, and the mask of their detectors."""
    checks = check_matrix(edges, detectors)
    _, part = connected_components(checks @ checks.T)
    kept = np.isin(part, [part[detector] for ends, flips in edges if flips for detector in ends])
    return [edge for edge in edges if kept[list(edge[0])].any()], kept


def memory_circuit(distance: int, gate_noise: float, misread: float = 0.0) -> stim.Circuit:
    """A rotated surface code that keeps logical |0⟩ for as many rounds as its distance."""
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=distance,
        rounds=distance,
        after_clifford_depolarization=gate_noise,
        before_round_data_depolarization=gate_noise,
        after_reset_flip_probability=gate_noise,
        before_measure_flip_probability=misread,
    )


def run_memory(circuit: stim.Circuit, readout: SimulatedReadout, runs: int, seed: int) -> np.ndarray:
    """Which runs each decoder gets wrong: bool ``[decoders, runs]``."""
    decoder, sampler = SoftDecoder(circuit), circuit.compile_sampler(seed=seed)
    step = max(1, MEASUREMENTS_AT_ONCE // len(decoder.measurements))
    failures = []
    for done in range(0, runs, step):
        if sys.stderr.isatty():
            print(f"{done:,} of {runs:,} runs", end="\r", file=sys.stderr)
        states = sampler.sample(min(step, runs - done))[:, decoder.measurements]
        failures.append([decoder.failures(p1) for p1 in readout.measure(states)])
    return np.concatenate(failures, axis=1)


def error_rate(failed: np.ndarray) -> tuple[float, float, float]:
    """The share of runs that failed, and its 95% interval (Wilson)."""
    return failed.mean(), *stats.binomtest(int(failed.sum()), len(failed)).proportion_ci(method="wilson")


def gain(before: np.ndarray, after: np.ndarray) -> tuple[float, float, float] | None:
    """How many times fewer failures ``after`` has on the same runs, and the 95% interval; None with too few to say."""
    if min(before.sum(), after.sum(), (before != after).sum()) < 10:
        return None
    ratio = before.sum() / after.sum()
    spread = np.exp(1.96 * np.sqrt((before != after).sum() / before.sum() / after.sum()))
    return ratio, ratio / spread, ratio * spread


def print_rates(distance: int, failures: np.ndarray) -> None:
    print(f"distance {distance}, {failures.shape[1]:,} runs: logical errors, their rate, and 95% intervals")
    for row, (name, failed) in enumerate(zip(DECODERS, failures, strict=True)):
        line = "  {:<24}{:>7,}  {:.3%} ({:.3%} to {:.3%})".format(name, failed.sum(), *error_rate(failed))
        if row and (fewer := gain(failures[row - 1], failed)):
            line += "  gain over the row above {:.2f} ({:.2f} to {:.2f})".format(*fewer)
        print(line, flush=True)


def plot_rates(failures: dict[int, np.ndarray], title: str) -> Figure:
    figure = Figure(figsize=(6, 3.8), layout="constrained")
    axes = figure.subplots()
    styles = ("#D55E00", "s:"), ("#0072B2", "o--"), ("#009E73", "^-")
    for row, (name, (colour, marks)) in enumerate(zip(DECODERS, styles, strict=True)):
        rate, low, high = np.transpose([error_rate(each[row]) for each in failures.values()])
        bars = np.abs([rate - low, high - rate])
        axes.errorbar(list(failures), rate, bars, fmt=marks, color=colour, capsize=3, label=name)
    axes.set(yscale="log", xticks=list(failures), xlabel="code distance, and rounds", ylabel="logical errors per run")
    axes.set_title(title, loc="left", fontsize=10)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    return figure


def parse_options(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__.partition("\n")[0], formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    parser.add_argument("--distances", type=int, nargs="+", default=[3, 5], help="of the codes")
    parser.add_argument("--runs", type=int, default=40_000, help="for each distance")
    parser.add_argument("--gate-noise", type=float, default=0.003, help="of each gate, reset and idle round")
    parser.add_argument("--device", default="paper", help="a simulated qubit's name or file")
    parser.add_argument("--calibration-shots", type=int, default=40_000, help="to train on")
    parser.add_argument("--seed", type=int, default=0, help="for the circuit and the traces")
    parser.add_argument("--plot", type=Path, help="a picture to write, such as rates.png")
    options = parser.parse_args(arguments)
    if min(options.distances) < 2 or options.runs < 1 or options.seed < 0 or not 0 <= options.gate_noise < 0.5:
        parser.error("give distances of 2 or more, at least one run, a seed from 0, and gate noise from 0 to under 0.5")
    if options.plot and not options.plot.parent.is_dir():
        parser.error(f"there is no folder {options.plot.parent} for the plot")
    return options


def main(arguments: Sequence[str] | None = None) -> None:
    options = parse_options(arguments)
    rng = np.random.default_rng(options.seed)
    readout = SimulatedReadout(options.device, options.calibration_shots, rng)
    for name, rates in zip(DECODERS, readout.label_rates, strict=False):
        print(f"{name}: 0 read as 1 in {rates[0, 1]:.2%} of simulated shots, 1 as 0 in {rates[1, 0]:.2%}")
    failures = {}
    for distance in sorted(set(options.distances)):
        circuit = memory_circuit(distance, options.gate_noise)
        failures[distance] = run_memory(circuit, readout, options.runs, int(rng.integers(2**63)))
        print_rates(distance, failures[distance])
    if options.plot:
        title = f"Simulated: {Path(options.device).stem} readout, gate noise {options.gate_noise:g}, 95% intervals"
        plot_rates(failures, title).savefig(options.plot, dpi=130)


if __name__ == "__main__":
    try:
        main()
    except readoutd.ReadoutError as error:
        sys.exit(f"error: {error}")
