"""Bring a digitizer's records to short, centred baseband traces, and fold that step into a fitted network."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from readoutd.learn.calibration import Calibration, stratified_order
from readoutd.learn.frontend.band import choose_band
from readoutd.learn.frontend.demodulation import demodulator
from readoutd.learn.frontend.neighbours import neighbour_filter
from readoutd.learn.frontend.record_statistics import RecordStatistics, chunks, random_subset, view_as_complex
from readoutd.model.network import Network, Projection
from readoutd.shots.shots import Shots
from readoutd.shots.storage import release

_NEIGHBOUR_SHOTS = 20_000
_COARSEST = 0.2  # float32's step at the offset, in units of the shots' spread


@dataclass(frozen=True, eq=False)
class FrontEnd:
    """The linear map from a digitizer's records to the traces that methods are fitted on.

    On flattened values, ``trace = (rotate((record − centre) @ demodulator) − mean) @ rejection / scale``.

    ``rotate`` multiplies each (I, Q) by exp(−i·phase) where ``undoes_phase`` is set. A matrix that is None is left out.
    """

    centre: np.ndarray  # float32 [record's values]
    demodulator: np.ndarray | None
    tone: float  # cycles per sample; 0 for baseband
    undoes_phase: bool
    shape: tuple[int, int]  # a trace's samples and quadratures
    record_shape: tuple[int, int]
    sample_period: float | None  # of the traces
    mean: np.ndarray
    rejection: np.ndarray | None = None
    scale: float = 1.0
    if_frequency: float | None = None  # as given, or as found where the sample period is known
    details: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def traces(self, shots: Shots, indices: np.ndarray | None = None) -> np.ndarray:
        """The float32 traces ``[shots, *shape]`` of the shots at ``indices``, by default all, a chunk at a time."""
        indices = np.arange(len(shots)) if indices is None else indices
        traces = np.empty((len(indices), len(self.mean)), np.float32)
        for places, rows in self._envelopes(shots, indices):
            rows -= self.mean
            rows /= self.scale
            traces[places] = rows if self.rejection is None else rows @ self.rejection
        return traces.reshape(len(indices), *self.shape)

    def baseband(self, shots: Shots, indices: np.ndarray) -> np.ndarray:
        """The demodulated traces for plotting: in the digitizer's units, and with their mean left in."""
        traces = np.empty((len(indices), len(self.mean)))
        for places, rows in self._envelopes(shots, indices):
            traces[places] = rows
        if not self.undoes_phase:
            centre = self.centre.reshape(self.record_shape).astype(np.float64)
            mean = (centre - centre.mean(axis=0) if self.tone else centre).ravel()
            traces += mean if self.demodulator is None else mean @ self.demodulator
        return traces.reshape(len(indices), *self.shape)

    def calibration(self, shots: Shots, usable: np.ndarray, seed: int) -> Calibration:
        """The shots at the indices ``usable``, as a `Calibration`."""
        assert shots.prepared is not None
        order = calibration_order(shots, usable, seed)
        prepared = shots.prepared[order]
        return Calibration(self.traces(shots, order), prepared, int(prepared.max()) + 1, seed, self.sample_period)

    def fold(self, network: Network) -> Network:
        """Fold this map into a network for traces, which gives the network that answers the same for records."""
        samples, quadratures = self.record_shape
        projection = self.fold_projection(network.projection)
        return replace(network, samples=samples, quadratures=quadratures, projection=projection)

    def fold_projection(self, inner: Projection) -> Projection:
        """The filters that give the same features for records as these do for traces."""
        weights = np.asarray(inner.weights, np.float64) / self.scale
        if self.rejection is not None:
            weights = self.rejection @ weights
        bias = inner.bias - inner.centre @ inner.weights - self.mean @ weights
        turned = None
        if self.undoes_phase:  # I becomes I·cos φ + Q·sin φ, and Q becomes Q·cos φ − I·sin φ
            turned = self._for_records(np.stack([-weights[1::2], weights[0::2]], axis=1).reshape(weights.shape))
        return Projection(self.centre, self._for_records(weights), bias, turned)

    def _envelopes(self, shots: Shots, indices: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield chunks: positions in ``indices``, and those shots centred, demodulated and with their phase undone."""
        in_file_order = np.argsort(indices, kind="stable")  # a file that is mapped into memory is then read once
        for chunk in chunks(len(indices), len(self.centre)):
            places = in_file_order[chunk]
            rows = shots.traces[indices[places]].astype(np.float32, copy=False).reshape(len(places), -1) - self.centre
            release(shots.traces)
            if self.demodulator is not None:
                rows = rows @ self.demodulator
            if self.undoes_phase:
                assert shots.phase is not None
                rows = (view_as_complex(rows) * np.exp(-1j * shots.phase[indices[places], None])).view(np.float32)
            yield places, rows

    def _for_records(self, weights: np.ndarray) -> np.ndarray:
        if self.demodulator is None:
            return weights
        return np.concatenate([self.demodulator[rows] @ weights for rows in chunks(*self.demodulator.shape)])


def calibration_order(shots: Shots, usable: np.ndarray, seed: int) -> np.ndarray:
    """The indices ``usable`` in the order in which `FrontEnd.calibration` holds those shots."""
    assert shots.prepared is not None
    return usable[stratified_order(shots.prepared[usable], seed)]


def fit_front_end(shots: Shots, usable: np.ndarray, if_frequency: float | None = None) -> FrontEnd:
    """Fit the front end to calibration shots: offset, band, demodulation, rejection of neighbours and scale.

    ``usable`` indexes the finite shots whose prepared state is known. ``if_frequency`` is in hertz.
    """
    assert shots.prepared is not None
    statistics = RecordStatistics.of(shots, usable)
    band = choose_band(statistics, shots.sample_period, if_frequency)
    shape = band.samples, 2 if band.tone else shots.quadratures
    duration = shots.sample_period and shots.sample_period * shots.samples
    front = FrontEnd(
        statistics.centre.ravel(),
        demodulator(shots.samples, shots.quadratures, band),
        band.tone / shots.samples,
        shots.phase is not None,
        shape,
        (shots.samples, shots.quadratures),
        shots.sample_period and shots.sample_period * (shots.samples / band.samples),
        np.zeros(shape[0] * shape[1], np.float32),
        if_frequency=band.tone / duration if if_frequency is None and band.tone and duration else if_frequency,
    )
    rows = front.traces(shots, statistics.indices).reshape(len(statistics.indices), -1).astype(np.float64)
    front = replace(front, mean=rows.mean(axis=0).astype(np.float32))
    rows -= front.mean
    if band.shared:
        ground = random_subset(usable[shots.prepared[usable] == 0], _NEIGHBOUR_SHOTS)
        rejection = neighbour_filter(front.traces(shots, ground).reshape(len(ground), -1))
        if rejection is not None:
            front, rows = replace(front, rejection=rejection.astype(np.float32)), rows @ rejection
    details = {
        "samples": band.samples,
        "cycles_per_sample": front.tone,
        "neighbours_rejected": front.rejection is not None,
    }
    return replace(
        front,
        scale=float(np.sqrt(np.mean(np.square(rows)))) or 1.0,
        details={} if front.demodulator is None else {"front_end": details},
        warnings=band.warnings + _precision_warning(shots, statistics),
    )


def _precision_warning(shots: Shots, statistics: RecordStatistics) -> tuple[str, ...]:
    offset = float(np.abs(statistics.centre).max())
    spread = float(shots.traces[statistics.indices[:32]].std(axis=0, dtype=np.float64).mean())
    if not 0 < _COARSEST * spread < np.spacing(np.float32(offset)):
        return ()
    return (
        f"the shots vary by {spread:.3g} on an offset of {offset:.3g}, which float32 cannot resolve; "
        "subtract the offset before you save or send them",
    )
