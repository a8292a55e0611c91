"""The sentence with which a channel's answers are marked ``suspect``: the cause, and the fix on this channel."""

from readoutd.daemon.choice_event import Unconfirmed
from readoutd.model.check.causes import Fault


def fault_sentence(fault: Fault, channel: str, retrain: str, held: bool, calibrated: set[int]) -> str:
    """A fault and the way to a new model. ``calibrated`` has the states whose calibration shots have come since."""
    if retrain == "off":
        return fault.sentence("push a model that was trained on new calibration shots")
    remedy = "send calibration shots"
    if len(missing := {0, 1} - calibrated) == 1:
        remedy += f" of |{missing.pop()}⟩, which the retrainer waits for"
    if retrain == "propose":
        remedy += ", and activate the model that is then proposed"
    elif held:
        remedy += f", and end the hold with `readoutd model release {channel}`"
    return fault.sentence(remedy)


def unconfirmed_sentence(unconfirmed: Unconfirmed, channel: str, model: str) -> str:
    """Why a model that fits is suspect, and what would confirm it."""
    command = f"`readoutd model confirm {channel}`"
    if unconfirmed.kind == "one-blob":
        return (
            f"the channel went back to model {model}, but only one blob is occupied, and a drift could have put "
            f"another state there; send calibration shots, or confirm it with {command}"
        )
    return (
        f"model {model} only exchanges the labels of the blobs, as it would if 0 and 1 were swapped in `prepared`; "
        f"check that, and send calibration shots in another run or confirm it with {command}"
    )
