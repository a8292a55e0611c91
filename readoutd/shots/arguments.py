"""Check the ``shots``, ``channel`` and ``seed`` arguments of the public functions."""

from collections.abc import Mapping

import numpy as np

from readoutd.errors import ConfigError, DataError
from readoutd.shots.options import choose_channel, listing
from readoutd.shots.shots import Shots, swept_settings


def require_shots(value: object, function: str) -> Shots:
    """The value, if it is `Shots`; otherwise raise a `DataError` that says how to make them."""
    if not isinstance(value, Shots):
        raise DataError(
            f"{function} takes Shots, not {type(value).__name__}; "
            "use readoutd.Shots(traces, prepared) or readoutd.read_shots(path)"
        )
    return value


def require_seed(seed: object, highest: int = 2**32 - 1) -> None:
    """Raise a `ConfigError` unless the seed is a whole number from 0 to ``highest``."""
    if not (isinstance(seed, int | np.integer) and 0 <= seed <= highest):
        raise ConfigError(f"the seed is {seed!r}, but must be a whole number from 0 to {highest}")


def refuse_sweep(shots: Shots) -> None:
    """Raise a `DataError` for shots of several values of a swept setting, which no fit or score may pool."""
    if swept := swept_settings(shots):
        raise DataError(
            f"these shots are a sweep of {listing(swept)}, whose points are never pooled; give them to "
            "`readoutd tune`, which scores each point, and with --out saves a model of the best, or pick one "
            "point with --at and its value"
        )


def select_channel(shots: Shots, channel: str | None) -> Shots:
    """One qubit's shots. On a multiplexed line of several qubits, ``channel`` must say which."""
    return shots if shots.channels is None else shots.channel(shots.channels[choose_channel(shots.channels, channel)])


def shots_by_channel(shots: Shots | Mapping[str, Shots], function: str) -> dict[str, Shots]:
    """Each qubit's shots by its name. Qubits on a multiplexed line share one `Shots`, with all its ``channels``."""
    if isinstance(shots, Mapping):
        channels = {name: require_shots(each, function) for name, each in shots.items()}
    else:
        channels = dict.fromkeys(require_shots(shots, function).channels or (), shots)
    if not channels or not all(isinstance(name, str) for name in channels):
        raise DataError(f'{function} needs the qubits\' names; give Shots with channels, or {{"q0": shots, ...}}')
    return channels
