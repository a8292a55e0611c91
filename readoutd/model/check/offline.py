"""Check a model against an array of shots, as the daemon checks a stream."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from readoutd.model.check.assessment import Assessment
from readoutd.model.check.blob_check import FEWEST
from readoutd.model.check.causes import Fault
from readoutd.model.check.monitor import ShotMonitor, even_blocks
from readoutd.shots.storage import release

REMEDY = "train a model on new calibration shots"
_RELEASE_BYTES = 2**22


def assess_traces(
    monitor: ShotMonitor,
    traces: np.ndarray,
    phase: np.ndarray | None,
    prepared: np.ndarray | None,
    label: Callable[[np.ndarray, np.ndarray | None], np.ndarray],
) -> Assessment:
    """Run traces through a new monitor, a block at a time. ``label`` gives the model's labels for traces and phases.

    The sentence is the last one on the cause that most of the suspect shots have.
    """
    causes: Counter[str] = Counter()
    faults: dict[str, Fault] = {}
    finite = unreleased = 0
    for part in even_blocks(len(traces)):
        block, angles = np.ascontiguousarray(traces[part]), None if phase is None else phase[part]
        monitor.add(block.view(np.uint8).ravel().data, block.dtype.name, len(block), angles)
        finite = max(finite, monitor.blobs.window.shots if monitor.blobs else 0)
        if prepared is not None:
            monitor.add_labels(prepared[part], label(block, angles))
        monitor.catch_up()
        if fault := monitor.fault:
            causes[fault.cause] += len(block)
            faults[fault.cause] = fault
        if (unreleased := unreleased + block.nbytes) > _RELEASE_BYTES:
            release(traces)
            unreleased = 0
    fault = faults[causes.most_common(1)[0][0]] if causes else None
    checked = monitor.blobs is not None and (finite >= FEWEST or monitor.blobs.looks > 0)
    sentence, cause = (fault.sentence(REMEDY), fault.cause) if fault else (None, None)
    return Assessment(sentence, cause, len(traces), causes.total(), monitor.drift, checked)
