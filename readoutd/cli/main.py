"""The ``readoutd`` command: the table of subcommands, and the one place where errors become sentences."""

import sys
import warnings
from importlib import import_module
from typing import Annotated

import typer

from readoutd.cli.console import say, show
from readoutd.cli.streams import command_streams
from readoutd.errors import ReadoutError, ReadoutWarning
from readoutd.version import __version__

COMMANDS = {
    "Start here": ("demo", "simulate"),
    "Models": ("train", "evaluate", "classify", "inspect", "wrap", "export"),
    "Analysis": ("compare", "diagnose", "tune"),
    "Daemon": ("serve", "status", "model", "retrain", "replay", "record", "keygen"),
}
"""Each name is a module of this package whose ``command`` is a function or, for a group, a `typer.Typer`."""


def _print_version(wanted: bool) -> None:
    if wanted:
        show(f"readoutd {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Label superconducting-qubit readout shots 0, 1 or T1, from files or from a live stream."""


def build_app(wanted: str | None = None) -> typer.Typer:
    """Build the Typer application. Where ``wanted`` names a subcommand, the others are not imported."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    panels = {name: panel for panel, names in COMMANDS.items() for name in names}
    for name in [wanted] if wanted in panels else panels:
        command = import_module(f"readoutd.cli.{name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, rich_help_panel=panels[name])
        else:
            app.command(name, rich_help_panel=panels[name])(command)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Run a command line. A user's mistake is printed as one sentence, with exit status 2."""
    with command_streams():
        _run(sys.argv[1:] if arguments is None else arguments)


def _run(arguments: list[str]) -> None:
    try:
        with warnings.catch_warnings(action="ignore", category=ReadoutWarning):  # the commands print these themselves
            build_app(arguments[0] if arguments else None)(arguments, prog_name="readoutd")
    except ReadoutError as error:
        say(f"error: {error}")
        sys.exit(2)
    except BrokenPipeError:
        raise
    except OSError as error:
        say(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        sys.exit(2)
