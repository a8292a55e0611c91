"""The daemon's settings. `readoutd.daemon.settings.config_file` fills them from a TOML file and from flags."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, model_validator

from readoutd.toml_advice import refuse_escapes
from readoutd.units import parse_frequency, parse_size, parse_time
from readoutd.wire import addresses
from readoutd.wire.limits import DEFAULT_LIMITS, LEAST_MARGIN, MIB, Limits
from readoutd.wire.names import check_name


def _as_list(value: Any) -> Any:
    """Wrap a single item in a list."""
    return [value] if isinstance(value, str | int | Path) else value


def _split_names(value: Any) -> Any:
    return [name.strip() for name in value.split(",")] if isinstance(value, str) else value


def _without_repeats(items: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(dict.fromkeys(items))


def _text_checked_by(parse: Callable[[str], object]) -> BeforeValidator:
    """A validator that checks a string with ``parse``, and keeps it as a string."""

    def check(value: Any) -> Any:
        if isinstance(value, str):
            parse(value := value.strip())
        return value

    return BeforeValidator(check)


def _resolve_path(value: Any, info: ValidationInfo) -> Path:
    """Expand a path. A relative one starts from the context's ``folder``, which is the configuration file's."""
    if not isinstance(value, str | Path) or not str(value).strip() or "\0" in str(value):
        raise ValueError(f"{value!r} is not a path")
    refuse_escapes(str(value))
    try:
        return (info.context or {}).get("folder", Path()) / Path(value).expanduser()
    except RuntimeError as error:
        raise ValueError(f"{value!r} is in the home folder of an unknown user; write the path in full") from error


def _known_method(name: str, info: ValidationInfo) -> str:
    """Check that a training method exists.

    Only a user's input, which has a context, is checked: the shot loop must not import the fitters.
    """
    if info.context is not None and name != "auto":
        from readoutd.learn.methods import method_named

        method_named(name)
    return name


Seconds = Annotated[float, BeforeValidator(parse_time)]
Hertz = Annotated[float, BeforeValidator(parse_frequency)]
Bytes = Annotated[int, BeforeValidator(parse_size), Field(gt=0, le=2**50)]
Count = Annotated[int, Field(strict=True, ge=1, lt=2**31)]
Fraction = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Name = Annotated[str, AfterValidator(check_name)]
Address = Annotated[str, _text_checked_by(addresses.check_address)]
File = Annotated[Path, BeforeValidator(_resolve_path)]
Cpu = Annotated[int, Field(strict=True, ge=0, lt=2**16)]


class _Table(BaseModel):
    """A table of the configuration file: frozen, and without unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True)


