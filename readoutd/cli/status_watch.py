"""``readoutd status --watch``: ask a daemon again and again, and show each reply or that none came."""

import json
import signal
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any

from rich.live import Live
from rich.text import Text

from readoutd.cli.console import out
from readoutd.cli.status_channels import only_named
from readoutd.cli.status_screen import print_lines, rows_taken, sentence, status_lines
from readoutd.client.control import Control
from readoutd.client.control_socket import DaemonGone
from readoutd.errors import DaemonError

PATIENCE = 3.0
"""Seconds without a reply, after which the last figures give way to the word that the daemon is unreachable."""


def watch(daemon: Control, interval: float, names: Sequence[str], in_full: bool, as_json: bool) -> None:
    """Show the status every ``interval`` seconds, until Ctrl-C."""
    replies = _replies(daemon, interval)
    with suppress(KeyboardInterrupt):
        if as_json:
            for reply in replies:
                print(json.dumps(only_named(reply, names), allow_nan=False), flush=True)
        elif out.is_terminal and not out.is_dumb_terminal:
            signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it too gives the screen back
            with Live(console=out, screen=True, auto_refresh=False) as screen:
                screen.update(sentence(f"asking {daemon.address}"), refresh=True)
                for reply in replies:
                    screen.update(_cropped(_block(reply, names, in_full, out.height)), refresh=True)
        else:
            for reply in replies:
                print_lines([*_block(reply, names, in_full, None), Text()])


def _replies(daemon: Control, interval: float) -> Iterator[dict[str, Any]]:
    """Each reply with its ``time``. In place of one that did not come, a map whose ``unreachable`` says why."""
    while True:
        asked = time.monotonic()
        try:
            reply = daemon.status()
        except DaemonGone:
            reply = {"ready": False, "unreachable": f"the daemon at {daemon.address} went away"}
        except DaemonError as error:
            reply = {"ready": False, "unreachable": str(error)}
        yield reply | {"time": time.time()}
        time.sleep(max(0.0, asked + interval - time.monotonic()))


def _block(reply: dict[str, Any], names: Sequence[str], in_full: bool, height: int | None) -> list[Text]:
    clock = sentence(f"{datetime.fromtimestamp(reply['time']):%Y-%m-%d %H:%M:%S}", "dim")
    if "unreachable" in reply:
        return [clock, sentence(f"unreachable: {reply['unreachable']}", "bold red"), sentence("Trying again.")]
    return [clock, *status_lines(reply, names, in_full, height and height - 1)]


def _cropped(lines: Sequence[Text]) -> Text:
    """The lines in rows of the terminal's width. If they overflow its height, the last row says so."""
    rows = [row for line in lines for row in line.divide(range(out.width, len(line), out.width))]
    if rows_taken(rows) > out.height:
        left_out = len(rows) - out.height + 1
        rows[out.height - 1 :] = [sentence(f"{left_out:,} more lines; enlarge the window, or drop --watch", "reverse")]
    return Text("\n", no_wrap=True).join(rows)
