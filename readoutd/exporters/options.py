"""What an export is asked for, and the files that it makes."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from readoutd.errors import ConfigError
from readoutd.files import replacing
from readoutd.model.model import Model
from readoutd.shots.shots import Shots

_MANIFEST = ".readoutd-export"


@dataclass(frozen=True)
class ExportOptions:
    """The hardware's input is ``(trace − offset) × scale``. A value that is None is left to the target.

    shots: to measure the export on. They change no weight.
    offset: one value, or one for I and one for Q.
    """

    shots: Shots | None = None
    scale: float | None = None
    offset: tuple[float, ...] | None = None
    filters: int | None = None
    bits: int | None = None
    if_frequency: float | None = None
    sample_period: float | None = None

    def offsets(self, quadratures: int) -> np.ndarray:
        """``offset`` for each quadrature; 0 where none was given."""
        if self.offset and len(self.offset) > quadratures:
            raise ConfigError(f"--offset has {len(self.offset)} values, but a sample of this model has {quadratures}")
        return np.broadcast_to(np.array(self.offset or 0.0), quadratures)


@dataclass(frozen=True)
class Export:
    """Text files by name, and sentences for the user."""

    files: dict[str, str]
    notes: list[str]
    warnings: list[str] = field(default_factory=list)

    def write(self, folder: Path) -> None:
        """Replace an earlier export in ``folder``, and nothing else."""
        if folder.exists() and not folder.is_dir():
            raise ConfigError(f"{folder} is a file, but --out names a folder")
        folder.mkdir(parents=True, exist_ok=True)
        manifest, present = folder / _MANIFEST, {path.name for path in folder.iterdir()}
        earlier = present & set(manifest.read_text("utf-8", "replace").split() if _MANIFEST in present else ())
        if foreign := sorted(present.intersection(self.files) - earlier):
            raise ConfigError(f"the export would overwrite {folder / foreign[0]}; choose an empty folder for --out")
        # The old files go first, so that an interrupted export leaves no mixture of two models.
        for name in earlier:
            (folder / name).unlink()
        for name, text in {_MANIFEST: "\n".join(self.files) + "\n", **self.files}.items():
            with replacing(folder / name) as stream:
                stream.write(text.encode())


def typical_traces(model: Model) -> np.ndarray:
    """The model's check shots ``[shots, samples, quadratures]``: all that a model file knows of the signal's size."""
    info = model.info
    return np.frombuffer(info.check_shots.traces, "<f4").reshape(-1, info.samples, info.quadratures).astype(np.float64)
