"""The export that all controllers share: one linear filter on the controller's time grid, and a threshold."""

import cmath
import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import numpy as np

from readoutd.errors import ConfigError, ModelError
from readoutd.exporters.controllers.linear import LinearFilter, analytic, as_complex, carrier, rebinned
from readoutd.exporters.cost import describe_cost, in_chunks
from readoutd.exporters.options import Export, ExportOptions, typical_traces
from readoutd.model.model import Model
from readoutd.units import format_frequency, format_time

FORMAT_VERSION = 1

_WEIGHT_STEP = 2.0**-15
_NOTICEABLE = 0.05  # a relative change of the weights
_SAME_PERIOD = 1e-4


@dataclass(frozen=True, eq=False)
class ControllerWeights:
    """Integration weights on a controller's time grid, and their threshold.

    A shot u is in |1⟩ where ``Re Σ conj(values)·u > threshold``. No value is above 1.

    record_frequency: the IF that the model's traces still have, or 0.
    real: the traces are raw records of one input.
    """

    values: np.ndarray
    threshold: float
    record_frequency: float
    real: bool


@dataclass(frozen=True)
class Controller:
    """The limits and file format of one kind of controller. ``snippets/load_NAME.py`` loads what ``encode`` writes.

    step: seconds per weight. Their number is a multiple of ``multiple``, from ``fewest`` to ``most``.
    takes_raw, takes_baseband: whether its weights can meet the signal before, and after, it has removed the IF.
    units, full_scale: of its input.
    largest_sum: what a weighted sum of inputs must stay below.
    """

    name: str
    title: str
    step: float
    multiple: int
    fewest: int
    most: int
    takes_raw: bool
    takes_baseband: bool
    units: str
    full_scale: float
    largest_sum: float
    encode: Callable[[ControllerWeights], dict[str, Any]]


def export_weights(controller: Controller, model: Model, options: ExportOptions) -> Export:
    """Export a model's matched filter for a controller, as ``weights.json`` and the snippet that loads it."""
    if options.filters is not None or options.bits is not None:
        raise ConfigError(f"--filters and --bits are for --target verilog; {controller.title} has one filter")
    info, scale = model.info, options.scale or 1.0
    offset = complex(as_complex(options.offsets(info.quadratures)))
    wanted = exported = LinearFilter.of(info.fallback).in_units(offset, scale)
    if not wanted.weights.any():
        raise ModelError(f"model {model.id} sees no difference between |0⟩ and |1⟩; train it on other shots")
    peak = float(np.abs(typical_traces(model) - options.offsets(info.quadratures)).max()) * scale
    document: dict[str, Any] = {"format_version": FORMAT_VERSION, "target": controller.name, "model": model.id}
    notes, warnings = [], []
    if info.samples == 1:
        document["rotation"], note = _rotation(wanted)
        notes.append(note)
    try:
        weights, exported, remarks = _on_grid(controller, model, options, wanted, peak)
    except ModelError as error:
        if info.samples > 1:
            raise
        notes.append(f"there are no integration weights, because {error}")
    else:
        document |= controller.encode(weights)
        notes += [*remarks, f"threshold {document['threshold']:.9g}, for traces in {controller.units}"]
        if peak > controller.full_scale:
            warnings.append(
                f"the traces reach {peak:.3g}, beyond the input's {controller.full_scale:g}, so they are in other "
                "units and the threshold will be wrong; convert them with --scale and --offset"
            )
    if info.states == 3:
        warnings.append("one filter tells only |1⟩ from |0⟩, and takes |2⟩ for either; --target verilog has all three")
    notes.append(
        "the threshold holds only if the model was trained on this controller's own traces, "
        "with the same gain, delay and phase"
    )
    if options.shots is None:
        notes.append(_fidelity_given_up(model))
    else:
        labels = in_chunks(lambda traces: exported.labels((as_complex(traces) - offset) * scale), options.shots)
        own = model.classify(options.shots).labels
        notes.append(describe_cost(options.shots, ("the exported filter", labels), ("the model", own), states=2))

    snippet = f"load_{controller.name}.py"
    document["notes"] = [*notes, *warnings]
    source = (files("readoutd.exporters.controllers") / "snippets" / snippet).read_text("utf-8")
    return Export({"weights.json": _as_json(document), snippet: source}, notes, warnings)


def _rotation(point: LinearFilter) -> tuple[dict[str, float], str]:
    weight = complex(point.weights[0])
    angle, threshold = -cmath.phase(weight) % math.tau, point.threshold / abs(weight)
    note = (
        f"rotation {math.degrees(angle):.4f}° and threshold {threshold:.9g}: turn the point counter-clockwise, so "
        "that |1⟩ is where I·cos(angle) − Q·sin(angle) > threshold, with I and Q as the controller reports them"
    )
    return {"radians": angle, "degrees": math.degrees(angle), "threshold": threshold}, note


