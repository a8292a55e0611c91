"""``readoutd model``: list, fetch and change a running daemon's models."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from readoutd.cli.console import JsonOption, show, show_json
from readoutd.cli.control import ChannelArgument, ControlOption
from readoutd.cli.keys import KeyOption, ServerKeyOption
from readoutd.cli.pull import pull_to_files
from readoutd.client.control import Control
from readoutd.wire.addresses import CONTROL

command = typer.Typer(
    no_args_is_help=True, help="List and fetch a daemon's models, and change them between two frames."
)

ForceOption = Annotated[bool, typer.Option("--force", help="Even if the model does not fit the live frames.")]


@command.command()
def push(
    channel: ChannelArgument,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A model from `readoutd train` or `readoutd wrap`.")],
    hold: Annotated[bool, typer.Option("--hold", help="The retrainer only proposes until `release`.")] = False,
    force: ForceOption = False,
    control: ControlOption = CONTROL,
    json: JsonOption = False,
    key: KeyOption = None,
    server_key: ServerKeyOption = None,
) -> None:
    """Check, store and serve a model. Returns once it is serving."""
    with Control(control, key=key, server_key=server_key) as daemon:
        _show_change(daemon.push(channel, file, hold=hold, force=force), json)


@command.command()
def pull(
    model: Annotated[
        str,
        typer.Argument(metavar="ID", help="An answer's model, or its first digits; or a recording, for all of its."),
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The file to write, or a folder for ID.onnx. By default, here.")
    ] = None,
    state: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Read this state folder, and ask no daemon.")
    ] = None,
    control: ControlOption = CONTROL,
    json: JsonOption = False,
    key: KeyOption = None,
    server_key: ServerKeyOption = None,
) -> None:
    """Write a stored model's file, and say where and when it served."""
    if state:
        from readoutd.daemon.store.lookup import ModelLookup

        pull_to_files(ModelLookup.of_state_folder(state).pull, model, out, json)
        return
    with Control(control, key=key, server_key=server_key) as daemon:
        pull_to_files(daemon._pull, model, out, json)


@command.command("list")
def list_models(
    channel: Annotated[str | None, typer.Argument(metavar="[CHANNEL]", help="By default, every channel.")] = None,
    control: ControlOption = CONTROL,
    json: JsonOption = False,
    key: KeyOption = None,
    server_key: ServerKeyOption = None,
) -> None:
    """Show each channel's models, newest first: when, by what, at what fidelity, and why."""
    with Control(control, key=key, server_key=server_key) as daemon:
        listing = daemon.list(channel)
    if json:
        show_json(listing)
        return
    if not listing["channels"]:
        show("No channel yet: push a model, or send calibration shots.")
    for name, each in listing["channels"].items():
        rollback = f"; a rollback returns to {each['rollback']}" if each["rollback"] else ""
        show(
            f"{name}: {'serving ' + each['model'] if each['model'] else 'no model'}{', held' * each['held']}{rollback}"
        )
        if each["candidate"]:
            _show_entry("candidate", each["candidate"])
        for age, change in enumerate(reversed(each["history"])):
            _show_entry("active" if age == 0 else "" if change["stored"] else "removed", change)


@command.command()
def activate(
    channel: ChannelArgument,
    model: Annotated[str, typer.Argument(metavar="ID", help="An id from `model list`, or its first digits.")],
    force: ForceOption = False,
    control: ControlOption = CONTROL,
    json: JsonOption = False,
    key: KeyOption = None,
    server_key: ServerKeyOption = None,
) -> None:
    """Serve a stored model or a proposed candidate, and hold the channel."""
    with Control(control, key=key, server_key=server_key) as daemon:
        _show_change(daemon.activate(channel, model, force=force), json)


@command.command()
def rollback(
    channel: ChannelArgument,
    force: ForceOption = False,
    control: ControlOption = CONTROL,
    json: JsonOption = False,
    key: KeyOption = None,
    server_key: ServerKeyOption = None,
) -> None:
    """Go back to the model before this one, and hold the channel. Again goes further back."""
    with Control(control, key=key, server_key=server_key) as daemon:
        _show_change(daemon.rollback(channel, force=force), json)


@command.command()
def release(
    channel: ChannelArgument,
    control: ControlOption = CONTROL,
    json: JsonOption = False,
    key: KeyOption = None,
    server_key: ServerKeyOption = None,
) -> None:
    """End a hold, so that the retrainer may change the model again."""
    with Control(control, key=key, server_key=server_key) as daemon:
        _show_change(daemon.release(channel), json)


@command.command()
def confirm(
    channel: ChannelArgument,
    control: ControlOption = CONTROL,
    json: JsonOption = False,
    key: KeyOption = None,
    server_key: ServerKeyOption = None,
) -> None:
    """Vouch for a model that fits the shots, but is suspect because its labels could be exchanged."""
    with Control(control, key=key, server_key=server_key) as daemon:
        _show_change(daemon.confirm(channel), json)


def _show_change(result: dict[str, Any], json: bool) -> None:
    if json:
        show_json(result)
        return
    channel, model, previous = result["channel"], result["model"], result["previous"]
    serving = f"serving model {model}" if model else "no model"
    replaced = f" in place of {previous}" if previous not in (None, model) else ""
    hold = f"held until `readoutd model release {channel}`" if result["held"] else "not held"
    show(f"{channel}: {serving}{replaced}; {hold}")


def _show_entry(role: str, change: dict[str, Any]) -> None:
    when = datetime.fromtimestamp(change["time"]).strftime("%Y-%m-%d %H:%M:%S")
    fidelity = "-" if change["fidelity"] is None else f"{change['fidelity']:.4f}"
    show(
        f"  {role:9} {change['model']}  {when}  {change['method']:14} {fidelity:6}  {change['by']}: {change['reason']}"
    )
