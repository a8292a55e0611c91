"""Print a model's metadata, for ``train`` and ``inspect``."""

from typing import TYPE_CHECKING, Any

from readoutd.cli.console import print_table, say, show
from readoutd.display.tables import confusion_table
from readoutd.display.text import describe_fidelity
from readoutd.labels import confusion_figures

if TYPE_CHECKING:
    from readoutd.model.model import Model


def model_json(model: "Model") -> dict[str, Any]:
    """What ``--json`` prints of a model."""
    arrays = {"fallback_onnx", "check_shots", "confusion", "description", "jump_mixture"}
    stated = model.info.model_dump(mode="json", exclude=arrays) | {"has_details": model.info.has_details}
    return (
        {"model": model.id}
        | confusion_figures(model.info.confusion)
        | stated
        | {"described": bool(model.info.description), "checks": model.info.checks and model.info.checks.as_json()}
    )


def show_training(model: "Model") -> None:
    """Print the comparison that chose the method, if one did, and the held-out figures."""
    from readoutd.model.calibration_report import describe_report
    from readoutd.model.description import ranking_table

    if ranking := ranking_table(model.info):
        print_table(ranking)
        show("")
    print_table(confusion_table(model.info.confusion))
    show(f"\nheld-out fidelity {describe_fidelity(model.info.confusion)}")
    for line in describe_report(model.info.checks):
        show(line)


def show_model(model: "Model") -> None:
    """Print what a model takes, how it was made, its held-out figures and what it learned."""
    from readoutd.model.description import describe_input, describe_learned, describe_provenance

    info = model.info
    show(f"model {model.id}: {info.method}, {info.states} states, format version {info.format_version}")
    show(describe_input(info))
    show(describe_provenance(info) + "\n")
    show_training(model)
    if learned := describe_learned(info):
        show("\nlearned")
        for line in learned:
            show(f"  {line}")
    for warning in info.warnings:
        say(f"warning: {warning}")
