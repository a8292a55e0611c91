"""The data of a channel's plots beyond a snapshot: its fidelity over time, and recent shots in the IQ plane."""

import threading

import numpy as np

from readoutd.daemon.answered_shots import AnsweredShots
from readoutd.daemon.web.trend import SPANS, FidelityTrend, Sparkline
from readoutd.labels import LABEL_NAMES, Confusion
from readoutd.model.file import ModelFile
from readoutd.shots.shots import Shots

POINTS = 1500
_SPARKLINE_LIFE = 15.0


class ChannelPlots:
    """One channel's trend and IQ plane, which the supervisor's thread fills and the web server's reads."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._trend, self._plane = FidelityTrend(), IqPlane(None)
        self._model: str | None = None
        self._states = 2
        self._sparklines: dict[int, tuple[float, Sparkline]] = {}  # by span, each with its time

    def model_changed(self, model: ModelFile | None) -> None:
        """Clear the IQ plane, which shows the labels of one model only."""
        with self._lock:
            self._plane = IqPlane(model.info.if_frequency if model else None)
            self._model, self._states = (model.id, model.info.states) if model else (None, 2)

    def add_calibration(self, batch: AnsweredShots, now: float) -> None:
        """Add labelled calibration shots to the trend. Of a model that has just gone, only |0⟩ and |1⟩ count."""
        confusion = Confusion.of(batch.prepared, batch.labels)
        with self._lock:
            self._trend.add(confusion, self._states if batch.model == self._model else 2, now)

    def add_preview(self, shots: Shots, labels: np.ndarray) -> None:
        with self._lock:
            self._plane.add(shots, labels)

    def sparkline(self, seconds: int, now: float) -> Sparkline:
        """The sparkline over one of `SPANS`. It is reused for a while, as it is the dearest part of a tile."""
        made, line = self._sparklines.get(seconds, (now, None))
        if line is None or not 0 <= now - made < min(seconds / 240, _SPARKLINE_LIFE):
            with self._lock:
                line = self._trend.sparkline(seconds, now)
            self._sparklines[seconds] = now, line
        return line

    def as_json(self, now: float) -> dict[str, object]:
        """The IQ plane, and the trend's points for each of `SPANS`."""
        with self._lock:
            return {
                "plane": self._plane.by_label(),
                "one_quadrature": self._plane.is_real,
                "trends": {span: self._trend.points(span, now) for span in SPANS},
            }


class IqPlane:
    """One channel's last `POINTS` preview shots, each integrated to a point in the IQ plane."""

    def __init__(self, if_frequency: float | None) -> None:
        self._if_frequency = if_frequency
        self._points, self._labels = np.empty(0, complex), np.empty(0, np.uint8)
        self.is_real = False
        """The shots have one quadrature, so that all points lie on the I axis."""

    def add(self, shots: Shots, labels: np.ndarray) -> None:
        with np.errstate(all="ignore"):
            points = integrate(shots, self._if_frequency)
        finite = np.isfinite(points)
        self._points = np.concatenate([self._points, points[finite]])[-POINTS:].copy()  # a view keeps all
        self._labels = np.concatenate([self._labels, labels[finite]])[-POINTS:].copy()
        self.is_real = not self._points.imag.any()

    def by_label(self) -> dict[str, list[list[float]]]:
        """The points grouped by label: ``{label name: [[I, Q], ...]}``."""
        pairs = np.column_stack([self._points.real, self._points.imag])
        found = {name: pairs[self._labels == label].tolist() for label, name in LABEL_NAMES.items()}
        return {name: points for name, points in found.items() if points}


def integrate(shots: Shots, if_frequency: float | None) -> np.ndarray:
    """Integrate each shot to a complex point: the mean over t of trace · exp(−i·(2π·f·t + phase))."""
    weights = np.ones(shots.samples, complex)
    if if_frequency and shots.sample_period and shots.samples > 1:
        weights = np.exp(-2j * np.pi * if_frequency * shots.sample_period * np.arange(shots.samples))
        weights -= weights.mean()  # or the converter's offset leaks in, and the phase turns it into a ring
    column = np.outer(weights / shots.samples, [1, 1j][: shots.quadratures]).reshape(-1, 1)
    points = (shots.traces.reshape(len(shots), len(column)) @ column.view(np.float64)).view(complex)[:, 0]
    return points if shots.phase is None else points * np.exp(-1j * shots.phase)
