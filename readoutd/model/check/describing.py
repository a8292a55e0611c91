"""Make a `ShotDescription` from calibration shots and the directions in which to look at them."""

from dataclasses import dataclass, replace

import numpy as np

from readoutd.correction import turned
from readoutd.labels import state_probabilities
from readoutd.model.check.description import ShotDescription, features_of
from readoutd.model.check.mixture import fit_state_mixture
from readoutd.model.engines import engine_for
from readoutd.model.network import Network, Projection
from readoutd.shots.shots import Shots

FEWEST_SHOTS = 50
"""Of each state. Fewer describe nothing."""
_SAMPLE_VALUES, _SAMPLE_SHOTS = 2**14, (512, 2048)
_FAR_SOONER = 4.0  # times the variance
_DEPENDENT = 0.01  # a filter adds nothing if less than this share of its noise is its own


@dataclass(frozen=True, eq=False)
class Directions:
    """The filters ``[filters, samples, quadratures]`` that show where the blobs are, and the kind of record.

    The other fields are those of a `ShotDescription`.
    """

    filters: np.ndarray
    zero: tuple[float, float]
    paired: bool
    baseband: bool
    carrier: int = 0

    @classmethod
    def of_points(cls, quadratures: int, adc_range: tuple[float, float] | None) -> "Directions":
        """The directions for one point per shot: the point itself."""
        return cls(np.eye(quadratures)[:1, None], resting_level(adc_range), quadratures == 2, True)


def resting_level(adc_range: tuple[float, float] | None) -> tuple[float, float]:
    """What a digitizer gives without a signal, for all that is known: zero, or the middle of unsigned codes."""
    level = (adc_range[0] + adc_range[1] + 1) / 2 if adc_range and adc_range[0] >= 0 else 0.0
    return level, level


