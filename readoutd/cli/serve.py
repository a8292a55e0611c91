"""``readoutd serve``: run the daemon."""

import contextlib
import logging
from pathlib import Path
from typing import Annotated, Any

import typer

from readoutd.errors import ConfigError
from readoutd.files import on_windows
from readoutd.wire import addresses


def _option(panel: str, metavar: str, text: str, default: str | bool = False) -> Any:
    """A flag with no default of its own, so that only one that was given overrides the configuration file."""
    return typer.Option(metavar=metavar, help=text, show_default=default, rich_help_panel=panel)


def command(
    config: Annotated[Path | None, _option("Models", "FILE.toml", "Settings; flags override them.")] = None,
    model: Annotated[
        list[str] | None,
        _option("Models", "CHANNEL=FILE", "Serve this model, if it is new to the channel. Repeatable."),
    ] = None,
    state: Annotated[
        Path | None, _option("Models", "DIR", "Keep models and their history here, so that a restart serves the same.")
    ] = None,
    retrain: Annotated[str | None, _option("Models", "auto|propose|off", "What the retrainer may do.", "auto")] = None,
    follow_drift: Annotated[
        bool,
        typer.Option("--follow-drift", help="Undo the drift of phase, gain and offset.", rich_help_panel="Models"),
    ] = False,
    engine: Annotated[str | None, _option("Models", "numba|onnxruntime", "What runs the models.", "numba")] = None,
    shots: Annotated[str | None, _option("Addresses", "ADDRESS", "Digitizers connect here.", addresses.SHOTS)] = None,
    shots_from: Annotated[
        list[str] | None, _option("Addresses", "ADDRESS", "Also connect to a digitizer that binds. Repeatable.")
    ] = None,
    labels: Annotated[str | None, _option("Addresses", "ADDRESS", "Readers connect here.", addresses.LABELS)] = None,
    control: Annotated[
        str | None, _option("Addresses", "ADDRESS", "For `status`, `model` and `retrain`.", addresses.CONTROL)
    ] = None,
    http: Annotated[str | None, _option("Addresses", "HOST:PORT", "Metrics and the live page.", addresses.HTTP)] = None,
    streams: Annotated[str | None, _option("Addresses", "NAME,...", "Take these streams and no others.")] = None,
    budget: Annotated[str | None, _option("Timing", "TIME", "Time allowed for a frame.", "1ms")] = None,
    shot_budget: Annotated[str | None, _option("Timing", "TIME", "And for each shot in it.", "5us")] = None,
    on_overrun: Annotated[
        str | None, _option("Timing", "late|fallback|shed", "What a frame gets that would miss its budget.", "late")
    ] = None,
    busy_poll: Annotated[str | None, _option("Timing", "TIME", "Spin this long after a frame before sleeping.")] = None,
    cpus: Annotated[str | None, _option("Timing", "N,...", "Pin the shot loop to these processors.")] = None,
    key: Annotated[Path | None, _option("Access", "FILE", "The daemon's .key_secret file: encrypt with CURVE.")] = None,
    allow: Annotated[
        list[Path] | None,
        _option("Access", "FILE|DIR", "A client's public .key file, or a folder of them. Repeatable."),
    ] = None,
    insecure: Annotated[
        bool, typer.Option("--insecure", help="Allow addresses beyond loopback without keys.", rich_help_panel="Access")
    ] = False,
) -> None:
    """Label the shots that digitizers stream, until SIGINT or SIGTERM."""
    if on_windows():
        raise ConfigError(
            "serve needs Linux, so run it on a Linux computer, in WSL or in a container, and use it from here"
        )

    from readoutd.daemon.settings.config_file import load_config

    settings = load_config(
        config,
        models=_models(model or []),
        state=state,
        retrain=retrain,
        follow_drift=follow_drift or None,
        engine=engine,
        shots=shots,
        shots_from=shots_from,
        labels=labels,
        control=control,
        http=http,
        streams=streams,
        budget=budget,
        shot_budget=shot_budget,
        on_overrun=on_overrun,
        busy_poll=busy_poll,
        cpus=None if cpus is None else _processors(cpus),
        key=key,
        allow=allow,
        insecure=insecure or None,
    )

    from readoutd.daemon.logs import log_to_stderr
    from readoutd.daemon.retrain.machine import trainer_processes, usable_memory
    from readoutd.daemon.settings.memory_bound import describe_worst_case
    from readoutd.daemon.supervisor.main import serve

    def announce(bound: dict[str, str]) -> None:
        log = logging.getLogger("readoutd")
        if settings.state is None:
            log.warning("models and their history are kept in memory only; give --state DIR to keep them")
        trainers, memory = trainer_processes(settings.trainer), usable_memory(Path("/"))
        worst_case, too_much = describe_worst_case(settings, trainers, memory)
        log.info("%s", worst_case)
        if too_much:
            log.warning("%s", too_much)
        log.info("the live page is at http://%s/", bound["http"])
        with contextlib.suppress(OSError):  # a closed pipe is no reason to stop serving
            print("ready:", ", ".join(f"{name} {address}" for name, address in bound.items()), flush=True)

    log_to_stderr()
    serve(settings, announce)


def _models(pairs: list[str]) -> dict[str, str]:
    models: dict[str, str] = {}
    for pair in pairs:
        channel, equals, file = pair.partition("=")
        if not (channel and equals and file):
            raise ConfigError(f"--model {pair} does not name a channel and a file; write it like --model q0=q0.onnx")
        if models.setdefault(channel, file) != file:
            raise ConfigError(f"--model gives channel {channel} two files, {models[channel]} and {file}; give one")
    return models


def _processors(text: str) -> list[int]:
    try:
        return [int(number) for number in text.split(",")]
    except ValueError:
        raise ConfigError(f"--cpus {text} is not a list of processors; write it like --cpus 2,3") from None
