"""The result of the control request ``status``. protos/control.md is the specification."""

from dataclasses import asdict
from typing import Any

from readoutd.daemon.retrain.retrainer import Retrainer
from readoutd.daemon.settings.config import Config
from readoutd.daemon.snapshot import ChannelSnapshot, Snapshot
from readoutd.daemon.supervisor.served_models import ServedModels
from readoutd.version import __version__
from readoutd.wire.answer import REJECTED, SHED


def status_reply(
    snapshot: Snapshot, config: Config, pids: dict[str, int | None], served: ServedModels, retrainer: Retrainer
) -> dict[str, Any]:
    """The map that ``status`` returns: the snapshot, with each channel's settings, costs and retraining."""
    return {
        "version": __version__,
        "ready": snapshot.ready,
        "not_ready": snapshot.not_ready,
        "uptime": snapshot.uptime,
        "addresses": snapshot.addresses,
        "state": str(config.state.absolute()).encode(errors="replace").decode() if config.state else None,
        "store": asdict(snapshot.store),
        "pids": pids,
        "restarts": snapshot.restarts,
        "stray_messages": snapshot.stray_messages,
        "dropped_connections": snapshot.dropped_connections,
        "last_dropped": snapshot.last_dropped,
        "backlog_bytes": snapshot.backlog_bytes,
        "shot_loop": {
            "compiled": snapshot.why_not_compiled is None,
            "reason": snapshot.why_not_compiled,
            "compiled_answers": snapshot.compiled_answers,
        },
        "channels": {
            name: _channel_status(name, each, config, served, retrainer) for name, each in snapshot.channels.items()
        },
    }


def _channel_status(
    name: str, channel: ChannelSnapshot, config: Config, served: ServedModels, retrainer: Retrainer
) -> dict[str, Any]:
    traffic, model, active = channel.traffic, channel.model, served.channels[name].active
    return {
        "state": channel.health.state,
        "state_reason": channel.health.reason,
        "model": model and model.id,
        "method": model and model.info.method,
        "engine": model and model.engine,
        "model_fidelity": model and model.info.confusion.fidelity,
        "unit": model and model.info.unit,
        "model_age": model and model.age,
        "held": channel.held,
        "suspect": traffic.suspect,
        "suspect_shots": traffic.suspect_shots,
        "checked": model and model.checked,
        "drift": traffic.drift and traffic.drift.as_json(),
        "correction": traffic.drift.as_json() if traffic.drift and traffic.corrected else None,
        "follow_drift": config.channel(name).follow_drift,
        "candidate": channel.candidate and channel.candidate.model_dump() | {"waiting": channel.candidate_waits},
        "shots": sum(traffic.shots.values()),
        "labels": traffic.shots,
        "frames": sum(traffic.frames.values()),
        "statuses": traffic.frames,
        "missed": traffic.missing,
        "repeated": traffic.repeated,
        "out_of_order": traffic.out_of_order,
        "rejected": traffic.frames[REJECTED],
        "shed": traffic.frames[SHED],
        "late": traffic.late,
        "clipped_samples": traffic.clipped_samples,
        "last_error": traffic.last_error,
        "last_frame_age": traffic.last_frame_age,
        "run": traffic.run,
        "latency": {"p50": traffic.latency.quantile(0.5), "p99": traffic.latency.quantile(0.99)},
        "budget": channel.budget,
        "shot_budget": channel.shot_budget,
        "on_overrun": config.channel(name).on_overrun,
        "call_cost": active and active.timing.call,
        "shot_cost": active and active.timing.shot,
        "calibration_shots": int(traffic.calibration.counts.sum()),
        "fidelity": channel.fidelity,
        "fidelity_interval": channel.interval,
        "t1_fraction": channel.scored.t1_fraction,
        "retraining": retrainer.describe(name)
        | {"mode": config.channel(name).retrain, "outcomes": channel.retrains, "last": channel.last_retrain},
    }
