"""A simulated device: qubits on one line. Shipped devices and users' own are TOML files of the same form."""

import difflib
import math
import os
import tomllib
from importlib.resources import files
from typing import Literal, Self

from pydantic import Field, ValidationError, model_validator

from readoutd.errors import ConfigError
from readoutd.files import read_settings_text
from readoutd.sim.parts import Amplifier, DeviceTable, Digitizer, MeanTraces, Qubit, Wander
from readoutd.toml_advice import toml_advice
from readoutd.units import format_frequency, format_time

MAX_STEPS = 65_536

_EXAMPLE = 'sample_period = "16ns"'
_SHIPPED = files("readoutd.sim") / "devices"


class Device(DeviceTable):
    """A simulated device: its qubits, amplifier and digitizer."""

    description: str = ""
    states: Literal[2, 3] = 2  # how many are prepared
    crosstalk: float = Field(default=0.0, ge=0, le=1)  # the share of a cavity's field that its neighbours' tones carry
    qubits: tuple[Qubit, ...] = Field(min_length=1, max_length=32)
    amplifier: Amplifier = Amplifier()
    digitizer: Digitizer
    wander: Wander = Wander()

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        digitizer, bandwidth = self.digitizer, self.amplifier.bandwidth
        if digitizer.steps > MAX_STEPS:
            raise ValueError(f"samples × averaged is {digitizer.steps:,}, but may be {MAX_STEPS:,} at most")
        if digitizer.delay >= self.window:
            raise ValueError("the delay must end within the window, which is samples × sample_period")
        if bandwidth is not None and not 0.1 / self.window <= bandwidth < 0.5 / digitizer.step:
            low, high = format_frequency(0.1 / self.window), format_frequency(0.5 / digitizer.step)
            raise ValueError(f"bandwidth is {format_frequency(bandwidth)}, but this digitizer needs {low} to {high}")
        if len({qubit.name for qubit in self.qubits}) < len(self.qubits):
            raise ValueError("give each qubit a name of its own")
        return self

    @model_validator(mode="after")
    def _suits_its_mean_traces(self) -> Self:
        if len(self.qubits) > 1 and any(qubit.mean_traces for qubit in self.qubits):
            raise ValueError("a device with mean_traces has one qubit; put each in a file of its own")
        qubit, amplifier, digitizer = self.qubit, self.amplifier, self.digitizer
        if (given := qubit.mean_traces) is None:
            return self
        already_in = {
            "kerr": qubit.kerr,
            "delay": digitizer.delay,
            "added_noise": amplifier.added_noise != Amplifier().added_noise,
            "phase_sensitive_db": amplifier.phase_sensitive_db,
            "saturation": amplifier.saturation,
        }
        if key := next(filter(already_in.get, already_in), None):
            raise ValueError(f"{key} has no meaning with mean_traces, which are taken as recorded; leave it out")
        if not math.isclose(given.sample_period, digitizer.step, rel_tol=1e-6):
            raise ValueError(
                f"the mean traces have a sample every {format_time(given.sample_period)}, but the digitizer's "
                f"sample_period / averaged is {format_time(digitizer.step)}; make them equal"
            )
        if given.smoothing > self.window:
            raise ValueError(f'smoothing is {given.smoothing:g} s, which exceeds the window; write it as in "20ns"')
        traces = given.as_given()
        if traces.shape[1] < digitizer.steps:
            raise ValueError(f"samples × averaged is {digitizer.steps:,}, but the mean traces have {traces.shape[1]:,}")
        if len(traces) < 3 and (self.states == 3 or qubit.leakage):
            raise ValueError("three states and leakage need a mean trace of |2⟩, but only two traces are given")
        if traces.dtype.kind != "c" and digitizer.quadratures == 2:
            raise ValueError("the mean traces are real; give their Q too, or set quadratures = 1")
        return self

    @property
    def window(self) -> float:
        """The length of a trace, in seconds."""
        return self.digitizer.samples * self.digitizer.sample_period

    @property
    def qubit(self) -> Qubit:
        """The first qubit, which on most devices is the only one."""
        return self.qubits[0]

    @property
    def channels(self) -> tuple[str, ...] | None:
        """The qubits' names, on a multiplexed line."""
        return tuple(qubit.name for qubit in self.qubits) if len(self.qubits) > 1 else None

    @property
    def non_ideal_features(self) -> tuple[str, ...]:
        """The features of this device that the Bayes rule and the bank do not model.

        Both assume that a shot is Gaussian about the mean of a simple history.
        """
        found = {
            "a non-linear cavity": any(qubit.kerr for qubit in self.qubits),
            "an amplifier that compresses": self.amplifier.saturation is not None,
            "wandering gain or phase": self.wander != Wander(),
            "repeated jumps": any(qubit.repeated_jumps for qubit in self.qubits),
            "an unlocked carrier": not self.digitizer.locked,
            "several qubits": len(self.qubits) > 1,
        }
        return tuple(name for name, present in found.items() if present)

    def alone(self, name: str) -> "Device":
        """A copy of the device with only this qubit's tone on the line."""
        return self.changed(qubits=[qubit.model_dump() for qubit in self.qubits if qubit.name == name])

    def changed(self, **changes: object) -> "Device":
        """A validated copy with some values changed, as in ``changed(qubit={"t1": "5us"}, digitizer={"gain": 2})``.

        ``qubit`` changes every qubit.
        """
        table = self.model_dump()
        for key, value in changes.items():
            if isinstance(value, dict):
                for part in table["qubits"] if key == "qubit" else [table.setdefault(key, {})]:
                    part.update(value)
            else:
                table[key] = value
        return _checked(table, "the changed device")


