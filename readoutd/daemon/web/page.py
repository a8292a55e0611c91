"""The JSON behind the live page. Only the page reads it, so it may change with any release."""

from collections.abc import Mapping
from typing import Any

from readoutd.daemon.snapshot import ChannelSnapshot, Snapshot
from readoutd.daemon.web.plots import ChannelPlots
from readoutd.daemon.web.trend import SPANS
from readoutd.wire.addresses import CONTROL

_LOW = 0.02
"""How far below its model's fidelity a channel's whole interval lies when the page calls it low."""
_YOUNG = 600
"""Seconds of uptime in which an hour's sparkline would be nearly empty."""


def overview(snapshot: Snapshot, plots: Mapping[str, ChannelPlots], span: str | None) -> dict[str, Any]:
    """The JSON of the grid: a tile for each channel, with its trend over ``span`` seconds if that is in `SPANS`."""
    seconds = next((each for each in SPANS if str(each) == span), SPANS[0 if snapshot.uptime < _YOUNG else 1])
    tiles = [
        _tile(name, channel) | _trend(plots.get(name), seconds, snapshot.time)
        for name, channel in snapshot.channels.items()
    ]
    return _daemon(snapshot) | {"span": seconds, "channels": tiles}


def detail(snapshot: Snapshot, name: str, plots: ChannelPlots) -> dict[str, Any]:
    """The JSON of one channel: its figures, plots and history. ``detail`` is None if there is no such channel."""
    channel = snapshot.channels.get(name)
    content = channel and _tile(name, channel) | _figures(channel) | plots.as_json(snapshot.time)
    control = snapshot.addresses.get("control")
    return _daemon(snapshot) | {"control_address": None if control == CONTROL else control, "detail": content}


def _daemon(snapshot: Snapshot) -> dict[str, Any]:
    return {
        "time": snapshot.time,
        "uptime": snapshot.uptime,
        "channel_count": len(snapshot.channels),
        "ready": snapshot.ready,
        "not_ready": snapshot.not_ready,
        "shots_address": snapshot.addresses.get("shots"),
        "store_warning": snapshot.store.warning,
        "dropped_connections": snapshot.dropped_connections,
        "last_dropped": snapshot.last_dropped,
    }


def _tile(name: str, channel: ChannelSnapshot) -> dict[str, Any]:
    """What a tile shows. Whatever is absent or false is left out, since hundreds are sent every few seconds."""
    model, fidelity = channel.model, channel.fidelity
    tile = {
        "reason": channel.health.reason,
        "held": channel.held,
        "unchecked": model and not model.checked,
        "followed": channel.traffic.corrected,
        "scored": int(channel.scored.counts[:, :-1].sum()),
        "low": fidelity is not None and _is_low(channel, fidelity),
    }
    always = {"name": name, "state": channel.health.state, "fidelity": fidelity and round(fidelity, 6)}
    return always | {key: value for key, value in tile.items() if value}


def _is_low(channel: ChannelSnapshot, fidelity: float) -> bool:
    expected = channel.model and channel.model.info.confusion.fidelity
    if not expected or fidelity >= expected - _LOW:
        return False
    interval = channel.interval
    return interval is not None and interval[1] < expected - _LOW


def _trend(plots: ChannelPlots | None, seconds: int, now: float) -> dict[str, Any]:
    if plots is None:
        return {}
    line = plots.sparkline(seconds, now)
    trend = {"trend": [each and round(each, 3) for each in line.fidelities]} if any(line.fidelities) else {}
    return trend | ({"fall": round(line.fall, 4)} if line.fall else {})


def _figures(channel: ChannelSnapshot) -> dict[str, Any]:
    traffic, model = channel.traffic, channel.model
    return {
        "model": model and {"id": model.id, "method": model.info.method, "fidelity": model.info.confusion.fidelity},
        "drift": channel.drift and channel.drift.as_json(),
        "interval": channel.interval,
        "shots": sum(traffic.shots.values()),
        "missed": traffic.missed,
        "late": traffic.late,
        "rejected": traffic.frames["rejected"],
        "shed": traffic.frames["shed"],
        "last_frame_age": traffic.last_frame_age,
        "confusion": channel.live.as_json(),
        "scored_states": channel.scored.states,
        "latency": {
            "bounds": traffic.latency.bounds,
            "counts": traffic.latency.counts,
            "budget": channel.budget,
            "shot_budget": channel.shot_budget,
        },
        "history": [change.model_dump() for change in channel.history],
        "candidate": channel.candidate and channel.candidate.model_dump(),
        "candidate_waits": channel.candidate_waits,
        "last_retrain": channel.last_retrain,
        "last_error": traffic.last_error,
    }
