"""``readoutd evaluate``: score a model, or one for each qubit, on calibration shots."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

from readoutd.cli.console import JsonOption, confusion_table, describe_fidelity, out, say, show, show_json, table
from readoutd.cli.data import DataOptions, takes_data
from readoutd.cli.labelling import EngineName, EngineOption, classify_in_pieces
from readoutd.cli.model_report import score
from readoutd.cli.train import file_stem
from readoutd.errors import ConfigError, DataError
from readoutd.labels import MAX_STATES, NONE, STATE_MASK, Confusion
from readoutd.shots.shots import Shots

if TYPE_CHECKING:
    from readoutd.model.model import Model


@takes_data
def command(
    model: Annotated[
        Path, typer.Argument(metavar="MODEL", help="An .onnx file, or the folder that train --all-channels wrote.")
    ],
    data: DataOptions,
    engine: EngineOption = EngineName.numba,
    as_json: JsonOption = False,
) -> None:
    """Print a model's confusion matrix, fidelity and T1 fraction on calibration shots."""
    from readoutd.model.model import load_model

    if model.is_dir():
        channels = data.read_all_channels()
        _evaluate_all(
            {name: load_model(file, engine) for name, file in _files(model, list(channels)).items()}, channels, as_json
        )
        return
    loaded = load_model(model, engine)
    confusion, _, result = _evaluate(loaded, data.read_channel())
    if as_json:
        show_json(result)
    else:
        _describe(loaded, confusion)


def _files(folder: Path, channels: list[str]) -> dict[str, Path]:
    files = {name: folder / f"{file_stem(name)}.onnx" for name in channels}
    absent = [name for name, file in files.items() if not file.exists()]
    if len(absent) == len(files):
        raise ConfigError(f"{folder} has no {files[absent[0]].name}; make it with train --all-channels --out {folder}")
    if absent:
        say(f"warning: {folder} has no model for {', '.join(absent)}")
    return {name: file for name, file in files.items() if name not in absent}


def _evaluate(model: "Model", shots: Shots, about: str = "") -> tuple[Confusion, np.ndarray, dict[str, Any]]:
    """The confusion matrix, the labels, and the result as JSON."""
    from readoutd.model.info import shots_digest

    assert shots.prepared is not None
    labels = np.concatenate([piece.labels for piece in classify_in_pieces(model, shots)])
    confusion = Confusion.of(shots.prepared, labels)
    if not confusion.counts.any():
        raise DataError(f"{about}no shot has a prepared state, so there is nothing to score; give them with --prepared")
    trained_on = model.info.provenance.get("shots_digest") == shots_digest(shots)
    warnings = []
    if trained_on:
        held_out = describe_fidelity(model.info.confusion)
        warnings.append(
            f"the model was trained on these shots, which flatters it; held out, its fidelity was {held_out}"
        )
    if confusion.counts[model.info.states :].any():
        warnings.append("some shots were prepared in |2⟩, which this model does not know, so they all count as errors")
    if confusion.unanswered:
        warnings.append(f"{confusion.unanswered:,} shots with NaN or infinity have no label, and enter no figure")
    for warning in warnings:
        say(f"warning: {about}{warning}")
    return confusion, labels, score(confusion) | {"model": model.id, "trained_on": trained_on, "warnings": warnings}


def _describe(model: "Model", confusion: Confusion) -> None:
    out.print(confusion_table(confusion))
    show(f"\nfidelity {describe_fidelity(confusion)}")
    if model.info.samples == 1:
        show("T1 fraction: none, as one point per shot cannot show a decay")
    elif confusion.t1_fraction is not None:
        show(f"T1 fraction {confusion.t1_fraction:.4f} (of the shots prepared in |1⟩, those labelled t1)")


def _evaluate_all(models: dict[str, "Model"], channels: dict[str, Shots], as_json: bool) -> None:
    confusions, labels, results = {}, {}, {}
    for name, model in models.items():
        shots = channels[name].channel(name) if channels[name].channels else channels[name]
        confusions[name], labels[name], results[name] = _evaluate(model, shots, f"qubit {name}: ")
    line, matrix = channels[next(iter(models))], None
    if line.channels and line.prepared is not None:
        prepared = line.prepared[:, [line.channels.index(name) for name in models]]
        matrix = cross_fidelity(prepared, np.stack(list(labels.values()), axis=1))
    fidelities = [confusion.fidelity for confusion in confusions.values() if confusion.fidelity is not None]
    if as_json:
        rows = None if matrix is None else np.where(np.isnan(matrix), None, matrix).tolist()  # type: ignore[call-overload]
        mean = float(np.mean(fidelities)) if fidelities else None
        show_json({"fidelity": mean, "channels": results, "cross_fidelity": rows})
        return
    for name, model in models.items():
        show(f"qubit {name}")
        _describe(model, confusions[name])
        show("")
    if matrix is not None:
        _describe_crosstalk(list(models), matrix)


def cross_fidelity(prepared: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """F[i, j] = P(i labelled 0 | j prepared in |0⟩) − P(i labelled 0 | j prepared in |1⟩), from ``[shots, qubits]``.

    Off the diagonal it is taken within each prepared state of i and averaged, so that states which were not drawn
    independently do not pass for crosstalk. It is NaN where j was never prepared both ways beside one state of i.
    """

    def entry(i: int, j: int) -> float:
        answered, ground = labels[:, i] != NONE, labels[:, i] & STATE_MASK == 0
        strata = [answered] if i == j else [answered & (prepared[:, i] == state) for state in range(MAX_STATES)]
        pairs = [[ground[stratum & (prepared[:, j] == state)] for state in (0, 1)] for stratum in strata]
        differences = [zero.mean() - one.mean() for zero, one in pairs if len(zero) and len(one)]
        return float(np.mean(differences)) if differences else np.nan

    return np.array([[entry(i, j) for j in range(labels.shape[1])] for i in range(labels.shape[1])])


def _describe_crosstalk(names: list[str], matrix: np.ndarray) -> None:
    show("cross-fidelity: how much each qubit's label (rows) follows each qubit's prepared state (columns)")
    rows = table("label of", *names)
    for name, row in zip(names, matrix, strict=True):
        rows.add_row(name, *("" if np.isnan(value) else f"{value:+.4f}" for value in row))
    out.print(rows)
    show("without crosstalk, the figures off the diagonal are zero within sampling error")