def device_names() -> list[str]:
    """The names of the shipped devices."""
    return sorted(entry.name.removesuffix(".toml") for entry in _SHIPPED.iterdir() if entry.name.endswith(".toml"))


def load_device(device: str | os.PathLike[str] | Device) -> Device:
    """Load a shipped device by its name, or one from a TOML file."""
    if isinstance(device, Device):
        return device
    name = os.fspath(device)
    if name in device_names():
        text = (_SHIPPED / f"{name}.toml").read_text(encoding="utf-8")
    elif os.path.exists(name) or name.lower().endswith(".toml"):
        text = read_settings_text(name)
    else:
        raise ConfigError(f"there is no device {name!r}; give a TOML file or one of {', '.join(device_names())}")
    try:
        return _checked(tomllib.loads(text), name, os.path.dirname(name))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ConfigError(f"{name} is not TOML: {error}{toml_advice(text, str(error), _EXAMPLE)}") from error


def _checked(table: dict[str, object], name: str, folder: str = "") -> Device:
    try:
        return Device.model_validate(table, context={"folder": folder})
    except ValidationError as error:
        # A misspelt key also makes the right one missing, and is the more useful of the two to report.
        first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        key = ".".join(str(part) for part in first["loc"])
        if first["type"] == "extra_forbidden":
            problem = _unknown_key(first["loc"])
        elif first["type"] == "missing":
            problem = f"{key} is missing; add it"
        elif first["type"] == "value_error":
            problem = f"{key}: " * bool(key) + first["msg"].removeprefix("Value error, ")
        elif key == "qubits" and isinstance(first["input"], dict):
            problem = "write [[qubits]], with two brackets, above each qubit"
        else:
            problem = f"{key} is {first['input']!r:.40}, but {first['msg'][0].lower()}{first['msg'][1:]}"
        raise ConfigError(f"{name}: {problem}") from error


def _unknown_key(place: tuple[int | str, ...]) -> str:
    tables: dict[object, type[DeviceTable]] = {
        "qubits": Qubit,
        "amplifier": Amplifier,
        "digitizer": Digitizer,
        "wander": Wander,
    }
    known = list((MeanTraces if "mean_traces" in place[:-1] else tables.get(place[0], Device)).model_fields)
    close = difflib.get_close_matches(str(place[-1]).lower(), known, n=1)
    advice = f"did you mean {close[0]}?" if close else f"the keys there are {', '.join(known)}"
    return f"{'.'.join(map(str, place))} is not a key of a device; {advice}"
