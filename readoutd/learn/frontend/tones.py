"""The frequencies at which the states differ. Frequencies here are in cycles per record, from −samples/2."""

from dataclasses import dataclass

import numpy as np
import scipy  # which loads scipy.signal on first use: that takes a second, and IQ points do not need it
from scipy import fft

from readoutd.learn.frontend.record_statistics import RecordStatistics

NEAR = 3.0
"""Cycles per record within which two frequencies are one tone: the window's main lobe, and the cavity's ringing."""
_SIGNIFICANT = 30.0  # times the power that noise gives the difference; chance passes it once in e³⁰ frequencies
_WEAKEST_TONE = 0.15  # of the strongest tone's power
_NOISE_SHOTS = 256
_ZOOM = 64


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The power spectra of the difference between the states and of the noise.

    They are windowed, with a value at each whole number of cycles. A real record's are folded: ±f hold the same.
    """

    difference: np.ndarray  # complex [samples]: the mean trace of |1⟩ less that of |0⟩
    window: np.ndarray
    power: np.ndarray  # of the difference; zero where noise could explain it
    noise: np.ndarray  # of single shots about their state's mean
    folded: bool

    @classmethod
    def of(cls, statistics: RecordStatistics, sign: int = 1) -> "Spectrum":
        """Measure the spectra. A ``sign`` of −1 takes the phase to have been recorded with the opposite sign."""
        ground, excited = statistics.phase_corrected(0, sign), statistics.phase_corrected(1, sign)
        mean = ground.mean(axis=0, dtype=complex)
        difference = excited.mean(axis=0, dtype=complex) - mean
        unit = float(np.abs(ground[:_NOISE_SHOTS]).max()) or 1.0  # squares of volts can underflow float32
        residuals = (ground[:_NOISE_SHOTS] - mean.astype(np.complex64)) / unit
        folded = statistics.deviations.shape[2] == 1
        # A taper keeps the tones apart, but hides a short pulse at either end of the record.
        for window in _window(len(mean)), np.ones(len(mean), np.float32):
            power = np.abs(fft.fft(window * difference / unit)) ** 2
            noise = np.mean(np.abs(fft.fft(window * residuals)) ** 2, axis=0, dtype=float)
            if folded:
                power, noise = ((each + np.roll(each[::-1], 1)) / 2 for each in (power, noise))
            by_chance = _SIGNIFICANT * noise * (1 / len(ground) + 1 / len(excited))
            clear = power > np.maximum(by_chance, 1e-9 * power.max())
            if power.max(where=clear, initial=0) * _WEAKEST_TONE > by_chance[power.argmax()]:
                break
        return cls(difference, window, power * clear, noise, folded)

    @property
    def cycles(self) -> np.ndarray:
        """The frequency of each entry of the spectra."""
        return fft.fftfreq(len(self.power), 1 / len(self.power))

    def distance(self, cycles: np.ndarray | float, tone: float) -> np.ndarray:
        """The distance between frequencies, allowing for aliasing and, in a real record, for the mirror image."""
        samples = len(self.power)
        direct, mirrored = (np.abs((cycles - each + samples / 2) % samples - samples / 2) for each in (tone, -tone))
        return np.minimum(direct, mirrored) if self.folded else direct

    def tones(self) -> list[float]:
        """The clear tones of the difference, the strongest first."""
        found: list[float] = []
        peaks = (
            _peaks(self.power, prominence=_WEAKEST_TONE * self.power.max()) if self.power.any() else np.zeros(0, int)
        )
        for cycles in self.cycles[peaks[np.argsort(-self.power[peaks], kind="stable")]][:64]:
            if all(self.distance(cycles, tone) > NEAR for tone in found):
                found.append(float(abs(cycles) if self.folded else cycles))
        return found

    def share_within(self, tone: float, reach: float) -> float:
        """The share of the difference's power within ``reach`` of a frequency; 1 where there is no power at all."""
        total = self.power.sum()
        return float(self.power[self.distance(self.cycles, tone) <= reach].sum() / total) if total else 1.0

    def has_neighbours(self, tone: float) -> bool:
        """Whether other tones change from shot to shot: narrow lines in the noise."""
        lines = _peaks(np.log(self.noise + 1e-12 * self.noise.max() + 1e-300), prominence=np.log(1.8), wlen=9)
        return bool((self.distance(self.cycles[lines], tone) > NEAR).any())

    def refined(self, tone: float) -> float:
        """A tone's frequency to a small fraction of a cycle, from the part of the pulse where ringing has died down."""
        samples = len(self.difference)
        energy = np.cumsum(np.abs(self.difference) ** 2)
        start, stop = np.searchsorted(energy, energy[-1] * np.array([0.25, 0.99]))
        late = self.difference[start : stop + 1] * _window(stop + 1 - start)
        grid = np.linspace(tone - 1.5, tone + 1.5, 3 * _ZOOM + 1)
        heights = np.abs(scipy.signal.zoom_fft(late, grid[[0, -1]], len(grid), fs=samples, endpoint=True))
        return float(grid[heights.argmax()])

    def signed(self, tone: float) -> float:
        """The tone or its negative, whichever rotates with the recorded phase. A real record holds ±f alike."""
        phasors = np.exp(-2j * np.pi * tone * np.arange(len(self.difference)) / len(self.difference))
        windowed = self.difference * self.window
        return -tone if self.folded and abs(windowed @ phasors.conj()) > 1.05 * abs(windowed @ phasors) else tone


def _window(samples: int) -> np.ndarray:
    return scipy.signal.windows.hann(samples + 2)[1:-1].astype(np.float32)


def _peaks(values: np.ndarray, **conditions: float) -> np.ndarray:
    """The indices of the peaks of a spectrum, which wraps around at its ends."""
    lowest = int(values.argmin())
    peaks, _ = scipy.signal.find_peaks(np.append(np.roll(values, -lowest), values[lowest]), **conditions)
    return (peaks + lowest) % len(values)
