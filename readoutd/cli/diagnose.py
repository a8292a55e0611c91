"""``readoutd diagnose``: where a readout loses fidelity."""

from pathlib import Path
from typing import Annotated

import typer

from readoutd.cli.compare import (
    IfFrequencyOption,
    JobsOption,
    SeedOption,
    ThoroughOption,
    read_with_neighbours,
)
from readoutd.cli.console import JsonOption, print_table, progress_bar, say, show, show_json
from readoutd.cli.data import DataOptions, takes_data
from readoutd.errors import ConfigError
from readoutd.units import parse_frequency


@takes_data
def command(
    data: DataOptions,
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a report with figures.")] = None,
    indices: Annotated[
        Path | None, typer.Option(metavar="FILE.npz", help="Save the indices of the T1 and heating shots.")
    ] = None,
    k: Annotated[int, typer.Option("--k", "-k", min=1, help="k-means subclasses of each state.")] = 3,
    thorough: ThoroughOption = False,
    seed: SeedOption = 0,
    if_frequency: IfFrequencyOption = None,
    jobs: JobsOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find where a readout loses fidelity: separation, T1, heating, preparation and measurement time."""
    from readoutd.analysis import findings
    from readoutd.analysis.diagnose import diagnose

    _check_outputs(data, [path for path in (html, indices) if path is not None])
    tone = None if if_frequency is None else parse_frequency(if_frequency)
    shots, channel = read_with_neighbours(data)
    with progress_bar() as progress:
        diagnosis = diagnose(
            shots, k=k, thorough=thorough, seed=seed, channel=channel, if_frequency=tone, jobs=jobs, progress=progress
        )
    for warning in diagnosis.warnings:
        say(f"warning: {warning}")
    if as_json:
        show_json(diagnosis.as_json())
    else:
        show(findings.describe_shots(diagnosis))
        show("")
        print_table(findings.headline_table(diagnosis))
        for section in findings.sections(diagnosis):
            if section.sentences:
                show("\n".join(["", section.title.upper(), *section.sentences]))
            if section.table:
                show("")
                print_table(section.table)
        show(f"\n{diagnosis.advice}")
    for path, save in ((html, diagnosis.save_html), (indices, diagnosis.save_indices)):
        if path is not None:
            save(path)
            say(f"wrote {path}")


def _check_outputs(data: DataOptions, outputs: list[Path]) -> None:
    """Before the long work, so that it is not lost to a slip of the keyboard."""
    for path in outputs:
        data.protect(path)
        if path.is_dir():
            raise ConfigError(f"{path} is a folder; give the name of a file")
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise ConfigError(f"--html and --indices both name {outputs[0]}; give two files")
