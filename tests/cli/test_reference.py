"""docs/commands.md names every command, and its example runs."""

import re
import runpy
from pathlib import Path

import pytest
import typer

from readoutd.cli.main import COMMANDS, build_app
from tests.one_fold import one_fold

MANUAL = (Path(__file__).parents[2] / "docs" / "commands.md").read_text()


def test_every_command_has_a_row():
    rows = " ".join(
        line.split(" | ")[0] for line in MANUAL.partition("\n## ")[0].splitlines() if line.startswith("| `")
    )
    names = [name for group in COMMANDS.values() for name in group]
    assert [name for name in names if not re.search(rf"`{name}\b", rows)] == []


@pytest.mark.parametrize("name", ["train", "evaluate", "classify"])
def test_every_option_of_its_own_commands_is_described(name):
    parameters = typer.main.get_command(build_app(name)).commands[name].params
    flags = [each.opts[0] for each in parameters if each.opts[0].startswith("--") and not each.rich_help_panel]
    assert flags
    assert [flag for flag in flags if flag not in MANUAL] == []


@one_fold()
def test_the_python_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("example.py").write_text(re.search(r"```python\n(.*?)```", MANUAL, re.S)[1])
    names = runpy.run_path("example.py")
    assert ((names["result"].labels & 15) == names["shots"].prepared).mean() > 0.95
