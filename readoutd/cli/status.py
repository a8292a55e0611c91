"""``readoutd status``: show a running daemon's channels, watch them, or check them for a script."""

from collections.abc import Sequence
from typing import Annotated, Any

import typer

from readoutd.cli.console import JsonOption, out, show_json
from readoutd.cli.control import ControlOption
from readoutd.cli.keys import KeyOption, ServerKeyOption
from readoutd.cli.status_channels import only_named, read_channels, unknown_channels
from readoutd.cli.status_check import StatusCheck
from readoutd.cli.status_screen import daemon_notes, print_lines, sentence, state_counts, status_lines
from readoutd.cli.status_watch import PATIENCE
from readoutd.cli.status_watch import watch as watch_daemon
from readoutd.client.control import Control
from readoutd.display.text import counted
from readoutd.errors import ConfigError, DaemonError
from readoutd.units import parse_time
from readoutd.wire.addresses import CONTROL

_INTERVAL = "2s"
_INTERVALS = (0.1, 86400.0)


def command(
    channels: Annotated[
        list[str] | None, typer.Argument(metavar="CHANNEL", help="Only these channels, and in full.")
    ] = None,
    control: ControlOption = CONTROL,
    json: JsonOption = False,
    key: KeyOption = None,
    server_key: ServerKeyOption = None,
    in_full: Annotated[bool, typer.Option("--all", help="Show every channel in full, however many there are.")] = False,
    watch: Annotated[bool, typer.Option("--watch", help="Show it again and again, until Ctrl-C.")] = False,
    interval: Annotated[
        str | None, typer.Option(metavar="TIME", help=f"With --watch: how often. By default {_INTERVAL}.")
    ] = None,
    check: Annotated[
        bool,
        typer.Option(
            "--check",
            help="Exit with 0 if the daemon is ready and each channel fine or held, or else with 1 and the reasons.",
        ),
    ] = False,
    allow: Annotated[
        list[str] | None,
        typer.Option(metavar="STATE", help="With --check: let this state pass too: silent, no-model or suspect."),
    ] = None,
    min_fidelity: Annotated[
        float | None, typer.Option(metavar="FIDELITY", help="With --check: demand this live fidelity of each channel.")
    ] = None,
) -> None:
    """Show a running daemon's channels: state, model, live fidelity, and counts of shots and frames."""
    names, demands = _listed(channels), StatusCheck(_listed(allow), min_fidelity)
    if check and watch:
        raise ConfigError("--check answers once and --watch never ends; give one of them")
    if not check and (allow or min_fidelity is not None):
        raise ConfigError(f"{'--allow' if allow else '--min-fidelity'} is a part of --check; add --check")
    if not watch and interval is not None:
        raise ConfigError("--interval is a part of --watch; add --watch")
    if watch:
        seconds = _seconds(_INTERVAL if interval is None else interval)
        with Control(control, timeout=PATIENCE, key=key, server_key=server_key) as daemon:
            watch_daemon(daemon, seconds, names, in_full, json)
        return
    with Control(control, key=key, server_key=server_key) as daemon:
        status = daemon.status()
    if check:
        raise typer.Exit(_report_check(status, names, demands, json))
    if unknown := unknown_channels(status, names):
        raise DaemonError(unknown[0])
    if json:
        show_json(only_named(status, names))
    else:
        print_lines(status_lines(status, names, in_full, out.height - 1 if out.is_terminal else None))


def _listed(values: Sequence[str] | None) -> list[str]:
    """Values that were given one by one or with commas, each once."""
    return list(dict.fromkeys(part for value in values or () for part in value.split(",")))


def _seconds(interval: str) -> float:
    seconds = parse_time(interval)
    if not _INTERVALS[0] <= seconds <= _INTERVALS[1]:
        raise ConfigError(f"--interval is {interval}, but must be from 100ms to 1d; write it like {_INTERVAL}")
    return seconds


def _report_check(status: dict[str, Any], names: Sequence[str], demands: StatusCheck, as_json: bool) -> int:
    """Print the outcome of the check, and return the exit status."""
    problems = demands.problems(status, names)
    if as_json:
        show_json(only_named(status, names) | {"check": {"passed": not problems, "problems": problems}})
    else:
        if problems:
            verdict = f"check failed: {counted(len(problems), 'problem')}"
        else:
            verdict = f"check passed: {state_counts(read_channels(status, names))}"
        print_lines([sentence(line) for line in (*daemon_notes(status), *problems, verdict)])
    return 1 if problems else 0
