"""The steps of `wrap`, from a classifier and calibration shots to a model."""

import hashlib
from dataclasses import replace

import numpy as np

from readoutd.labels import LABEL_NAMES, Confusion
from readoutd.learn.calibration import mixed_order
from readoutd.learn.freeze import freeze
from readoutd.learn.selection import one_channel, usable_shots
from readoutd.learn.train import train
from readoutd.learn.wrap.checks import (
    about_classes,
    about_fidelity,
    about_threshold,
    refuse_if_better,
    require_every_state,
)
from readoutd.learn.wrap.classifier_answers import for_any_batch, layouts_to_try, run_classifier
from readoutd.learn.wrap.outputs import finish
from readoutd.model.engines import OnnxRuntimeEngine
from readoutd.model.foreign import (
    read_classifier,
)
from readoutd.model.model import Model
from readoutd.shots.shots import Shots

METHOD = "wrapped"
_MOST_SHOTS = 40_000


def wrap(
    content: bytes,
    shots: Shots,
    *,
    name: str = "the classifier",
    layout: str | None = None,
    output: str | None = None,
    seed: int = 0,
) -> Model:
    """``content`` is the classifier's ONNX file, and ``layout`` the order in which it takes a trace's values."""
    classifier = read_classifier(content, name, output)
    shots = replace(one_channel(shots, None), phase=None)  # the classifier has no input for it
    usable, warnings = usable_shots(shots)
    assert shots.prepared is not None
    sample = shots[usable[mixed_order(shots.prepared[usable], seed)][:_MOST_SHOTS]]
    assert sample.prepared is not None
    traces, prepared = np.ascontiguousarray(sample.traces, np.float32), sample.prepared

    layout, others = layouts_to_try(classifier, layout, shots)
    classifier = for_any_batch(classifier, layout, traces)
    reading = run_classifier(classifier, layout, traces, prepared)
    for other in others:
        refuse_if_better(run_classifier(classifier, other, traces, prepared), reading, prepared, name)
    require_every_state(reading, prepared, name)

    graph = finish(reading, traces, prepared)
    labels, p1, p2 = OnnxRuntimeEngine(graph.SerializeToString()).run(traces, "float32", len(traces))
    confusion = Confusion.of(prepared, labels)
    plain = train(shots, "matched-filter", seed=seed).info
    return freeze(
        graph,
        shots,
        usable,
        method=METHOD,
        fallback=plain.fallback,
        confusion=confusion,
        seed=seed,
        if_frequency=plain.if_frequency,
        details={
            "classifier_sha256": hashlib.sha256(content).hexdigest(),
            "layout": layout,
            "classes": {str(each): LABEL_NAMES[label] for each, label in reading.meanings.items()},
            "matched_filter_fidelity": plain.confusion.fidelity,
        },
        warnings=[
            *warnings,
            *about_classes(reading, confusion),
            *about_fidelity(confusion, plain.confusion),
            *about_threshold(prepared, labels, p1, p2),
        ],
    )
