"""A snapshot as Prometheus metrics. A figure that is unknown is left out, never given as 0."""

from collections.abc import Callable, Iterable, Iterator
from itertools import accumulate

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from readoutd.daemon.snapshot import ChannelSnapshot, Snapshot
from readoutd.labels import LABEL_NAMES
from readoutd.version import __version__
from readoutd.wire.control import CHANNEL_STATES

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

Series = Iterable[tuple[tuple[str, ...], float | None]]
"""Label values, and the figure that goes with them."""


def _calibration_shots(channel: ChannelSnapshot) -> Series:
    """The calibration shots, by prepared state and label.

    |0⟩ and |1⟩ are there from the start, because Prometheus's ``rate`` misses what a series counts before its first
    scrape.
    """
    for prepared, row in enumerate(channel.traffic.calibration.counts.tolist()):
        if prepared < 2 or any(row):
            yield from (((str(prepared), label), shots) for label, shots in zip(LABEL_NAMES.values(), row, strict=True))


def _misassignments(channel: ChannelSnapshot) -> Series:
    states = range(max(channel.model.info.states if channel.model else 0, 2))
    for prepared in channel.scored.states:
        for assigned in states:
            if assigned != prepared:
                yield (str(prepared), str(assigned)), channel.scored.probability(assigned, prepared)


def _by_key(counts: dict[str, int]) -> Series:
    return [((key,), count) for key, count in counts.items()]


def _t1_fraction(channel: ChannelSnapshot) -> float | None:
    """The live T1 fraction; None for a model of one sample, which cannot see a decay and would always give 0."""
    return channel.scored.t1_fraction if channel.model and channel.model.info.samples > 1 else None


# A name that ends in _total is a counter, and any other is a gauge. All have the label `channel`.
_PLAIN: dict[str, tuple[str, Callable[[ChannelSnapshot], float | None]]] = {
    "frames_missed_total": ("Frames that never came, by their sequence numbers.", lambda c: c.traffic.missed),
    "frames_repeated_total": ("Frames that came again.", lambda c: c.traffic.repeated),
    "frames_out_of_order_total": ("Frames that came after a later one.", lambda c: c.traffic.out_of_order),
    "frames_late_total": ("Frames whose answer missed the budget.", lambda c: c.traffic.late),
    "clipped_samples_total": ("Samples at either end of the ADC range.", lambda c: c.traffic.clipped_samples),
    "unlearned_shots_total": ("Calibration shots too fast for the retrainer.", lambda c: c.traffic.unlearned_shots),
    "budget_seconds": ("The time allowed for a frame, before that for its shots.", lambda c: c.budget),
    "shot_budget_seconds": ("The time allowed for each shot of a frame.", lambda c: c.shot_budget),
    "last_frame_age_seconds": ("Time since the last frame.", lambda c: c.traffic.last_frame_age),
    "assignment_fidelity_ratio": ("The active model's fidelity on recent shots.", lambda c: c.fidelity),
    "t1_fraction_ratio": ("The share of recent shots prepared in 1 that were labelled t1.", _t1_fraction),
    "model_age_seconds": ("Time since the active model took over.", lambda c: c.model.age if c.model else None),
    "model_fidelity_ratio": (
        "The active model's held-out fidelity when it was trained.",
        lambda c: c.model.info.confusion.fidelity if c.model else None,
    ),
    "suspect": ("1 while the labels may be wrong.", lambda c: c.traffic.suspect is not None),
    "suspect_shots_total": ("Shots in answers that were marked suspect.", lambda c: c.traffic.suspect_shots),
    "model_checked": ("1 if unlabelled shots are checked.", lambda c: c.model.checked if c.model else None),
    "drift_phase_radians": (
        "The receiver's phase since the calibration.",
        lambda c: c.drift.phase if c.drift else None,
    ),
    "drift_gain_ratio": ("The receiver's gain since the calibration.", lambda c: c.drift.gain if c.drift else None),
    "drift_followed": ("1 while that drift is being undone.", lambda c: c.traffic.corrected),
    "channel_held": ("1 while the retrainer may only propose.", lambda c: c.held),
    "candidate_pending": ("1 while a better model waits for a run or the operator.", lambda c: c.candidate is not None),
}
_LABELLED: dict[str, tuple[str, tuple[str, ...], Callable[[ChannelSnapshot], Series]]] = {
    "shots_total": ("Shots answered.", ("label",), lambda c: _by_key(c.traffic.shots)),
    "frames_total": ("Frames answered.", ("status",), lambda c: _by_key(c.traffic.frames)),
    "calibration_shots_total": ("Shots of a known prepared state.", ("prepared", "label"), _calibration_shots),
    "retrains_total": ("Rounds of retraining.", ("outcome",), lambda c: _by_key(c.retrains)),
    "misassignment_ratio": ("P(assigned | prepared) on recent shots.", ("prepared", "assigned"), _misassignments),
    "fidelity_window_shots": (
        "The recent calibration shots behind the live figures.",
        ("prepared",),
        lambda c: [((str(state),), int(c.live.answered[state])) for state in sorted({0, 1, *c.live.states})],
    ),
    "channel_state": (
        "1 for the state that the channel is in, and 0 for the others.",
        ("state",),
        lambda c: [((state,), state == c.health.state) for state in CHANNEL_STATES],
    ),
    "model_info": (
        "The active model.",
        ("model", "method"),
        lambda c: [((c.model.id, c.model.info.method), 1)] if c.model else [],
    ),
}


