"""Shots that the shot loop has answered, as the retrainer and the live page get them."""

from dataclasses import dataclass

import numpy as np

from readoutd.correction import Correction
from readoutd.shots.shots import Shots


@dataclass(frozen=True, eq=False)
class AnsweredShots:
    """Consecutive shots of one channel, with their labels from one model. Repeated frames are left out.

    model: the id of the model that gave ``labels``; None if the frames were not answered ``ok``.
    prepared, labels: uint8 ``[shots]``. Either may be 255: state unknown, no answer.
    shots: the traces, with this channel's prepared states and phase. None if they are only to be scored.
    learn: whether the retrainer may use them.
    misfit: whether the model had been shown not to fit. after_drift: by unlabelled shots before these.
    correction: the drift that was undone for the labels.
    """

    channel: str
    model: str | None
    prepared: np.ndarray
    labels: np.ndarray
    shots: Shots | None
    learn: bool = True
    misfit: bool = False
    after_drift: bool = False
    correction: Correction | None = None
