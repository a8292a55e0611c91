"""The file names in a folder that holds a model for each qubit."""

import re
from collections.abc import Iterable
from pathlib import Path

from readoutd.errors import ConfigError
from readoutd.files import usable_stem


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
