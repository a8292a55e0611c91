"""``readoutd classify``: label a file of shots."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, BinaryIO

import numpy as np
import typer

from readoutd.cli.console import progress_bar, say, show
from readoutd.cli.data import DataOptions, takes_data
from readoutd.cli.labelling import EngineName, EngineOption
from readoutd.errors import ConfigError
from readoutd.files import atomic_write
from readoutd.labels import LABEL_NAMES
from readoutd.shots.native import write_arrays
from readoutd.shots.options import choose_channel
from readoutd.shots.storage import Storage, release

if TYPE_CHECKING:
    from readoutd.model.model import Classification

Piece = dict[str, np.ndarray]
"""The output's arrays for some of the shots."""


@takes_data
def command(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="An .onnx file from train.")],
    data: DataOptions,
    out: Annotated[Path, typer.Option(help="An .npz file (arrays labels and p1) or a .csv file to write.")],
    engine: EngineOption = EngineName.numba,
) -> None:
    """Label shots 0, 1 or t1, and save each one's label and its probability of |1⟩. Says if they are suspect."""
    from readoutd.model.check.blob_check import FEWEST
    from readoutd.model.model import load_model
    from readoutd.model.pieces import classify_in_pieces

    data.protect(out, model)
    write = {".npz": _write_npz, ".csv": _write_csv}.get(out.suffix.lower())
    if write is None:
        raise ConfigError(f"cannot tell a format from the name {out}; end --out with .npz or .csv")
    loaded = load_model(model, engine)
    reading = data.reading()
    shots, counts = reading.shots, np.zeros(256, np.int64)
    if shots.channels:  # the records are the same for every qubit on the line; only the phase is not
        shots = shots.channel(shots.channels[choose_channel(shots.channels, None) if loaded.info.needs_phase else 0])
    with atomic_write(out) as stream, progress_bar() as progress:
        write(stream, _pieces(classify_in_pieces(loaded, shots, progress), reading.kept, counts), len(shots))
    by_label = ", ".join(
        f"{counts[label]:,} as {name}" for label, name in LABEL_NAMES.items() if counts[label] or label < 2
    )
    show(f"wrote {out}: labelled {len(shots):,} shots, {by_label}")
    assessment = loaded.assess(replace(shots, prepared=None) if reading.shots.channels else shots)
    if assessment.suspect:
        show(f"suspect: {assessment.suspect_shots:,} of {len(shots):,} shots; {assessment.suspect}")
    elif not assessment.checked and len(shots) >= FEWEST:
        say("the model does not describe its calibration shots, so these are unchecked; train it again to have that")


def _pieces(answers: Iterable["Classification"], kept: np.ndarray | None, counts: np.ndarray) -> Iterator[Piece]:
    """Turn classifications into the output's arrays, and add their labels up in ``counts``.

    Where rows were dropped, ``row`` says which of the input's each shot was.
    """
    rows, start = None if kept is None else np.flatnonzero(kept), 0
    for answer in answers:
        stop = start + len(answer.labels)
        arrays = {
            "labels": answer.labels,
            "p1": answer.p1,
            "p2": answer.p2,
            "row": None if rows is None else rows[start:stop],
        }
        yield {name: values for name, values in arrays.items() if values is not None}
        counts += np.bincount(answer.labels, minlength=len(counts))
        start = stop


def _write_npz(stream: BinaryIO, pieces: Iterable[Piece], shots: int) -> None:
    storage, arrays, start = Storage(resident=0), {}, 0
    for piece in pieces:
        for name, values in piece.items():
            if name not in arrays:
                arrays[name] = storage.allocate((shots,), values.dtype)
            arrays[name][start : start + len(values)] = values
            release(arrays[name])
        start += len(piece["labels"])
    write_arrays(stream, arrays)


def _write_csv(stream: BinaryIO, pieces: Iterable[Piece], shots: int) -> None:
    for number, piece in enumerate(pieces):
        if number == 0:
            stream.write(f"{','.join(piece).replace('labels', 'label')}\n".encode())
        line = ",".join("%.9g" if values.dtype.kind == "f" else "%d" for values in piece.values()) + "\n"
        stream.write(
            "".join(line % row for row in zip(*(values.tolist() for values in piece.values()), strict=True)).encode()
        )