def describe(shots: Shots, directions: Directions, network: Network) -> ShotDescription | None:
    """Describe finite calibration shots in stratified order, or return None if they are too few or have no noise.

    The directions must come from other shots, or these would seem further apart than any that follow. ``network`` is
    the model's `cost_network`.
    """
    assert shots.prepared is not None
    states = network.head.states
    if np.bincount(shots.prepared, minlength=states).min() < FEWEST_SHOTS:
        return None
    count = min(len(shots), int(np.clip(_SAMPLE_VALUES // len(network.projection.bias), *_SAMPLE_SHOTS)))
    own = _own_features(network.projection, shots.traces, shots.phase)
    try:
        with np.errstate(divide="raise", invalid="raise", over="raise"):
            filters = directions.filters
            if shots.samples > 1:
                sensitive = _sensitive_filters(network, own, shots.prepared)
                # One quadrature at an IF can be turned only roughly, which a filter with next to no noise would show.
                is_real_tone = directions.paired and shots.quadratures == 1
                filters = np.concatenate([sensitive[: 1 if is_real_tone else None], filters])
            filters, carried = _whitened(shots, directions, filters)
            features = features_of(shots.traces, shots.phase, filters, directions.zero, directions.carrier, carried)
            centroid = np.median(features, axis=0)
            mixture = fit_state_mixture(features - centroid, shots.prepared, states)
            sample = np.stack([own[:count], _own_features(network.projection, shots.traces[:count], shots.phase, 1)])
            scale = float(np.quantile(np.abs(sample), 0.999))
            offsets = np.zeros((2, len(filters)))
            offsets[: shots.quadratures] = filters.sum(axis=1).T
            offsets[:, : carried if directions.carrier else 0] = 0
            return ShotDescription(
                shots=len(shots),
                zero=directions.zero,
                paired=directions.paired,
                baseband=directions.baseband,
                carrier=directions.carrier,  # type: ignore[arg-type]
                carried=carried if directions.carrier else 0,
                filters=filters,
                offsets=offsets,
                centroid=centroid,
                weights=mixture.weights,
                means=mixture.means,
                covariances=mixture.covariances,
                prepared_means=np.array([features[shots.prepared == state].mean(axis=0) for state in range(states)]),
                outliers=mixture.outliers,
                sample=np.clip(sample / scale, -1e3, 1e3).astype(np.float16),
                sample_scale=scale,
                shifts=_shifts(network, directions.zero),
                response=_response(features, own, mixture.core),
                white=_white(filters.reshape(len(filters), -1), network.projection.weights.astype(np.float64)),
            )
    except (np.linalg.LinAlgError, FloatingPointError, ValueError):
        return None


def head_network(network: Network) -> Network:
    """The part of a network after its filters. It takes their outputs, before the bias, as a trace."""
    size = len(network.projection.bias)
    identity = Projection(np.zeros(size), np.eye(size), network.projection.bias)
    return replace(network, samples=size, quadratures=1, projection=identity)


def _own_features(
    projection: Projection, traces: np.ndarray, phase: np.ndarray | None, quarters: int = 0
) -> np.ndarray:
    """The outputs of a model's filters without their bias, for traces turned about its centre by ``quarters`` × 90°."""
    rows = traces.reshape(len(traces), -1).astype(np.float32) - projection.centre.astype(np.float32)

    def through(weights: np.ndarray) -> np.ndarray:
        filters = turned(weights.T.reshape(-1, *traces.shape[1:]), -quarters * np.pi / 2)
        return np.asarray(rows @ filters.reshape(len(filters), -1).T.astype(np.float32), np.float64)

    if projection.turned is None:
        return through(projection.weights)
    assert phase is not None
    angles = phase[: len(traces), None]
    return np.cos(angles) * through(projection.weights) + np.sin(angles) * through(projection.turned)


def _sensitive_filters(network: Network, own: np.ndarray, prepared: np.ndarray) -> np.ndarray:
    """The model's `_decision_filter` and, if white noise would show far sooner in another of its filters, that one.

    Behind a low-pass, a filter bank leans on frequencies at which the calibration had almost no noise.
    """
    weights = np.asarray(network.projection.weights, np.float64)
    decision = _decision_filter(network, own, prepared)
    ground = own[prepared == 0]
    distances = np.square((ground - np.median(ground, axis=0)) / (ground.std(axis=0) + 1e-30)).sum(axis=1)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(ground[distances <= np.quantile(distances, 0.9)].T)))
    kept = variances > 1e-8 * variances[-1]
    unit = axes[:, kept] / np.sqrt(variances[kept])
    gains, mixes = np.linalg.eigh((weights @ unit).T @ (weights @ unit))
    usual = np.square(weights @ decision).sum() / max(
        float(np.square(np.sqrt(variances[kept]) * (decision @ axes[:, kept])).sum()), 1e-300
    )
    chosen = [decision, unit @ mixes[:, -1]] if gains.max(initial=0) > _FAR_SOONER * usual else [decision]
    return (np.array(chosen) @ weights.T).reshape(-1, network.samples, network.quadratures)


def _decision_filter(network: Network, own: np.ndarray, prepared: np.ndarray) -> np.ndarray:
    """The mix of the model's filters along which it decides between |0⟩ and the rest: that probability's gradient.

    A model leans on details of the trace that hardly show in its mean, and this is where a change of those shows. The
    noise is widened, to bring more shots near the boundary.
    """
    own, prepared = own[:1024], prepared[:1024]
    centres = np.array([np.median(own[prepared == state], axis=0) for state in range(network.head.states)])[prepared]
    steps = 0.1 * np.median(np.abs(own - centres), axis=0)
    points = centres + 1.5 * (own - centres)
    probes = np.ascontiguousarray(points + np.vstack([np.diag(steps), -np.diag(steps)])[:, None], np.float32)
    _, p1, p2 = engine_for(head_network(network)).run(probes, "float32", len(probes) * len(own))
    above, below = np.nan_to_num(state_probabilities(p1, p2)[:, 0]).reshape(2, len(steps), -1).mean(axis=2, dtype=float)
    return np.divide(above - below, steps, out=np.zeros_like(steps), where=steps > 0)


def _whitened(shots: Shots, directions: Directions, filters: np.ndarray) -> tuple[np.ndarray, int]:
    """Independent filters of unit noise, and how many of them see the tone. The rest see an IF record's mean level."""
    if not directions.baseband:
        filters = filters - filters.mean(axis=1, keepdims=True)
    if directions.paired:  # the real and imaginary part of the filter's output
        filters = np.stack([filters, turned(filters, np.pi / 2)], axis=1).reshape(-1, *filters.shape[1:])
    noise = _noise(shots, filters, directions.zero, directions.carrier)
    mixed = _gram_schmidt(noise.view(np.complex128) / np.sqrt(2) if directions.paired else noise)
    if directions.paired:
        mixed = np.kron(mixed.real, np.eye(2)) + np.kron(mixed.imag, [[0, -1], [1, 0]])
    filters = np.tensordot(mixed, filters, 1)
    if directions.baseband:
        return filters, len(filters)
    # One quadrature has no second mean level, so the highest frequency stands in: it too has noise and no signal.
    window = np.hanning(shots.samples + 2)[1:-1, None]
    signs = (-1.0) ** np.arange(shots.samples)[:, None]
    levels = window * (np.eye(2)[:, None] if shots.quadratures == 2 else np.stack([abs(signs), signs]))
    widths = _noise(shots, levels, directions.zero, 0).std(axis=0)
    widths = widths if shots.quadratures == 1 else np.full(2, np.sqrt(np.mean(widths**2)))
    return np.concatenate([filters, levels / widths[:, None, None]]), len(filters)


def _noise(shots: Shots, filters: np.ndarray, zero: tuple[float, float], carrier: int) -> np.ndarray:
    """The filters' outputs about the nearest state's median, without the farthest few."""
    assert shots.prepared is not None
    values = features_of(
        shots.traces[:4096],
        shots.phase if shots.phase is None else shots.phase[:4096],
        filters,
        zero,
        carrier,
        len(filters),
    )
    prepared = shots.prepared[:4096]
    medians = np.array([np.median(values[prepared == state], axis=0) for state in np.unique(prepared)])
    scale = values.std(axis=0) + 1e-300
    distances = np.square((values[:, None] - medians) / scale).sum(axis=2)
    nearest = distances.min(axis=1)
    return np.ascontiguousarray((values - medians[distances.argmin(axis=1)])[nearest <= 3 * np.quantile(nearest, 0.9)])


def _gram_schmidt(noise: np.ndarray) -> np.ndarray:
    """The matrix ``[kept, columns]`` that makes real or complex columns independent, and of unit power."""
    kept: list[np.ndarray] = []
    for row in np.eye(noise.shape[1], dtype=noise.dtype):
        power = np.mean(np.abs(noise @ row) ** 2)
        own = row - sum(np.mean((noise @ row) * np.conj(noise @ each)) * each for each in kept)
        if (left := np.mean(np.abs(noise @ own) ** 2)) > _DEPENDENT * power:
            kept.append(own / np.sqrt(left))
    if not kept:
        raise ValueError("the shots have no noise")
    return np.array(kept)


def _shifts(network: Network, zero: tuple[float, float]) -> np.ndarray:
    projection, shape = network.projection, (network.samples, network.quadratures)
    centre = projection.centre.reshape(shape) - np.array(zero[: shape[1]])
    units = np.broadcast_to(np.eye(2)[:, None, : shape[1]], (2, *shape))
    rows = np.stack([centre, turned(centre, np.pi / 2), *units]).reshape(4, -1)
    other = np.zeros_like(projection.weights) if projection.turned is None else projection.turned
    return np.stack([rows @ projection.weights, rows @ other], axis=1)


def _response(features: np.ndarray, own: np.ndarray, core: np.ndarray) -> np.ndarray:
    """The regression of the model's features on ours, over the shots in the blobs, each about its own."""
    inside = core.max(axis=1) > 0.5
    both, states = np.hstack([features, own])[inside], core[inside].argmax(axis=1)
    for state in np.unique(states):
        both[states == state] -= both[states == state].mean(axis=0)
    return np.linalg.lstsq(both[:, : features.shape[1]], both[:, features.shape[1] :], rcond=None)[0]


def _white(filters: np.ndarray, weights: np.ndarray) -> np.ndarray:
    unseen = weights - filters.T @ np.linalg.lstsq(filters.T, weights, rcond=None)[0]
    variances, axes = np.linalg.eigh(unseen.T @ unseen)
    return (axes * np.sqrt(np.maximum(variances, 0))).T