def _on_grid(
    controller: Controller, model: Model, options: ExportOptions, wanted: LinearFilter, peak: float
) -> tuple[ControllerWeights, LinearFilter, list[str]]:
    """The controller's weights, the filter that they amount to on the model's own samples, and notes for the user."""
    samples, period, step = model.info.samples, _period(model, options), controller.step
    count, notes = _length(controller, samples, period)
    before, after, note = _frequencies(controller, model, options, period)
    real = bool(before) and model.info.quadratures == 1

    envelope = (analytic(wanted.weights, before * period) if real else wanted.weights) / carrier(
        before, period, samples
    )
    values = rebinned(envelope, period, step, count)
    reach = math.sqrt(2) * max(controller.full_scale, 2 * peak)
    gain = min((1 - _WEIGHT_STEP) / np.abs(values).max(), controller.largest_sum / (reach * np.abs(values).sum()))
    values = np.round(gain * values * carrier(after, step, count) / _WEIGHT_STEP) * _WEIGHT_STEP

    effective = rebinned(values / carrier(after, step, count), step, period, samples) * carrier(before, period, samples)
    exported = wanted.approximated_by((effective.real if model.info.quadratures == 1 else effective) / gain)
    change = np.linalg.norm(exported.weights - wanted.weights) / np.linalg.norm(wanted.weights)
    if change > _NOTICEABLE:
        notes.append(f"the controller's grid changes the weights by {change:.0%}; --data shows what that costs")
    return ControllerWeights(values, gain * exported.threshold, before, real), exported, [*notes, note]


def _period(model: Model, options: ExportOptions) -> float:
    own, given = model.info.sample_period, options.sample_period
    if own and given and not math.isclose(own, given, rel_tol=_SAME_PERIOD):
        raise ConfigError(f"--sample-period is {format_time(given)}, but the model was trained on {format_time(own)}")
    if period := own or given:
        return float(f"{period:.7g}")  # as it was before a file held it as float32
    meaning = "the integration time" if model.info.samples == 1 else "the sample period"
    raise ModelError(f"{meaning} of model {model.id} is unknown; give it with --sample-period")


def _length(controller: Controller, samples: int, period: float) -> tuple[int, list[str]]:
    """The number of weights, and a note on it for the user."""
    duration, step = samples * period, controller.step
    exact = duration / step
    count = max(controller.multiple * math.ceil(exact / controller.multiple - 0.01), controller.fewest)
    if count > controller.most:
        fitting = int(controller.most * step / period + 1e-6)
        fix = f"train on the first {fitting} samples, or use" if fitting else "use"
        raise ModelError(
            f"a trace lasts {format_time(duration)}, but {controller.title} integrates for at most "
            f"{format_time(controller.most * step)}; {fix} --target verilog"
        )
    note = f"{count} weights, {format_time(step)} apart"
    if not math.isclose(period, step, rel_tol=_SAME_PERIOD):
        note += f", resampled from {samples} that are {format_time(period)} apart"
    if count - exact > 0.01 * controller.multiple:
        note += f", padded with zeros from {duration * 1e9:.6g} ns to {count * step * 1e9:.6g} ns"
    return count, [note]


def _frequencies(
    controller: Controller, model: Model, options: ExportOptions, period: float
) -> tuple[float, float, str]:
    """The IF in the model's traces, the IF that goes into the weights, and a note for the user."""
    info, given = model.info, options.if_frequency
    own = info.if_frequency or info.details.get("front_end", {}).get("cycles_per_sample", 0) / period
    if own:
        frequency = own if given is None else given
        tones = [own] if info.quadratures == 2 else [own, -own]
        if min(abs(math.remainder((frequency - tone) * period, 1)) for tone in tones) > 4 / info.samples:
            raise ConfigError(
                f"--if-frequency is {format_frequency(frequency)}, but the model's records have their tone at "
                f"{format_frequency(own)}; leave it out, or correct it"
            )
        if controller.takes_raw:
            return frequency, frequency, "the weights hold the IF, and act on the raw input, as the model does"
        return frequency, 0, f"the IF must be {frequency:.10g} Hz, reset at each shot; --if-frequency sets it exactly"
    if controller.takes_baseband:
        return 0, 0, "the weights act after the controller's own demodulation, at any IF"
    if given is None:
        raise ModelError(
            f"{controller.title} needs the intermediate frequency in its weights, and it is unknown; "
            "give the one that the traces were demodulated at with --if-frequency"
        )
    if abs(given) * controller.step >= 0.5:
        limit = format_frequency(0.5 / controller.step)
        raise ConfigError(f"--if-frequency is {format_frequency(given)}, but {controller.title} ends at ±{limit}")
    return 0, given, f"the traces are taken as the input times exp(−2πi·t·{format_frequency(given)}), from t = 0"


def _fidelity_given_up(model: Model) -> str:
    own, plain = model.info.confusion.fidelity, model.info.details.get("matched_filter_fidelity")
    if model.info.states == 2 and own is not None:
        if model.info.method == "matched-filter":
            return f"the export is the model's own filter, of held-out fidelity {own:.4f}; it gives up only the T1 flag"
        if isinstance(plain, float):
            return (
                f"the export is the model's matched filter, of held-out fidelity {plain:.4f} against the model's "
                f"{own:.4f}: it {'gives up' if own >= plain else 'gains'} {abs(own - plain):.4f}, and has no T1 flag"
            )
    return "the export is the model's matched filter; give calibration shots with --data to see what that gives up"


def _as_json(document: dict[str, Any]) -> str:
    """JSON with a line for each key, so that the long lists do not bury the rest."""
    lines = (f"  {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in document.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"
