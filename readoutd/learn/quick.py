"""Fit a quick model, which serves a channel while it waits for its full fit."""

from readoutd.labels import Confusion
from readoutd.learn.methods import AUTO, FALLBACK, method_named
from readoutd.learn.training_set import TrainingSet
from readoutd.model.engines import engine_for
from readoutd.model.model import Model
from readoutd.shots.shots import Shots


def train_quickly(shots: Shots, held_out: Shots, method: str, if_frequency: float | None) -> Model:
    """Fit one method once: the matched filter if ``method`` is ``auto``. The model's provenance says ``quick``.

    The shots are checked and described as in `train`. There is no comparison of methods, no cross-validation and no
    mixture for details. The model's confusion matrix is that of the ``held_out`` shots.
    """
    assert held_out.prepared is not None
    method, data = FALLBACK if method == AUTO else method, TrainingSet.of(shots, None, if_frequency, seed=0)
    fits = {name: method_named(name)(data.calibration) for name in {method, FALLBACK}}
    engine = engine_for(data.front.fold(fits[method].network))
    labels = engine.run(held_out.traces, held_out.traces.dtype, len(held_out), held_out.phase)[0]
    return data.model(method, fits[method], fits[FALLBACK], Confusion.of(held_out.prepared, labels), {}, quick=True)