def _family(name: str, meaning: str, labels: tuple[str, ...], series: Series) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"readoutd_{name}", meaning, labels=labels)
    for values, figure in series:
        if figure is not None:
            family.add_metric(values, figure)
    return family


class SnapshotCollector(Collector):
    """A Prometheus collector that gives the metrics of one snapshot."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot

    def collect(self) -> Iterator[Metric]:
        return (family for family in (*self._of_daemon(), *self._of_channels()) if family.samples)

    def _of_daemon(self) -> Iterator[Metric]:
        snapshot = self._snapshot
        yield _family("build_info", "The release of readoutd.", ("version",), [((__version__,), 1)])
        yield _family("restarts_total", "Child processes that were lost.", ("process",), _by_key(snapshot.restarts))
        for name, meaning, figure in (
            ("ready", "1 while /readyz answers 200.", snapshot.ready),
            ("uptime_seconds", "Time since the daemon started.", snapshot.uptime),
            ("backlog_bytes", "Frames that wait in the shot loop.", snapshot.backlog_bytes),
            ("loop_compiled", "1 if the compiled loop is running.", snapshot.why_not_compiled is None),
            ("compiled_answers_total", "Answers that the compiled loop gave.", snapshot.compiled_answers),
            ("stray_messages_total", "Messages that belong to no channel.", snapshot.stray_messages),
            ("dropped_connections_total", "Clients that the daemon disconnected.", snapshot.dropped_connections),
            ("store_bytes", "The size of the stored models.", snapshot.store.size),
            ("store_limit_bytes", "The size at which the oldest models are removed.", snapshot.store.limit),
            ("store_removed_models_total", "Models that had served, and were removed.", snapshot.store.removed),
        ):
            yield _family(name, meaning, (), [((), figure)])

    def _of_channels(self) -> Iterator[Metric]:
        channels = sorted(self._snapshot.channels.items())
        for name, (meaning, figure) in _PLAIN.items():
            yield _family(name, meaning, ("channel",), [((key,), figure(channel)) for key, channel in channels])
        for name, (meaning, labels, series) in _LABELLED.items():
            rows = [((key, *values), number) for key, channel in channels for values, number in series(channel)]
            yield _family(name, meaning, ("channel", *labels), rows)
        histogram = HistogramMetricFamily(
            "readoutd_frame_latency_seconds", "Time from reading a frame to its answer.", labels=["channel"]
        )
        for key, channel in channels:
            latency = channel.traffic.latency
            bounds = [*map(floatToGoString, latency.bounds), "+Inf"]
            histogram.add_metric(
                [key], list(zip(bounds, accumulate(latency.counts), strict=True)), latency.total_seconds
            )
        yield histogram


def render(snapshot: Snapshot) -> bytes:
    """A snapshot in Prometheus's text format."""
    return generate_latest(SnapshotCollector(snapshot))
