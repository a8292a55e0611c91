"""``readoutd retrain``: have a daemon fit its recent calibration shots."""

from typing import Annotated

import typer

from readoutd.cli.console import JsonOption, progress_bar, show, show_json
from readoutd.cli.control import ChannelArgument, ControlOption
from readoutd.cli.keys import KeyOption, ServerKeyOption
from readoutd.client.control import Control
from readoutd.errors import DaemonError
from readoutd.wire.addresses import CONTROL

_OUTCOMES = {
    "started": "retraining; `readoutd status` will show the outcome",
    "promoted": "promoted model {model}: {reason}",
    "waiting": "model {model} takes over at the next run: {reason}",
    "proposed": "proposed model {model}; `readoutd model activate {channel} {model}` serves it: {reason}",
    "rejected": "the model stays as it is: {reason}",
}


def command(
    channel: ChannelArgument,
    wait: Annotated[bool, typer.Option(help="Wait for the outcome.")] = True,
    control: ControlOption = CONTROL,
    json: JsonOption = False,
    key: KeyOption = None,
    server_key: ServerKeyOption = None,
) -> None:
    """Have a running daemon fit a model to a channel's recent calibration shots. It serves it only if it is better."""
    with Control(control, key=key, server_key=server_key) as daemon, progress_bar() as progress:
        progress(f"retraining {channel}", 0, 1)
        result = daemon.retrain(channel, wait=wait)
    if result["outcome"] == "failed":
        raise DaemonError(f"channel {channel}: retraining failed: {result['reason']}")
    if json:
        show_json(result)
    else:
        show(f"{channel}: {_OUTCOMES[result['outcome']].format(**result)}")
