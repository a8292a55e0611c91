"""Use weights.json, from `readoutd export`, on a Qblox QRM. It has not been tried on an instrument.

    sequencer.sequence(your_sequence)
    load_weights(sequencer)

The sequence's program then acquires with the weights 0 and 1, as in `acquire_weighted 0,0,0,1,4000`, and the
thresholded result is 1 for |1>.
"""

import json
from pathlib import Path
from typing import Any

EXPORT = json.loads(Path(__file__).with_name("weights.json").read_text(encoding="utf-8"))


def load_weights(sequencer: Any) -> None:
    """Replace the sequencer's weights, and set its threshold."""
    paths = enumerate(["path0", "path1"])
    weights = {f"readoutd_{path}": {"data": EXPORT["weights"][path], "index": index} for index, path in paths}
    sequencer.update_sequence(weights=weights, erase_existing=True)
    sequencer.demod_en_acq(EXPORT["demodulate"])
    sequencer.thresholded_acq_rotation(EXPORT["threshold_rotation_degrees"])
    sequencer.thresholded_acq_threshold(EXPORT["threshold"])


def load_rotation(sequencer: Any) -> None:
    """For a one-sample model, trained on results of `acquire` that were divided by the integration length."""
    rotation = EXPORT["rotation"]
    sequencer.thresholded_acq_rotation(rotation["degrees"])
    sequencer.thresholded_acq_threshold(rotation["threshold"] * sequencer.integration_length_acq())
