"""The JSON behind the live page. Only the page reads it, so it may change with any release."""

from typing import Any

from readoutd.daemon.snapshot import ChannelSnapshot, Snapshot
from readoutd.daemon.web.plots import SPANS, FidelityTrend, IqPlane


def overview(snapshot: Snapshot) -> dict[str, Any]:
    """The page's JSON for the whole daemon, with a summary of each channel."""
    return {
        "time": snapshot.time,
        "uptime": snapshot.uptime,
        "ready": snapshot.ready,
        "shots_address": snapshot.addresses["shots"],
        "channels": [_summary(name, channel) for name, channel in sorted(snapshot.channels.items())],
    }


def _summary(name: str, channel: ChannelSnapshot) -> dict[str, Any]:
    traffic, model, fidelity = channel.traffic, channel.model, channel.fidelity
    return {
        "name": name,
        "model": model and {"id": model.id, "method": model.info.method, "fidelity": model.info.confusion.fidelity},
        "held": channel.held,
        "suspect": traffic.suspect,
        "checked": model and model.checked,
        "drift": channel.drift and channel.drift.as_json(),
        "followed": traffic.corrected,
        "fidelity": fidelity,
        "interval": channel.interval,
        "shots": sum(traffic.shots.values()),
        "missed": traffic.missed,
        "late": traffic.late,
        "rejected": traffic.frames["rejected"],
        "shed": traffic.frames["shed"],
        "last_frame_age": traffic.last_frame_age,
    }


def detail(name: str, channel: ChannelSnapshot, trend: FidelityTrend, plane: IqPlane, now: float) -> dict[str, Any]:
    """The page's JSON for the selected channel: its plots, confusion matrix, latency and history."""
    latency = channel.traffic.latency
    return {
        "name": name,
        "plane": plane.by_label(),
        "one_quadrature": plane.is_real,
        "trends": {span: trend.points(span, now) for span in SPANS},
        "confusion": channel.live.as_json(),
        "latency": {
            "bounds": latency.bounds,
            "counts": latency.counts,
            "budget": channel.budget,
            "shot_budget": channel.shot_budget,
        },
        "history": [change.model_dump() for change in channel.history],
        "candidate": channel.candidate and channel.candidate.model_dump(),
        "candidate_waits": channel.candidate_waits,
        "last_retrain": channel.last_retrain,
        "last_error": channel.traffic.last_error,
    }
