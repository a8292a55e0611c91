"""``readoutd demo``: train, serve and stream a simulated qubit."""

from typing import Annotated

import typer

from readoutd.errors import ConfigError
from readoutd.files import on_windows


def command(
    seconds: Annotated[
        float, typer.Option(metavar="N", help="How long to stream. The demo stays on until it has shown every stage.")
    ] = 20,
) -> None:
    """Train on a simulated qubit, serve it, and watch the daemon notice, follow and recover from a drift."""
    if not seconds > 0:
        raise ConfigError(f"--seconds is {seconds:g}, so nothing would be streamed; give a number such as 20")

    if on_windows():
        from readoutd.cli.demo.offline import run_offline_demo

        run_offline_demo()
    else:
        from readoutd.cli.demo.run import run_demo

        run_demo(seconds)
