"""``readoutd classify``: label a file of shots: with one model, one for each qubit, or those that a recording names."""

from pathlib import Path
from typing import Annotated

import typer

from readoutd.cli.console import progress_bar, show
from readoutd.cli.data import DataOptions, takes_data
from readoutd.cli.label_files import QubitLabels, writer_for
from readoutd.cli.labelling import EngineName, EngineOption
from readoutd.files import atomic_write

_MODEL_HELP = "An .onnx file, the folder that train --all-channels wrote, or a folder of a recording's pulled models."


@takes_data
def command(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help=_MODEL_HELP)],
    data: DataOptions,
    out: Annotated[Path, typer.Option(help="An .npz file (arrays labels and p1) or a .csv file to write.")],
    details: Annotated[bool, typer.Option("--details", help="Also save p_start, p_end and outlier.")] = False,
    engine: EngineOption = EngineName.numba,
    no_answers: Annotated[
        bool, typer.Option("--no-answers", help="Pass over a recording's answers and their corrections.")
    ] = False,
) -> None:
    """Label shots 0, 1 or t1, and save each one's label and its probability of |1⟩. Says if they are suspect."""
    from readoutd.cli.classified_qubits import qubits_to_label
    from readoutd.model.folder import file_stem

    data.protect(out, model, *model.glob("*.onnx"))
    write = writer_for(out)
    qubits = qubits_to_label(model, data, engine, not no_answers)
    with atomic_write(out) as stream, progress_bar() as progress:
        write(
            stream,
            [
                QubitLabels(each.name and file_stem(each.name), len(each.shots), each.pieces(details, progress))
                for each in qubits
            ],
        )
    if qubits[0].name is not None:
        show(f"wrote {out}")
    for qubit in qubits:
        qubit.report(qubit.prefix or f"wrote {out}: ", details)
