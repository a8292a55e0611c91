"""``readoutd classify``: label a file of shots, with one model or with one for each qubit."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np
import typer

from readoutd.cli.console import progress_bar, say, show
from readoutd.cli.data import DataOptions, takes_data
from readoutd.cli.label_files import QubitLabels, writer_for
from readoutd.cli.labelling import EngineName, EngineOption
from readoutd.errors import DataError
from readoutd.files import atomic_write
from readoutd.labels import LABEL_NAMES
from readoutd.progress import Progress
from readoutd.results.classification import PER_SHOT
from readoutd.shots.options import choose_channel
from readoutd.shots.shots import Shots

if TYPE_CHECKING:
    from readoutd.model.model import Model


class _Qubit:
    """One qubit's model and shots, with the count of each label so far. ``name`` is None for the only qubit."""

    def __init__(self, name: str | None, model: "Model", shots: Shots, kept: np.ndarray | None) -> None:
        self.name, self.model, self.shots = name, model, shots
        self.prefix = "" if name is None else f"qubit {name}: "
        self.counts, self.outliers = np.zeros(256, np.int64), 0
        self._rows = None if kept is None else np.flatnonzero(kept)
        try:
            model.check(shots)
        except DataError as error:
            raise DataError(f"{self.prefix}{error}") from error

    def pieces(self, details: bool, progress: Progress) -> Iterator[dict[str, np.ndarray]]:
        """The output's arrays, a piece at a time. Where rows were dropped, ``row`` says which each shot was."""
        from readoutd.model.pieces import classify_in_pieces

        start = 0
        for answer in classify_in_pieces(self.model, self.shots, progress, details):
            stop = start + len(answer.labels)
            arrays = {name: getattr(answer, name) for name in PER_SHOT}
            arrays["row"] = None if self._rows is None else self._rows[start:stop]
            yield {name: values for name, values in arrays.items() if values is not None}
            self.counts += np.bincount(answer.labels, minlength=len(self.counts))
            self.outliers += 0 if answer.outlier is None else int(answer.outlier.sum())
            start = stop


@takes_data
def command(
    model: Annotated[
        Path, typer.Argument(metavar="MODEL", help="An .onnx file, or the folder that train --all-channels wrote.")
    ],
    data: DataOptions,
    out: Annotated[Path, typer.Option(help="An .npz file (arrays labels and p1) or a .csv file to write.")],
    details: Annotated[bool, typer.Option("--details", help="Also save p_start, p_end and outlier.")] = False,
    engine: EngineOption = EngineName.numba,
) -> None:
    """Label shots 0, 1 or t1, and save each one's label and its probability of |1⟩. Says if they are suspect."""
    from readoutd.model.folder import file_stem

    data.protect(out, model, *model.glob("*.onnx"))
    write = writer_for(out)
    qubits = _qubits_of_folder(model, data, engine) if model.is_dir() else [_only_qubit(model, data, engine)]
    with atomic_write(out) as stream, progress_bar() as progress:
        write(
            stream,
            [
                QubitLabels(each.name and file_stem(each.name), len(each.shots), each.pieces(details, progress))
                for each in qubits
            ],
        )
    if model.is_dir():
        show(f"wrote {out}")
    for qubit in qubits:
        _report(qubit, qubit.prefix or f"wrote {out}: ", details)


def _only_qubit(path: Path, data: DataOptions, engine: str) -> _Qubit:
    from readoutd.model.model import load_model

    model, reading = load_model(path, engine), data.reading()
    shots = reading.shots
    if shots.channels:  # the records are the same for every qubit on the line; only the phase is not
        shots = shots.channel(shots.channels[choose_channel(shots.channels, None) if model.info.needs_phase else 0])
        shots = replace(shots, prepared=None)
    return _Qubit(None, model, shots, reading.kept)


def _qubits_of_folder(folder: Path, data: DataOptions, engine: str) -> list[_Qubit]:
    from readoutd.model.folder import load_folder

    readings = data.channel_readings(calibration=False)
    models = load_folder(folder, list(readings), engine)
    if absent := [name for name in readings if name not in models]:
        say(f"warning: {folder} has no model for {', '.join(absent)}")
    return [
        _Qubit(name, models[name], each.shots.channel(name) if each.shots.channels else each.shots, each.kept)
        for name, each in readings.items()
        if name in models
    ]


def _report(qubit: _Qubit, opening: str, details: bool) -> None:
    from readoutd.model.check.blob_check import FEWEST

    counts, total, has_details = qubit.counts, len(qubit.shots), details and qubit.model.info.has_details
    found = [f"{counts[label]:,} as {name}" for label, name in LABEL_NAMES.items() if counts[label] or label < 2]
    outliers = f"; {qubit.outliers:,} resemble no state" if has_details else ""
    show(f"{opening}labelled {total:,} shots, {', '.join(found)}{outliers}")
    if details and not has_details:
        say(f"warning: {qubit.prefix}the model cannot give details, so none were saved; train it again")
    assessment = qubit.model.assess(qubit.shots)
    if assessment.suspect:
        show(f"{qubit.prefix}suspect: {assessment.suspect_shots:,} of {total:,} shots; {assessment.suspect}")
    elif not assessment.checked and total >= FEWEST:
        unchecked = "the model does not describe its calibration shots, so these are unchecked"
        say(f"{qubit.prefix}{unchecked}; train it again to have that")
