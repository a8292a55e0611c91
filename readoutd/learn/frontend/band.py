"""Decide which band of a record holds the qubit's signal, and how many samples it needs."""

from dataclasses import dataclass

from readoutd.errors import TrainingError
from readoutd.learn.frontend.record_statistics import RecordStatistics
from readoutd.learn.frontend.tones import NEAR, Spectrum
from readoutd.units import format_frequency

MAX_INPUTS = 400
"""Real values per shot that the methods take as they are. Their cost is cubic in this."""
MAX_BROADBAND_INPUTS = 1024
"""The same, for a signal that no reduction would keep."""
REDUCED_INPUTS = 256
_MOST_TONES = 12  # more peaks than this are the spectrum of one ragged pulse
_FEWEST_CYCLES = 12  # of a real record's tone: with fewer, its band and its mirror image overlap
_FEWEST_SAMPLES = 4
_SHORTEST = 16  # samples, below which a record is too short for a useful spectrum


@dataclass(frozen=True)
class Band:
    """The frequency band that is kept of a record: a tone, and the number of samples of its envelope.

    The ``samples`` values are evenly spaced, and span ±samples/2 cycles per record about the tone.
    """

    tone: float  # cycles per record; 0 for baseband
    samples: int
    shared: bool = False  # whether other qubits' tones are on the line
    warnings: tuple[str, ...] = ()


def choose_band(statistics: RecordStatistics, sample_period: float | None, if_frequency: float | None) -> Band:
    """Choose the band about ``if_frequency`` (hertz), or else about the one clear tone at which the states differ."""
    samples, quadratures = statistics.deviations.shape[1:]
    if samples < _SHORTEST and not (if_frequency and samples >= 2 * _FEWEST_SAMPLES):
        _check_phase(statistics, Spectrum.of(statistics), tone=0.0)
        return Band(0.0, samples)
    spectrum = Spectrum.of(statistics)
    units = _FrequencyUnits(samples, sample_period)
    tones = spectrum.tones()
    broadband = len(tones) > _MOST_TONES and spectrum.share_within(0, REDUCED_INPUTS / 4) < 0.95
    short = samples * quadratures <= (MAX_BROADBAND_INPUTS if broadband else MAX_INPUTS)
    if if_frequency is None:
        tone = _found_tone(spectrum, tones, units, must_reduce=not short)
    else:
        tone = _given_tone(spectrum, tones, units, if_frequency)
    if spectrum.folded and statistics.phase is None and spectrum.distance(0, tone) < _FEWEST_CYCLES:
        tone = 0.0  # so slow a tone lies wholly within the baseband
    _check_phase(statistics, spectrum, tone)
    other_tones = [] if if_frequency is None else _other_tones(spectrum, tones, units.cycles(if_frequency))
    if not tone and not other_tones and short:
        return Band(0.0, samples)

    kept = min(samples, REDUCED_INPUTS // (2 if tone else quadratures))
    if tone and spectrum.folded:
        room = min(spectrum.distance(0, tone), spectrum.distance(samples / 2, tone))
        kept = min(kept, max(_FEWEST_SAMPLES, int(1.8 * room)))
    warnings = []
    if other_tones:
        kept = min(kept, max(_FEWEST_SAMPLES, int(spectrum.distance(other_tones[0], tone))))
        warnings.append(
            f"the states also differ at {units.format(other_tones)}, as they do where other qubits were prepared in "
            "step with this one, so only a narrow band is used; "
            "prepare the qubits independently to have their crosstalk removed"
        )
    elif (share := spectrum.share_within(tone, kept / 2)) < 0.7:
        warnings.append(
            f"reducing the records to {kept} samples loses {1 - share:.0%} of the difference between the states; "
            "check --if-frequency, or cut the records to the readout pulse"
        )
    return Band(spectrum.signed(tone), kept, spectrum.has_neighbours(tone), tuple(warnings))


@dataclass(frozen=True)
class _FrequencyUnits:
    """The conversion between cycles per record and the frequencies that a user gives and reads."""

    samples: int
    sample_period: float | None

    def cycles(self, frequency: float) -> float:
        if frequency and self.sample_period is None:
            raise TrainingError(
                f"an IF of {format_frequency(frequency)} needs the time between samples; give it with --sample-period"
            )
        return frequency * (self.sample_period or 0.0) * self.samples

    def format(self, tones: list[float]) -> str:
        if self.sample_period is None:
            return ", ".join(f"{tone / self.samples:.4g}" for tone in sorted(tones[:8])) + " cycles per sample"
        return ", ".join(format_frequency(tone / self.samples / self.sample_period) for tone in sorted(tones[:8]))


def _found_tone(spectrum: Spectrum, tones: list[float], units: _FrequencyUnits, must_reduce: bool) -> float:
    if len(tones) == 1 and abs(tones[0]) > NEAR:
        return spectrum.refined(tones[0])
    if must_reduce and len(tones) > 1 and spectrum.share_within(0, REDUCED_INPUTS / 16) < 0.9:
        raise TrainingError(
            f"the states differ at several frequencies ({units.format(tones)}), and not at one clear tone; "
            "name this qubit's with --if-frequency, or give 0 for records at baseband"
        )
    return 0.0


def _given_tone(spectrum: Spectrum, tones: list[float], units: _FrequencyUnits, if_frequency: float) -> float:
    tone = units.cycles(if_frequency)
    if tone and tones and spectrum.share_within(tone, NEAR) < 0.1 / len(tones):
        raise TrainingError(
            f"the states differ at {units.format(tones)}, but not at the IF of {format_frequency(if_frequency)}; "
            "check its sign and --sample-period, or leave --if-frequency out"
        )
    return tone


def _other_tones(spectrum: Spectrum, tones: list[float], own: float) -> list[float]:
    """The other tones at which the states differ, the nearest first."""
    by_distance = sorted(tones, key=lambda each: float(spectrum.distance(each, own)))
    # A pulse at baseband may have any shape, so there other tones count only if one lies at zero, well clear of them.
    lone = len(tones) > 1 and abs(by_distance[0]) <= 1 and abs(by_distance[1]) > 2 * NEAR
    return by_distance[1:] if own or lone else []


def _check_phase(statistics: RecordStatistics, spectrum: Spectrum, tone: float) -> None:
    if statistics.phase is None:
        return
    if spectrum.folded and not tone:
        raise TrainingError(
            "a phase can be undone only in I and Q or in a tone at an IF, and these records are one quadrature with "
            "no clear tone; give --if-frequency, or leave the phase out"
        )
    if not spectrum.folded and not spectrum.power.any() and Spectrum.of(statistics, sign=-1).power.any():
        raise TrainingError(
            "the states differ once the traces are multiplied by exp(+i·phase), but readoutd multiplies them by "
            "exp(−i·phase); change the sign of phase"
        )
