"""Read the arguments of `Session.label` and `Session.calibrate` as a list of streams."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from readoutd.errors import ConfigError, DataError
from readoutd.shots.shot_array import ShotArray
from readoutd.shots.shots import Shots
from readoutd.wire.names import check_name

POINTS_ADVICE = "; if these are one point per shot, give points=True"


@dataclass(frozen=True, eq=False)
class StreamShots:
    """The shots for one stream: a qubit's, or a multiplexed line's.

    advice: ends an error about their length or number, where they may be points that were read as traces.
    """

    name: str
    shots: ShotArray
    advice: str

    @property
    def channels(self) -> tuple[str, ...]:
        return self.shots.empty.channels or (self.name,)


def arrays_by_stream(channel: Any, traces: Any) -> dict[str, Any]:
    """Each stream's array, from a name and an array or from a mapping."""
    if not isinstance(channel, Mapping):
        if not isinstance(channel, str) or traces is None:
            raise ConfigError('give a channel and its shots, as in ("q0", traces), or a mapping, as in {"q0": traces}')
        return {check_name(channel): traces}
    if traces is not None:
        raise ConfigError("the mapping has each qubit's shots, so give no traces beside it")
    return {check_name(name): array for name, array in channel.items()}


def read_streams(arrays: dict[str, Any], **options: Any) -> list[StreamShots]:
    """Check each array. ``options`` are those of `ShotArray`, each one value for all or a mapping by stream."""
    streams = [_read_stream(name, array, options) for name, array in arrays.items()]
    channels = [channel for stream in streams for channel in stream.channels]
    if len(set(channels)) < len(channels):
        twice = next(name for name in channels if channels.count(name) > 1)
        raise ConfigError(f"channel {twice} is on two of these streams; give each qubit's shots once")
    return streams


def option_for(name: str, option: str, value: Any) -> Any:
    """One stream's or channel's value of an option that may be a mapping. None in it means that there is none."""
    if not isinstance(value, Mapping):
        return value
    if name not in value:
        raise ConfigError(
            f"{option} is given for {', '.join(map(str, value)) or 'nothing'}, but not for {name}; add it"
        )
    return value[name]


def _read_stream(name: str, array: Any, options: dict[str, Any]) -> StreamShots:
    own = {option: option_for(name, option, value) for option, value in options.items()}
    if (channels := own["channels"]) is not None:
        own["channels"] = _names(channels)
    may_be_points = not (own["points"] or own["sample_axis"] is not None or isinstance(array, Shots))
    try:
        shots = ShotArray(array, **own)
    except DataError as error:
        advice = POINTS_ADVICE if may_be_points and str(error).startswith(("prepared has", "phase has")) else ""
        raise DataError(f"channel {name}: {error}{advice}") from error
    _names(shots.empty.channels or ())
    return StreamShots(name, shots, POINTS_ADVICE if may_be_points and shots.empty.samples > 1 else "")


def _names(channels: str | Sequence[str]) -> list[str]:
    return [check_name(name) for name in ([channels] if isinstance(channels, str) else channels)]
