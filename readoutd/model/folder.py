"""A folder that holds a model for each qubit: the names of its files, and loading them."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from readoutd.errors import ConfigError
from readoutd.files import usable_stem
from readoutd.model.model import Model, as_model, load_model


def file_stem(channel: str) -> str:
    """Turn a qubit's name in a data file into one that is safe for a file, and valid as a daemon's channel."""
    return usable_stem(re.sub(r"[^A-Za-z0-9_.-]+", "_", channel).strip("_.-")[:64] or "qubit")


def model_files(out: Path, channels: Iterable[str]) -> dict[str, Path]:
    """Where each qubit's model is saved: ``OUT/CHANNEL.onnx``, or ``OUT-CHANNEL.onnx`` if ``out`` ends in .onnx."""
    stems = {channel: file_stem(channel) for channel in channels}
    if len({stem.casefold() for stem in stems.values()}) < len(stems):
        raise ConfigError(f"the qubits {', '.join(stems)} would share a file name; train each with --channel")
    folder, prefix = (out.parent, f"{out.stem}-") if out.suffix == ".onnx" else (out, "")
    return {channel: folder / f"{prefix}{stem}.onnx" for channel, stem in stems.items()}


def load_folder(folder: Path, channels: Sequence[str], engine: str) -> dict[str, Model]:
    """The models of those of these qubits that have one. Raises `ConfigError` if none has, or two would share one."""
    files = {name: folder / f"{file_stem(name)}.onnx" for name in channels}
    if not (present := {name: file for name, file in files.items() if file.exists()}):
        raise ConfigError(
            f"{folder} has no {files[channels[0]].name}; make it with train --all-channels --out {folder}"
        )
    if len(set(present.values())) < len(present):
        raise ConfigError(f"some of the qubits {', '.join(present)} would share a model file; give each with --channel")
    return {name: load_model(file, engine) for name, file in present.items()}


def models_by_channel(
    models: Mapping[str, Model] | str | os.PathLike[str], channels: Sequence[str], function: str, engine: str = "numba"
) -> dict[str, Model]:
    """The ``models`` argument of a public function, a mapping or a folder: those of these qubits that have a model."""
    if not isinstance(models, Mapping):
        if isinstance(models, str | os.PathLike):
            return load_folder(Path(models), channels, engine)
        raise ConfigError(f'models is a {type(models).__name__}; give {{"q0": model, ...}} or a folder of models')
    if not (loaded := {name: as_model(models[name], function) for name in channels if name in models}):
        raise ConfigError(f"models has none of the qubits {', '.join(channels)}; give them by these names")
    return loaded
