"""``readoutd evaluate``: score a model, or one for each qubit, on calibration shots."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from readoutd.cli.console import JsonOption, print_table, progress_bar, say, show, show_json
from readoutd.cli.data import DataOptions, takes_data
from readoutd.cli.labelling import EngineName, EngineOption
from readoutd.display.tables import confusion_table

if TYPE_CHECKING:
    from readoutd.analysis.evaluate import Evaluation
    from readoutd.analysis.evaluate_channels import ChannelEvaluations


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
    from readoutd.analysis.evaluate import Evaluation, evaluate
    from readoutd.analysis.evaluate_channels import evaluate_channels
    from readoutd.model.model import load_model

    result: Evaluation | ChannelEvaluations
    if model.is_dir():
        channels = data.read_all_channels()
        with progress_bar() as progress:
            result = evaluate_channels(model, channels, engine=engine, progress=progress)
    else:
        loaded, shots = load_model(model, engine), data.read_channel()
        with progress_bar() as progress:
            result = evaluate(loaded, shots, progress=progress)
    for warning in result.warnings:
        say(f"warning: {warning}")
    if as_json:
        show_json(result.as_json())
    elif isinstance(result, Evaluation):
        _show_evaluation(result)
    else:
        _show_channels(result)


def _show_evaluation(evaluation: "Evaluation") -> None:
    from readoutd.analysis.evaluate import describe_evaluation

    print_table(confusion_table(evaluation.confusion))
    show("\n".join(["", *describe_evaluation(evaluation)]))


def _show_channels(result: "ChannelEvaluations") -> None:
    from readoutd.analysis.evaluate_channels import CROSSTALK_HEADING, crosstalk_table

    for name, evaluation in result.channels.items():
        show(f"qubit {name}")
        _show_evaluation(evaluation)
        show("")
    if result.cross_fidelity is not None:
        show(CROSSTALK_HEADING)
        print_table(crosstalk_table(list(result.channels), result.cross_fidelity))
