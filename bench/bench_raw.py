"""Raw and multiplexed records, simulated, against demodulating them first. A model is a bank unless it is named."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy import signal

from bench.baselines import fidelity
from bench.figure import Figure, seconds_per_call
from readoutd.labels import paired_difference
from readoutd.learn.train import train
from readoutd.learn.train_channels import train_channels
from readoutd.model.channels import classify_channels
from readoutd.model.model import Model
from readoutd.shots.shots import Shots
from readoutd.sim.bayes import BayesRule
from readoutd.sim.device import Device, load_device
from readoutd.sim.simulate import simulate

TRAINING_SHOTS, TEST_SHOTS = 25_600, 100_000
MULTIPLEXED_TEST_SHOTS = 60_000
DECIMATION = 8
BATCH = 256
_BLOCK = 4096  # shots


def carrier(shots: Shots, frequency: float) -> np.ndarray:
    assert shots.sample_period is not None
    return np.exp(-2j * np.pi * frequency * shots.sample_period * np.arange(shots.samples)).astype(np.complex64)


def ideally_demodulated(shots: Shots, device: Device) -> Shots:
    """Mixed down with the true frequency, without the true offset, and decimated through SciPy's low-pass."""
    zero = 2 ** ((device.digitizer.bits or 1) - 1) + device.digitizer.offset[0]
    mixer = carrier(shots, device.qubit.if_frequency)
    chain = mixer[:, None] * signal.resample_poly(np.eye(shots.samples, dtype=np.float32), 1, DECIMATION, axis=1)
    blocks = np.array_split(shots.traces[..., 0], len(shots) // _BLOCK + 1)
    traces = np.concatenate([(block - np.float32(zero)) @ chain.view(np.float32) for block in blocks])
    return Shots(traces.reshape(len(shots), -1, 2), shots.prepared, device.digitizer.sample_period * DECIMATION)


def best_threshold(scores: np.ndarray, prepared: np.ndarray) -> float:
    order = np.argsort(scores)
    return float(scores[order[np.cumsum(np.where(prepared[order] == 0, 1, -1)).argmax()]])


def per_tone_filter(training: Shots, test: Shots, frequency: float, spacing: float) -> np.ndarray:
    """The labels of a mean-difference filter that sees one tone, up to halfway to the next."""
    assert training.prepared is not None
    assert training.sample_period is not None
    means = [training.traces[training.prepared == state].mean(axis=0) @ [1, 1j] for state in (0, 1)]
    own = np.abs(np.fft.fftfreq(training.samples, training.sample_period) - frequency) <= spacing / 2
    weights = np.fft.ifft(np.fft.fft(means[1] - means[0]) * own).astype(np.complex64).view(np.float32)
    fitted, tested = (shots.traces.reshape(len(shots), -1) @ weights for shots in (training, test))
    return (tested > best_threshold(fitted, training.prepared)).astype(np.uint8)


def raw_figures() -> Iterator[Figure]:
    device = load_device("raw")
    training, test = simulate(device, TRAINING_SHOTS, seed=0), simulate(device, TEST_SHOTS, seed=1)
    assert test.prepared is not None
    model = train(training, "bank")
    ours = model.classify(test).labels
    ideal = train(ideally_demodulated(training, device), "bank").classify(ideally_demodulated(test, device)).labels
    lead, error = paired_difference(test.prepared, ours, ideal)
    bayes = fidelity(test, BayesRule(device).classify(test.traces).labels)
    yield Figure(
        "fidelity on raw 12-bit records of 1,304 samples, IF found from the data",
        f"{fidelity(test, ours):.4f} ({lead:+.4f} ± {error:.4f})",
        f"ideally demodulated {fidelity(test, ideal):.4f}; Bayes rule {bayes:.4f}",
        "within 0.002 of both",
        lead >= -0.002 and fidelity(test, ours) >= bayes - 0.002,
    )

    yield raw_speed_figure(model, training, test, device)


def raw_speed_figure(model: Model, training: Shots, test: Shots, device: Device) -> Figure:
    batch, mixer = np.ascontiguousarray(test.traces[:BATCH]), carrier(test, device.qubit.if_frequency)
    zero, summed = np.float32(training.traces.mean()), np.ones(DECIMATION, np.complex64)

    def demodulate(records: np.ndarray) -> np.ndarray:
        return (((records[..., 0] - zero) * mixer).reshape(-1, DECIMATION) @ summed).reshape(len(records), -1)

    means = [demodulate(training.traces[state:4000:2]).mean(axis=0) for state in (0, 1)]
    weights = (means[1] - means[0]).conj()
    threshold = ((means[0] + means[1]) / 2 @ weights).real
    times = seconds_per_call(
        {"ours": lambda: model.classify(batch), "numpy": lambda: (demodulate(batch) @ weights).real > threshold}
    )
    return Figure(
        "`model.classify` on them, batches of 256",
        f"{times['ours'] / BATCH * 1e6:.2f} µs a shot, {times['numpy'] / times['ours']:.1f} times as fast",
        f"NumPy demodulation and matched filter, in float32, {times['numpy'] / BATCH * 1e6:.2f} µs",
        "4 times",
        times["numpy"] >= 4 * times["ours"],
    )


def listed(fidelities: list[float]) -> str:
    return ", ".join(f"{each:.4f}" for each in fidelities)


def line_of(device: Device) -> tuple[Shots, Shots]:
    return simulate(device, TRAINING_SHOTS, seed=0), simulate(device, MULTIPLEXED_TEST_SHOTS, seed=1)


def bank_fidelity(training: Shots, test: Shots) -> float:
    return fidelity(test, train(training, "bank").classify(test).labels)


def together_figure(method: str, models: Mapping[str, Model], records: np.ndarray) -> Figure:
    """All tones in one call against a call for each, both on one core."""
    times = seconds_per_call(
        {
            "together": lambda: classify_channels(models, records, threads=1),
            "apart": lambda: [model.classify(records, threads=1) for model in models.values()],
        }
    )
    together, apart = (1e6 * times[name] / len(records) for name in ("together", "apart"))
    return Figure(
        f"five tones together, `{method}`, {len(records):,} records of {records.dtype}",
        f"{together:.2f} µs a record, {apart / together:.2f} times as fast",
        f"each labelled apart, {apart:.2f} µs",
        *(("1.5 times", apart >= 1.5 * together) if len(records) > BATCH else ()),
    )


def line_speed_figures(method: str, models: Mapping[str, Model], codes: np.ndarray) -> Iterator[Figure]:
    for records in (codes, codes.astype(np.float32).view(np.complex64)[..., 0], codes[:BATCH]):
        yield together_figure(method, models, records)


def weak_crosstalk_figures() -> Iterator[Figure]:
    device = load_device("multiplexed")
    training, test = line_of(device)
    banks = train_channels(training, "bank")
    shared = [fidelity(test.channel(name), each.labels) for name, each in classify_channels(banks, test).items()]
    alone = [bank_fidelity(*line_of(device.alone(qubit.name))) for qubit in device.qubits]
    yield Figure(
        "five tones, weak crosstalk (`multiplexed`)",
        listed(shared),
        f"each read alone {listed(alone)}",
        "each within 0.003",
        bool(np.all(np.subtract(shared, alone) >= -0.003)),
    )
    yield from line_speed_figures("bank", banks, test.traces)
    yield from line_speed_figures("matched-filter", train_channels(training, "matched-filter"), test.traces)


def strong_crosstalk_figure() -> Figure:
    device = load_device("crowded")
    training, test = line_of(device)
    spacing = float(np.diff(sorted(qubit.if_frequency for qubit in device.qubits)).min())
    ours, theirs = [], []
    for qubit in device.qubits:
        own = training.channel(qubit.name), test.channel(qubit.name)
        ours.append(bank_fidelity(*own))
        # The filter may keep to its own tone or see the whole line, whichever does better.
        theirs.append(max(fidelity(own[1], per_tone_filter(*own, qubit.if_frequency, s)) for s in (spacing, np.inf)))
    return Figure(
        "five tones, strong crosstalk (`crowded`)",
        listed(ours),
        f"per-tone matched filters {listed(theirs)}",
        "each better",
        bool(np.all(np.greater(ours, theirs))),
    )


def figures() -> Iterator[Figure]:
    yield from raw_figures()
    yield from weak_crosstalk_figures()
    yield strong_crosstalk_figure()
