"""``readoutd train``: fit a model to calibration shots, or one to each qubit's."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from readoutd.cli import console
from readoutd.cli.console import JsonOption, progress_bar, say, show, show_json
from readoutd.cli.data import DataOptions, takes_data
from readoutd.cli.model_report import describe_training, summarise
from readoutd.cli.parallel import DaskOption, cluster
from readoutd.errors import ConfigError, TrainingError
from readoutd.shots.options import choose_channel
from readoutd.shots.shots import Shots
from readoutd.shots.storage import RESIDENT
from readoutd.units import parse_frequency

if TYPE_CHECKING:
    from readoutd.model.model import Model

_MANY_QUBITS = 8
"""From this many on, a process for each core repays the seconds that it takes to start."""


@takes_data
def command(
    data: DataOptions,
    out: Annotated[Path, typer.Option(help="The .onnx file to write; with --all-channels, a folder for CHANNEL.onnx.")],
    method: Annotated[str, typer.Option(help="auto, bank, svm or matched-filter. auto compares the three.")] = "auto",
    seed: Annotated[int, typer.Option(min=0, max=2**32 - 1, help="The same shots and seed give the same model.")] = 0,
    if_frequency: Annotated[
        list[str] | None,
        typer.Option(metavar="[CHANNEL=]FREQUENCY", help="The tone in raw records, such as 50MHz. Found if not given."),
    ] = None,
    all_channels: Annotated[bool, typer.Option("--all-channels", help="Fit a model for each qubit in DATA.")] = False,
    dask: DaskOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fit a model to calibration shots, and print its fidelity on shots held out of the fit."""
    from readoutd.learn.methods import AUTO, method_named

    if method != AUTO:
        method_named(method)
    frequencies = {
        name: parse_frequency(value) for name, _, value in (each.rpartition("=") for each in if_frequency or ())
    }
    if all_channels and data.channel is not None:
        raise ConfigError("--all-channels and --channel exclude each other; drop one")
    if dask is not None and not all_channels:
        raise ConfigError("--dask shares out the qubits of --all-channels; add that, or drop --dask")
    if all_channels:
        _train_all(data, out, frequencies, dask, as_json, method=method, seed=seed)
    else:
        _train_one(data, out, frequencies, as_json, method=method, seed=seed)


def _train_one(data: DataOptions, out: Path, frequencies: dict[str, float], as_json: bool, **options: Any) -> None:
    from readoutd.learn.train import train

    data.protect(out)
    if out.is_dir():
        raise ConfigError(f"{out} is a folder; give --out a file, such as {out / 'model.onnx'}")
    reading = data.reading(calibration=True)
    shots, channel = reading.line or reading.shots, reading.channel or data.channel
    if shots.channels is not None:
        channel = shots.channels[choose_channel(shots.channels, channel)]
    frequency = _frequency_of(channel, frequencies, [])
    with progress_bar() as progress:
        model = train(shots, channel=channel, if_frequency=frequency, progress=progress, **options)
    model.save(out)
    for warning in model.info.warnings:
        say(f"warning: {warning}")
    if as_json:
        show_json(summarise(model) | {"file": str(out)})
    else:
        describe_training(model.info)
        show(f"wrote {out}: {model.info.method} model {model.id}")


def _train_all(
    data: DataOptions, out: Path, frequencies: dict[str, float], dask: str | None, as_json: bool, **options: Any
) -> None:
    import joblib

    if out.suffix != ".onnx" and out.exists() and not out.is_dir():
        raise ConfigError(f"{out} is a file, but --all-channels writes a model for each qubit; give --out a folder")
    channels = data.read_all_channels()
    files = _files(out, list(channels))
    (out.parent if out.suffix == ".onnx" else out).mkdir(parents=True, exist_ok=True)
    for file in files.values():
        data.protect(file)
    jobs = [
        joblib.delayed(_fit)(shots, name, _frequency_of(name, frequencies, list(channels)), options)
        for name, shots in channels.items()
    ]
    many_small = len(jobs) >= _MANY_QUBITS and all(shots.traces.nbytes < RESIDENT for shots in channels.values())
    parallel = {"n_jobs": -1 if dask or many_small else 1, "batch_size": 1, "return_as": "generator"}
    models, failures = {}, {}
    with cluster(dask), progress_bar() as progress:
        progress("qubits", 0, len(jobs))
        for name, result in joblib.Parallel(**parallel)(jobs):
            if isinstance(result, str):
                failures[name] = result
            else:
                result.save(files[name])
                models[name] = result
            progress("qubits", len(models) + len(failures), len(jobs))
    _report_all(models, files, as_json)
    if failures:
        raise TrainingError("; ".join(f"no model for qubit {name}: {cause}" for name, cause in failures.items()))


def _fit(shots: Shots, channel: str, frequency: float | None, options: dict[str, Any]) -> tuple[str, "Model | str"]:
    """One qubit's model, or why there is none: a dead qubit must not cost the others theirs."""
    from readoutd.learn.train import train

    try:
        return channel, train(shots, channel=channel, if_frequency=frequency, **options)
    except TrainingError as error:
        return channel, str(error)


def _frequency_of(channel: str | None, frequencies: dict[str, float], channels: list[str]) -> float | None:
    if unknown := [name for name in frequencies if name and channels and name not in channels]:
        raise ConfigError(f"--if-frequency names the qubit {unknown[0]}, but DATA has {', '.join(channels)}")
    if frequencies and not channels and not {"", channel} & set(frequencies):
        raise ConfigError("--if-frequency names only other qubits; give the frequency alone, as in 50MHz")
    return frequencies.get(channel or "", frequencies.get(""))


def file_stem(channel: str) -> str:
    """A name from a data file as a channel name that the daemon takes, which is also safe as a file's."""
    return re.sub(r"[^A-Za-z0-9_.-]+", "_", channel).strip("_.-")[:64] or "qubit"


def _files(out: Path, channels: list[str]) -> dict[str, Path]:
    """``OUT/CHANNEL.onnx``, or ``OUT-CHANNEL.onnx`` where ``out`` is a model's name."""
    stems = [file_stem(channel) for channel in channels]
    if len({stem.casefold() for stem in stems}) < len(stems):
        raise ConfigError(f"the qubits {', '.join(channels)} would share a file name; train each with --channel")
    folder, prefix = (out.parent, f"{out.stem}-") if out.suffix == ".onnx" else (out, "")
    return {channel: folder / f"{prefix}{stem}.onnx" for channel, stem in zip(channels, stems, strict=True)}


def _report_all(models: dict[str, "Model"], files: dict[str, Path], as_json: bool) -> None:
    for name, model in models.items():
        for warning in model.info.warnings:
            say(f"warning: qubit {name}: {warning}")
    if as_json:
        show_json({"channels": {name: summarise(model) | {"file": str(files[name])} for name, model in models.items()}})
        return
    for name, model in models.items():
        fidelity = console.describe_fidelity(model.info.confusion)
        show(f"qubit {name}: held-out fidelity {fidelity}; wrote {files[name]}: {model.info.method} model {model.id}")
