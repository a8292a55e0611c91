"""Add up the shot loop's reports. The counts are the supervisor's, so they outlive a shot loop."""

import numpy as np

from readoutd.correction import Correction, as_correction
from readoutd.daemon.answered_shots import AnsweredShots
from readoutd.daemon.frame_layout import FrameLayout
from readoutd.daemon.ipc.link import Message
from readoutd.daemon.snapshot import Latency, Traffic
from readoutd.labels import LABEL_NAMES, NONE, UNKNOWN, Confusion
from readoutd.shots.shots import Shots
from readoutd.wire.answer import FALLBACK, OK, REJECTED, SHED, STATUSES

_BOUNDS = tuple(float(f"{digits}e{power}") for power in range(-5, 1) for digits in (1, 2.5, 5))
_COUNTED = ("late", "missed", "repeated", "out_of_order", "clipped", "unlearned", "suspect_shots")
_MAX_COUNT = 2**63 - 1  # a wild seq must not make a count that a reply cannot carry


class TrafficCounter:
    """One channel's counts since the daemon started.

    ``layout``, ``run`` and ``suspect`` are those of its last frame, which came at ``last_arrival``.
    """

    def __init__(self, budget: float) -> None:
        self._bounds = np.array(sorted({*_BOUNDS, budget}))
        self._buckets = np.zeros(len(self._bounds) + 1, np.int64)
        self._seconds = 0.0
        self._labels = np.zeros(256, np.int64)
        self._statuses = dict.fromkeys(STATUSES, 0)
        self._calibration = Confusion.empty()
        self._counts = dict.fromkeys(_COUNTED, 0)
        self._most_missed = self._unanswered = 0
        self._error: str | None = None
        self.layout: FrameLayout | None = None
        self.run: str | None = None
        self.suspect: str | None = None
        self.last_arrival: float | None = None
        self._drift: Correction | None = None
        self._corrected = False
        self._last_labels: float | None = None
        self._unusable: str | None = None
        self._mismatch: str | None = None

    def add(self, counters: Message) -> None:
        """Add the channel's `Counters` from one of the shot loop's reports."""
        latencies = np.frombuffer(counters["latencies"])
        self._buckets += np.bincount(np.searchsorted(self._bounds, latencies), minlength=len(self._buckets))
        self._seconds += float(latencies.sum())
        labels = np.frombuffer(counters["labels"], np.uint8)
        for label in LABEL_NAMES:
            self._labels[label] += np.count_nonzero(labels == label)
        ok = len(latencies) - sum(counters["statuses"].values())
        self._statuses[OK] += ok
        if ok or FALLBACK in counters["statuses"]:
            self._last_labels, self._unusable = counters["last_arrival"], None
        elif REJECTED in counters["statuses"]:
            self._unusable = f"the last was rejected: {counters['error']}"
        elif SHED in counters["statuses"]:
            self._unusable = "they were shed"
        for status, count in counters["statuses"].items():
            self._statuses[status] += count
        for name in self._counts:
            self._counts[name] = min(self._counts[name] + counters[name], _MAX_COUNT)
        self._error = counters["error"] or self._error
        self.last_arrival = counters["last_arrival"] or self.last_arrival
        self.layout, self.run, self._unanswered = (
            counters["layout"] or self.layout,
            counters["run"],
            counters["unanswered"],
        )
        self.suspect, self._corrected, self._mismatch = counters["suspect"], counters["corrected"], counters["mismatch"]
        self._drift = counters["drift"] and as_correction(counters["drift"])

    def model_changed(self) -> None:
        """Forget how the last frame differed from the model before."""
        self._mismatch = None

    def add_calibration(self, batch: AnsweredShots) -> None:
        """Add calibration shots to the channel's confusion matrix."""
        self._calibration += Confusion.of(batch.prepared, batch.labels)

    def count_unanswered_as_missed(self) -> None:
        """Count as missed the frames that were waiting in a shot loop that died."""
        self._counts["missed"] = min(self._counts["missed"] + self._unanswered, _MAX_COUNT)
        self._unanswered = 0

    def snapshot(self, now: float) -> Traffic:
        counts = self._counts
        missing = max(0, counts["missed"])
        self._most_missed = max(self._most_missed, missing)
        return Traffic(
            frames=dict(self._statuses),
            shots={name: int(self._labels[label]) for label, name in LABEL_NAMES.items()},
            calibration=self._calibration,
            missed=self._most_missed,
            missing=missing,
            repeated=counts["repeated"],
            out_of_order=counts["out_of_order"],
            late=counts["late"],
            clipped_samples=counts["clipped"],
            unlearned_shots=counts["unlearned"],
            latency=Latency(tuple(self._bounds.tolist()), tuple(self._buckets.tolist()), self._seconds),
            last_frame_age=None if self.last_arrival is None else max(0.0, now - self.last_arrival),
            last_labels_age=None if self._last_labels is None else max(0.0, now - self._last_labels),
            unusable=self._unusable,
            mismatch=self._mismatch,
            last_error=self._error,
            run=self.run,
            suspect=self.suspect,
            suspect_shots=counts["suspect_shots"],
            drift=self._drift,
            corrected=self._corrected,
        )


def read_batch(batch: Message) -> tuple[AnsweredShots, bool]:
    """The shots of a `readoutd.daemon.loop.counters.ShotBatch`, and whether they were answered rather than rejected."""
    model, answered, *described = batch["kind"]
    count = len(batch["labels"] or batch["prepared"])
    prepared = np.frombuffer(batch["prepared"] or bytes([UNKNOWN]) * count, np.uint8)
    labels = np.frombuffer(batch["labels"] or bytes([NONE]) * count, np.uint8)
    shots, (learn, misfit, after_drift, correction) = None, described[2:] or (False, False, False, None)
    if described:
        dtype, (samples, quadratures, sample_period, adc_range, has_phase) = described[:2]
        traces = np.frombuffer(batch["data"], dtype).reshape(count, samples, quadratures)
        phase = np.frombuffer(batch["phase"], np.float32) if has_phase else None
        shots = Shots(traces, prepared, sample_period, phase, adc_range)
    drift = as_correction(correction) if correction else None
    return AnsweredShots(batch["channel"], model, prepared, labels, shots, learn, misfit, after_drift, drift), answered