class LimitsConfig(_Table):
    """The ``[limits]`` table. `Limits` explains the first five keys."""

    frame: Bytes = DEFAULT_LIMITS.frame
    model: Bytes = DEFAULT_LIMITS.model
    samples: Count = DEFAULT_LIMITS.samples
    channels: Count = DEFAULT_LIMITS.channels
    backlog: Bytes = DEFAULT_LIMITS.backlog
    label_queue: Count = 65_536
    """Answers that wait for one slow reader before it loses some."""
    unread: Bytes = 128 * MIB
    """Bytes of frames that arrive while the shot loop is busy with another."""
    unsent: Bytes = 256 * MIB
    """Bytes of answers that wait for slow readers, before the slowest is disconnected."""
    replies: Bytes = 128 * MIB
    """The same for the replies to control requests."""
    reports: Bytes = 96 * MIB
    """Bytes of calibration shots that wait for the supervisor."""
    worker_memory: Bytes = 2048 * MIB
    """Bytes for the process that runs a model on onnxruntime."""
    worker_timeout: Annotated[Seconds, Field(gt=0)] = 30.0
    history: Annotated[Count, Field(ge=2)] = 20
    """Rollbacks for each channel, whose models are kept whatever their size."""
    store: Bytes | None = None
    """Bytes of stored models. The default depends on whether there is a state folder."""

    @property
    def largest_frame(self) -> int:
        """Bytes in a frame that is still read, so that it can be rejected. A larger one drops its connection."""
        return self.frame + max(self.frame, self._margin)

    @property
    def largest_request(self) -> int:
        """The same for a control request."""
        return self.model + max(self.model, self._margin)

    @property
    def open_requests(self) -> int:
        """Bytes of the control requests that are being carried out."""
        return 4 * max(self.model, 16 * MIB)

    @property
    def _margin(self) -> int:
        return min(64 * MIB, max(LEAST_MARGIN, self.unread // 2))

    def wire(self) -> Limits:
        """The first five limits, as the `Limits` that frames are decoded with."""
        return Limits(self.frame, self.model, self.samples, self.channels, self.backlog)


class RetrainingConfig(_Table):
    """The ``[retraining]`` table, or ``[channels.NAME.retraining]`` for one channel."""

    method: Annotated[str, AfterValidator(_known_method)] = "auto"
    min_shots: Annotated[Count, Field(ge=100)] = 500
    """Calibration shots of each state that a first fit waits for."""
    buffer: Count = 20_000
    """Recent calibration shots kept of each state."""
    interval: Seconds = 3600.0
    """Between scheduled fits; 0 for none."""
    floor: Annotated[Fraction, Field(ge=0.5, le=1)] = 0.7
    """The lowest fidelity that a candidate may have."""
    drop: Annotated[Fraction, Field(ge=0, le=0.5)] = 0.005
    """The smallest change of fidelity that starts a fit."""


class TrainerConfig(_Table):
    """The ``[trainer]`` table: the settings that all channels' retraining shares."""

    memory: Bytes = 1024 * MIB
    """Bytes for all buffers of calibration shots."""
    timeout: Annotated[Seconds, Field(gt=0)] = 600.0
    """A fit that takes longer is killed."""
    processes: Annotated[Count, Field(le=256)] | None = None
    """Fits that may run at once. The default depends on the cores."""
    nice: Annotated[int, Field(strict=True, ge=0, le=19)] = 10


class ChannelSettings(_Table):
    """The settings that the top level gives every channel, and that a channel's own table may override."""

    budget: Annotated[Seconds, Field(gt=0)] = 1e-3
    shot_budget: Seconds = 5e-6
    on_overrun: Literal["late", "fallback", "shed"] = "late"
    retrain: Literal["auto", "propose", "off"] = "auto"
    follow_drift: Annotated[bool, Field(strict=True)] = False
    """Undo the receiver's drift, as estimated from unlabelled shots."""
    silent_after: Annotated[Seconds, Field(gt=0)] = 60.0
    """How long a channel may go without labelling a frame before its state is ``silent``."""
    if_frequency: Hertz | None = None
    retraining: RetrainingConfig = RetrainingConfig()

    @model_validator(mode="after")
    def _buffer_holds_a_fit(self) -> Self:
        if self.retraining.buffer < self.retraining.min_shots:
            raise ValueError(
                f"retraining.buffer is {self.retraining.buffer:,}, so the {self.retraining.min_shots:,} shots "
                "of retraining.min_shots would never be there; raise the one or lower the other"
            )
        return self


class ChannelConfig(ChannelSettings):
    """A ``[channels.NAME]`` table."""

    model: File | None = None


class Config(ChannelSettings):
    """The daemon's whole configuration. A top-level key is the flag of ``serve`` with that name."""

    version: Literal[1] = 1
    state: File | None = None
    shots: Address = addresses.SHOTS
    shots_from: Annotated[tuple[Address, ...], BeforeValidator(_as_list), AfterValidator(_without_repeats)] = ()
    labels: Address = addresses.LABELS
    control: Address = addresses.CONTROL
    http: Annotated[str, _text_checked_by(addresses.split_http)] = addresses.HTTP
    streams: Annotated[tuple[Name, ...], BeforeValidator(_split_names), AfterValidator(_without_repeats)] | None = None
    engine: Literal["numba", "onnxruntime"] = "numba"
    busy_poll: Seconds = 0.0
    compiled_loop: Annotated[bool, Field(strict=True)] = True
    """How long the shot loop spins after a frame before it sleeps."""
    cpus: Annotated[tuple[Cpu, ...], BeforeValidator(_as_list), Field(min_length=1)] | None = None
    """The processors to which the shot loop is pinned."""
    key: File | None = None
    allow: Annotated[tuple[File, ...], BeforeValidator(_as_list)] = ()
    insecure: Annotated[bool, Field(strict=True)] = False
    limits: LimitsConfig = LimitsConfig()
    trainer: TrainerConfig = TrainerConfig()
    channels: dict[Name, ChannelConfig] = {}
    """The channels that have a table. Each is complete: what it leaves out is filled in from the top level."""

    @model_validator(mode="before")
    @classmethod
    def _inherit_settings(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not isinstance(given.get("channels"), dict):
            return given
        shared = {key: given[key] for key in ChannelSettings.model_fields if key in given}
        return given | {"channels": {name: merged(shared, own) for name, own in given["channels"].items()}}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.streams == ():
            raise ValueError("streams is empty, so no frame would be served; name a stream, or leave the key out")
        if len(self.channels) > self.limits.channels:
            raise ValueError(
                f"{len(self.channels)} channels are named, but limits.channels is {self.limits.channels}; raise it"
            )
        return self

    def channel(self, name: str) -> ChannelConfig:
        """The settings of any channel, with a table or without."""
        return self.channels.get(name) or ChannelConfig.model_construct(
            **{key: getattr(self, key) for key in ChannelSettings.model_fields}
        )


def merged(lower: Any, upper: Any) -> Any:
    """Merge nested dicts: ``upper``, with what its tables leave out taken from ``lower``."""
    if not (isinstance(lower, dict) and isinstance(upper, dict)):
        return upper
    return lower | {key: merged(lower.get(key), value) for key, value in upper.items()}
