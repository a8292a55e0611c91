"""For ``readoutd model pull``: write one stored model, or all that a recording names."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from readoutd.cli.console import say, show, show_json
from readoutd.errors import ConfigError, DaemonError, DaemonTimeout, ModelError
from readoutd.files import atomic_write

Pull = Callable[[str], dict[str, Any]]
"""Gives the result of the control request ``pull`` for an id."""


def pull_to_files(pull: Pull, given: str, out: Path | None, json: bool) -> None:
    """Write the model with the id ``given``, or those of the recording of that name, and say so."""
    if not re.fullmatch("[0-9a-fA-F]+", given) and (given.endswith(".npz") or Path(given).is_file()):
        _pull_recorded(pull, given, out or Path(), json)
        return
    written = _write(pull(given), out or Path())
    if json:
        show_json(written)
    else:
        _show(written)


def _pull_recorded(pull: Pull, recording: str, folder: Path, json: bool) -> None:
    """Write all of a recording's models that can be had, and only then raise for the others."""
    from readoutd.shots.answers import read_answers

    if folder.is_file() or folder.suffix == ".onnx":
        raise ConfigError(f"a recording may name several models, so --out must be a folder, not the file {folder}")
    if not (models := read_answers(recording).models):
        raise ConfigError(f"no model answered any shot of {recording}, so there is none to pull")
    written = []
    for model in models:
        try:
            result = pull(model)
        except DaemonTimeout:
            raise
        except (DaemonError, ModelError) as error:
            say(f"warning: {error}")
            continue
        folder.mkdir(parents=True, exist_ok=True)
        written.append(_write(result, folder))
    if json:
        show_json({"models": written})
    else:
        for each in written:
            _show(each)
    if len(written) < len(models):
        raise DaemonError(f"{len(models) - len(written):,} of the recording's {len(models):,} models could not be had")


def _write(result: dict[str, Any], out: Path) -> dict[str, Any]:
    file = out / f"{result['model']}.onnx" if out.is_dir() else out
    with atomic_write(file) as stream:
        stream.write(result["content"])
    return {"model": result["model"], "file": str(file), "served": result["served"]}


def _show(written: dict[str, Any]) -> None:
    show(f"wrote model {written['model']} to {written['file']}")
    for spell in written["served"]:
        times = "".join(f" {end} {spell[end]}" for end in ("from", "until") if spell[end])
        show(f"  served {spell['channel']}{times}")
