"""``readoutd wrap``: make a model of the user's own ONNX classifier."""

from pathlib import Path
from typing import Annotated

import typer

from readoutd.cli.console import print_table, say, show
from readoutd.cli.data import DataOptions, takes_data
from readoutd.display.tables import confusion_table
from readoutd.display.text import describe_fidelity


@takes_data
def command(
    classifier: Annotated[Path, typer.Argument(help="Your ONNX classifier.", show_default=False)],
    data: DataOptions,
    out: Annotated[Path, typer.Option(help="The model file to write.", show_default=False)],
    layout: Annotated[
        str | None,
        typer.Option(help="How it takes a trace: sample.iq (interleaved) or iq.sample (all I, then all Q)."),
    ] = None,
    output: Annotated[str | None, typer.Option(help="Its output to use, where several could be the answer.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="The same data and seed give the same model.")] = 0,
) -> None:
    """Turn your own ONNX classifier into a model that readoutd serves, with calibration shots."""
    from readoutd.learn.wrap.fit import wrap

    data.protect(out, classifier)
    model = wrap(classifier, data.read_channel(), layout=layout, output=output, seed=seed)
    model.save(out)

    info = model.info
    show(f"wrote {out}: model {model.id}")
    show("classes: " + ", ".join(f"{name!r} is label {label}" for name, label in info.details["classes"].items()))
    show(f"fidelity {describe_fidelity(info.confusion)}, if the classifier was not trained on these shots")
    show(f"a matched filter, the model's fallback, has {info.details['matched_filter_fidelity']:.4f}")
    print_table(confusion_table(info.confusion))
    for warning in info.warnings:
        say(f"warning: {warning}")
