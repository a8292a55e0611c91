"""``readoutd keygen``: make CURVE keys."""

from pathlib import Path
from typing import Annotated

import typer

from readoutd.cli.console import say, show
from readoutd.errors import ConfigError
from readoutd.files import check_output_name, on_windows


def command(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAME]...", help="Whose keys to make.", show_default="daemon client"),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the key files.")] = Path("keys"),
) -> None:
    """Make CURVE keys for a daemon and its clients: a public NAME.key and a private NAME.key_secret for each."""
    from readoutd.wire.keys import write_keys

    names = names or ["daemon", "client"]
    for name in names:
        check_output_name(out / f"{name}.key")
    if on_windows() and len({name.lower() for name in names}) < len(set(names)):
        raise ConfigError("two of these names differ only in case, so on Windows they would share a file; change one")
    for path in write_keys(out, names):
        show(str(path))
    say("The daemon takes  --key DAEMON.key_secret --allow CLIENT.key")
    say("A client takes    --key CLIENT.key_secret --server-key DAEMON.key")
