"""Turn a fitted graph into a model file, with its metadata and check shots."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import onnx

from readoutd.errors import TrainingError
from readoutd.labels import LABELS, Confusion
from readoutd.learn.directions import describe_calibration
from readoutd.learn.frontend.frontend import FrontEnd
from readoutd.model.calibration_report import CalibrationReport
from readoutd.model.engines import Engine, OnnxRuntimeEngine, engine_for
from readoutd.model.file import read_model, write_model
from readoutd.model.graph import read_network, write_network
from readoutd.model.info import CheckShots, ModelInfo, shots_digest
from readoutd.model.jump_mixture import JumpMixture
from readoutd.model.model import Model
from readoutd.model.network import Network, cost_network
from readoutd.shots.shots import Shots
from readoutd.version import __version__

_CANDIDATES = 128
_PER_LABEL = 2


def freeze(
    graph: onnx.ModelProto,
    shots: Shots,
    usable: np.ndarray,
    *,
    method: str,
    fallback: Network,
    confusion: Confusion,
    seed: int,
    front: FrontEnd,
    checks: CalibrationReport | None = None,
    jump_mixture: JumpMixture | None = None,
    details: dict[str, Any] | None = None,
    warnings: Sequence[str] = (),
    quick: bool = False,
) -> Model:
    """Add metadata, check shots and the shots' description to a graph, and load the result as a `Model`.

    ``usable`` indexes the shots that were fitted on. Nothing here depends on the clock or on a file's name.
    """
    assert shots.prepared is not None
    network = read_network(graph, shots.samples, shots.quadratures)
    engine = engine_for(network) if network else OnnxRuntimeEngine(graph.SerializeToString())
    candidates = np.random.default_rng(seed).choice(usable, min(len(usable), _CANDIDATES), replace=False)
    info = ModelInfo.model_validate(
        {
            "method": method,
            "states": fallback.head.states,
            "samples": shots.samples,
            "quadratures": shots.quadratures,
            "needs_phase": fallback.needs_phase,
            "sample_period": shots.sample_period,
            "adc_range": shots.adc_range,
            "unit": shots.unit,
            "if_frequency": front.if_frequency,
            "confusion": confusion,
            "provenance": {
                "readoutd": __version__,
                "seed": int(seed),
                "shots": np.bincount(shots.prepared[usable]).tolist(),
                "shots_digest": shots_digest(shots),
                **(
                    {"sweep_point": {name: float(each[0]) for name, each in shots.sweep.items()}} if shots.sweep else {}
                ),
                **({"quick": True} if quick else {}),
            },
            "details": details or {},
            "warnings": list(warnings),
            "checks": checks,
            "jump_mixture": jump_mixture,
            "fallback_onnx": write_network(fallback).SerializeToString(deterministic=True),
            "check_shots": _check_shots(engine, shots[np.sort(candidates)], fallback.needs_phase, seed),
            "description": describe_calibration(shots, usable, front, cost_network(network, fallback), seed),
        }
    )
    return Model(read_model(write_model(graph, info)))


def _check_shots(engine: Engine, shots: Shots, needs_phase: bool, seed: int) -> CheckShots:
    """Choose the check shots: for each label, those whose answer changes least under added noise.

    The noise is far larger than any rounding error.
    """
    traces = np.ascontiguousarray(shots.traces, np.float32)
    phase = shots.phase if needs_phase else None
    labels, p1, _ = engine.run(traces, "float32", len(traces), phase)
    random, size = np.random.default_rng(seed), 0.02 * np.median(np.abs(traces - np.median(traces, axis=0)))
    movement = np.zeros(len(traces))
    for _ in range(3):
        shake = (size * random.standard_normal(traces.shape)).astype(np.float32)
        for shaken in (traces + shake, traces - shake):
            new_labels, new_p1, _ = engine.run(shaken, "float32", len(traces), phase)
            movement = np.maximum(movement, np.abs(new_p1 - p1) + (new_labels != labels))
    steadiest = np.argsort(movement, kind="stable")
    steadiest = steadiest[movement[steadiest] <= np.fmax(0.01, movement[steadiest[0]])]
    chosen = np.concatenate([steadiest[labels[steadiest] == label][:_PER_LABEL] for label in LABELS[:-1]])
    if not len(chosen):
        raise TrainingError("the model answers none of the calibration shots; check that they are of ordinary size")
    return CheckShots(
        traces=traces[chosen].astype("<f4").tobytes(),
        phase=None if phase is None else phase[chosen].tolist(),
        labels=labels[chosen].tolist(),
        p1=p1[chosen].tolist(),
    )
