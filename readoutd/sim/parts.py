"""The tables of a device file. Times are in seconds and frequencies in hertz, typed as ``16ns`` or ``1.2MHz``."""

import math
import os
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, field_validator, model_validator
from scipy.ndimage import gaussian_filter1d

from readoutd.sim.trace_file import read_mean_traces
from readoutd.toml_advice import refuse_escapes
from readoutd.units import parse_frequency, parse_time

Time = Annotated[float, BeforeValidator(parse_time)]
Lifetime = Annotated[Time, Field(ge=1e-12)]
Frequency = Annotated[float, BeforeValidator(parse_frequency), Field(ge=-1e12, le=1e12)]
Positive = Annotated[float, Field(gt=0, le=1e12)]
Share = Annotated[float, Field(ge=0, lt=0.5)]


class DeviceTable(BaseModel):
    """The base of a device file's tables: frozen, with finite numbers and no unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class MeanTraces(DeviceTable):
    """The mean trace of each state, in place of a cavity model: from a ``file``, or as ``i`` and ``q``."""

    file: str | None = None  # relative to the device file
    array: str | None = None  # its name in that file
    i: tuple[tuple[float, ...], ...] | None = None  # [state][sample]
    q: tuple[tuple[float, ...], ...] | None = None
    sample_period: Time = Field(ge=1e-12, le=1e-2)
    smoothing: Time = Field(default=0.0, ge=0)  # the standard deviation of a Gaussian window
    noise: Annotated[float, Field(gt=0)] | None = None  # in the traces' unit, in place of the qubit's `separation`
    after_jump: Literal["ring", "fade", "switch"] | None = None  # see `readoutd.sim.given_means`

    @field_validator("file")
    @classmethod
    def _beside_the_device_file(cls, file: str | None, info: ValidationInfo) -> str | None:
        refuse_escapes(file or "")
        return file and os.path.abspath(os.path.join((info.context or {}).get("folder", ""), os.path.expanduser(file)))

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (not self.file) == (self.i is None) or (self.q is not None if self.file else self.array is not None):
            raise ValueError("give the traces either as file (and array), or as i (and q)")
        if self.i is not None:
            lengths = [len(each) for each in (*self.i, *(self.q or ()))]
            if len(self.i) not in (2, 3) or len(self.i if self.q is None else self.q) != len(self.i):
                raise ValueError("i and q must each have a list for |0⟩, one for |1⟩, and perhaps one for |2⟩")
            if min(lengths) != max(lengths):
                raise ValueError(f"the lists in i and q have {min(lengths)} to {max(lengths)} values; make them equal")
        return self

    def as_given(self) -> np.ndarray:
        """The traces ``[states, samples]``: complex, or real for one quadrature."""
        if self.file:
            return read_mean_traces(self.file, self.array)
        return np.array(self.i) if self.q is None else np.array(self.i) + 1j * np.array(self.q)

    def smoothed(self) -> np.ndarray:
        """The traces after `smoothing`, complex ``[3, samples]``. Without one of its own, |2⟩ has that of |1⟩."""
        traces = self.as_given().astype(complex)
        if (width := self.smoothing / self.sample_period) > 0.1:
            traces = gaussian_filter1d(traces, width, mode="reflect")
        return traces[[0, 1, -1]]


class Qubit(DeviceTable):
    """A qubit, its cavity, and the tone that reads it."""

    name: str = Field(default="q0", pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$")
    kappa: Annotated[Frequency, Field(gt=0)] | None = None  # κ/2π
    shift: Frequency | None = None  # 2χ/2π: the resonance in |1⟩ less that in |0⟩
    shift_2: Frequency | None = None  # the same for |2⟩; by default twice `shift`
    detuning: Frequency = 0.0  # of the tone, from midway between the resonances in |0⟩ and |1⟩
    kerr: Frequency = 0.0  # how far each photon moves the resonance
    photons: Positive | None = None  # in the steady state of |0⟩, without `kerr`
    separation: Positive | None = None  # R, from which `photons` then follows
    if_frequency: Frequency = 0.0
    t1: Lifetime | None = None  # None: it never decays
    t1_2: Lifetime | None = None  # of |2⟩; by default half of `t1`
    heating: Share = 0.0  # of the shots that start in |0⟩, those that jump to |1⟩ within the window
    preparation_error: tuple[Share, ...] = Field(default=(), max_length=3)  # by prepared state; |2⟩ then starts in |1⟩
    leakage: Share = 0.0  # of the shots prepared in |1⟩, those that start in |2⟩
    repeated_jumps: bool = False  # whether a qubit may heat after it decayed, and decay after it heated
    mean_traces: MeanTraces | None = None

    @model_validator(mode="after")
    def _has_a_cavity_or_mean_traces(self) -> Self:
        given, needed, reason = self.mean_traces, ["kappa", "shift"], ""
        if given is None:
            if (self.photons is None) == (self.separation is None):
                raise ValueError("give the tone's strength either as photons or as separation")
        else:
            if self.photons is not None or (given.noise is None) == (self.separation is None):
                raise ValueError("with mean_traces, give either separation or mean_traces.noise, and no photons")
            if given.after_jump is None and (self.t1 or self.t1_2 or self.heating):
                raise ValueError(
                    'mean traces do not show what follows a jump; set after_jump to "ring", "fade" or "switch"'
                )
            needed = needed[: {"ring": 2, "fade": 1}.get(given.after_jump or "", 0)]
            reason = f', because after_jump = "{given.after_jump}" needs it'
        for key in needed:
            if getattr(self, key) is None:
                raise ValueError(f"{key} is missing; add it{reason}")
        return self

    @model_validator(mode="after")
    def _has_units(self) -> Self:
        # A bare "kappa = 2" or "t1 = 20" was meant in MHz or µs, and would give shots that only look plausible.
        for key in ("kappa", "shift", "shift_2", "detuning", "if_frequency"):
            if 0 < abs(value := getattr(self, key) or 0) < 1e3:
                raise ValueError(f'{key} is {value:g} Hz; write it with its unit, as in "2MHz"')
        for key in ("t1", "t1_2"):
            if (value := getattr(self, key) or 0) >= 1:
                raise ValueError(f'{key} is {value:g} s; write it with its unit, as in "20us"')
        return self

    @property
    def linewidth(self) -> float:
        """κ/2π, of a qubit that must have it."""
        assert self.kappa is not None
        return self.kappa

    @property
    def poles(self) -> np.ndarray:
        """The cavity's pole for |0⟩, |1⟩ and |2⟩, in 1/s.

        λ = −κ/2 − i(ω_resonance − ω_tone), so that dα/dt = λα − i·drive.
        """
        assert self.shift is not None
        shifts = np.array([0, self.shift, 2 * self.shift if self.shift_2 is None else self.shift_2])
        return -2 * np.pi * (self.linewidth / 2 + 1j * (shifts - self.shift / 2 - self.detuning))

    @property
    def starts(self) -> np.ndarray:
        """P(starting state | prepared state), as ``[prepared, start]``."""
        e0, e1, e2 = (*self.preparation_error, 0.0, 0.0, 0.0)[:3]
        return np.array([[1 - e0, e0, 0], [e1, 1 - e1 - self.leakage, self.leakage], [0, e2, 1 - e2]])

    def rates(self, window: float) -> np.ndarray:
        """The rates of leaving |0⟩, |1⟩ and |2⟩, in 1/s."""
        decay = 1 / self.t1 if self.t1 else 0.0
        return np.array([-math.log1p(-self.heating) / window, decay, 1 / self.t1_2 if self.t1_2 else 2 * decay])


class Amplifier(DeviceTable):
    """The amplifier: its noise, bandwidth, phase-sensitive gain and saturation.

    Levels are in units of the noise: its standard deviation, after the filter, in the amplified quadrature.
    """

    added_noise: float = Field(default=0.5, ge=0, le=1e6)  # quanta; the efficiency is 1 / (1 + 2·added_noise)
    bandwidth: Annotated[Frequency, Field(gt=0)] | None = None  # of a Butterworth low-pass on signal and noise
    order: int = Field(default=4, ge=1, le=8)
    phase_sensitive_db: float = Field(default=0.0, ge=0, le=40)  # power gain of one quadrature, and loss of the other
    angle_degrees: float = 0.0  # of the amplified quadrature
    saturation: Positive | None = None  # the amplitude that the output never passes

    @model_validator(mode="after")
    def _respects_the_quantum_limit(self) -> Self:
        if self.added_noise < 0.5 and not self.phase_sensitive_db:
            raise ValueError("a phase-preserving amplifier has an added_noise of 0.5 or more")
        return self


class Digitizer(DeviceTable):
    """The digitizer: its sampling, noise, gain, offset and resolution."""

    samples: int = Field(ge=1)
    sample_period: Time = Field(ge=1e-12, le=1e-2)
    averaged: int = Field(default=1, ge=1)  # time steps whose mean is one sample
    quadratures: Literal[1, 2] = 2
    delay: Time = 0.0  # from the start of the window to that of the tone
    white_noise: float = Field(default=0.03, ge=1e-3, le=1e3)  # per time step, in units of the amplifier's noise
    gain: float = Field(default=1.0, ge=1e-12, le=1e12)  # digitizer units per unit of the amplifier's noise
    rotation_degrees: float = 0.0
    offset: tuple[float, float] = (0.0, 0.0)  # I and Q, in digitizer units
    bits: int | None = Field(default=None, ge=2, le=16)  # None: float32 samples
    signed: bool = True  # False: offset binary
    locked: bool = True  # False: each tone has a random phase in each shot, which is recorded

    @property
    def steps(self) -> int:
        """The number of simulated time steps in a trace."""
        return self.samples * self.averaged

    @property
    def step(self) -> float:
        """The length of a simulated time step, in seconds."""
        return self.sample_period / self.averaged

    @property
    def adc_range(self) -> tuple[int, int] | None:
        """The lowest and the highest code; None for float samples."""
        if self.bits is None:
            return None
        lowest = -(2 ** (self.bits - 1)) if self.signed else 0
        return lowest, lowest + 2**self.bits - 1

    @property
    def dtype(self) -> str:
        if self.bits is None:
            return "float32"
        return f"{'' if self.signed else 'u'}int{8 if self.bits <= 8 else 16}"


class Wander(DeviceTable):
    """Random changes of gain and phase from shot to shot, as standard deviations. They are not recorded."""

    gain: float = Field(default=0.0, ge=0, le=0.5)  # relative
    phase_degrees: float = Field(default=0.0, ge=0, le=360)
