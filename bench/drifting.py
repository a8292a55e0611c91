"""Qubits behind a receiver that can be made to drift, for the benchmarks and tests of the check.

A simulated drift is made by the simulator itself, about the digitizer's true offset, and shares no code with the check.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

import readoutd
from bench.measured import FOLDER, SETS, halves
from readoutd.labels import Confusion
from readoutd.model.model import Model
from readoutd.shots.shots import Shots
from readoutd.sim.device import Device, device_names, load_device
from readoutd.sim.receiver import Receiver
from readoutd.sim.simulate import SimulatedShots

_POOL_VALUES = 2**25


@dataclass(frozen=True)
class ReceiverChange:
    """degrees, gain: of all that comes down the line. offset, noise: added, in units of a sample's usual spread.

    delay: samples by which the traces come late.
    """

    degrees: float = 0.0
    gain: float = 1.0
    offset: complex = 0j
    noise: float = 0.0
    delay: float = 0.0


STEADY = ReceiverChange()


@dataclass(frozen=True, eq=False)
class DriftingQubit:
    """A model, and a pool of shots that it has not seen, without the digitizer's offset and own noise.

    direct, turned: the pool, and the same with the phase turned by 90°; None where that is not known.
    states: the state in which each shot began, as far as is known.
    white, zero: the digitizer's own noise and offset.
    """

    name: str
    model: Model
    direct: Shots
    turned: np.ndarray | None
    states: np.ndarray
    white: float = 0.0
    zero: tuple[float, float] = (0.0, 0.0)
    is_measured: bool = False

    def choose(self, count: int, population: float, random: np.random.Generator, fresh: bool = False) -> np.ndarray:
        """Random shots of the pool, of which this share is excited. ``fresh`` takes none twice where it can."""
        pools = np.flatnonzero(self.states == 0), np.flatnonzero(self.states > 0)
        excited = random.binomial(count, population)
        sizes = count - excited, excited
        parts = [
            random.choice(pool, n, replace=not fresh or n > len(pool)) for pool, n in zip(pools, sizes, strict=True)
        ]
        return random.permutation(np.concatenate(parts))

    def record(self, which: np.ndarray, change: ReceiverChange, random: np.random.Generator) -> Shots:
        """Shots of the pool as the changed receiver records them."""
        shots, angle = self.direct[which], np.radians(change.degrees)
        traces = np.float32(change.gain * np.cos(angle)) * shots.traces
        if change.degrees:
            assert self.turned is not None
            traces += np.float32(change.gain * np.sin(angle)) * self.turned[which]
        if change.delay:
            times = np.arange(shots.samples) - change.delay
            early, share = np.clip(np.floor(times), 0, shots.samples - 2).astype(int), np.float32(times % 1)[:, None]
            traces = (1 - share) * traces[:, early] + share * traces[:, early + 1]
        spread = self.direct.traces[:500].std(axis=0).mean()
        if white := float(np.hypot(self.white, change.noise * spread)):
            traces += white * random.standard_normal(traces.shape, np.float32)
        offset = np.add(self.zero, spread * np.array([change.offset.real, change.offset.imag]))
        traces += offset[: shots.quadratures].astype(np.float32)
        if adc_range := self.model.info.adc_range:
            traces = np.clip(np.rint(traces), *adc_range)
        return replace(shots, traces=np.ascontiguousarray(traces))

    def fidelity(self, change: ReceiverChange, shots: int = 12_000) -> float:
        """The model's fidelity behind the changed receiver, always on the same shots."""
        random = np.random.default_rng(0)
        recorded = self.record(np.sort(random.permutation(len(self.states))[:shots]), change, random)
        return Confusion.of(recorded.prepared, self.model.classify(recorded).labels).fidelity


def simulated(name: str, calibration: int = 8000, pool: int = 60_000, method: str = "auto") -> DriftingQubit:
    """A shipped device; on a multiplexed line, its middle qubit."""
    device = load_device(name)
    digitizer, channel = device.digitizer, device.channels and device.channels[len(device.channels) // 2]
    pool = min(pool, _POOL_VALUES // (digitizer.samples * digitizer.quadratures))

    photons = Receiver(device).photons  # a separation would give other tones behind another digitizer
    qubits = [each.model_dump() | {"photons": photons(each), "separation": None} for each in device.qubits]

    def simulate(device: Device, shots: int, seed: int) -> SimulatedShots:
        made = readoutd.simulate(device, shots, seed)
        return made.channel(channel) if channel else made

    def analogue(degrees: float) -> SimulatedShots:
        settings = {"white_noise": 0.001, "bits": None, "offset": (0.0, 0.0)}
        settings["rotation_degrees"] = digitizer.rotation_degrees + degrees
        return simulate(device.changed(digitizer=settings, qubits=qubits), pool, 2)

    model, direct = readoutd.train(simulate(device, calibration, 1), method), analogue(0)
    middle = 0 if digitizer.bits is None or digitizer.signed else 2 ** (digitizer.bits - 1)
    return DriftingQubit(
        name,
        model,
        Shots(direct.traces.astype(np.float32), direct.prepared, direct.sample_period, direct.phase),
        analogue(90).traces.astype(np.float32),
        direct.start_state,
        digitizer.gain * digitizer.white_noise / digitizer.averaged**0.5,
        tuple(np.add(digitizer.offset, middle)),
    )


def measured(file: str, options: dict[str, str], method: str = "auto") -> DriftingQubit:
    """A measured set: the model is fitted on its first half, and the pool is its second. It turns about 0."""
    first, second = halves(readoutd.read_shots(f"{FOLDER}/{file}", **options))
    traces = second.traces.astype(np.float32)
    turned = traces[..., ::-1] * np.float32([-1, 1]) if second.quadratures == 2 else None
    name = " ".join([file.partition(".")[0], options.get("channel", "")]).strip()
    pool = Shots(traces, second.prepared)
    return DriftingQubit(name, readoutd.train(first, method), pool, turned, second.prepared, is_measured=True)


def every_qubit() -> Iterator[Callable[[], DriftingQubit]]:
    """What makes every shipped device, and every measured set that is there."""
    yield from (partial(simulated, name) for name in device_names())
    if FOLDER.is_dir():
        yield from (partial(measured, file, options) for file, options, _ in SETS)
