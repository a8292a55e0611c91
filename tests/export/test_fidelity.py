"""What the core's filters and whole numbers make of a model."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from readoutd.exporters.core.fixed import STEPS_PER_NAT
from readoutd.exporters.core.verilog import build_core
from readoutd.exporters.options import ExportOptions
from readoutd.labels import paired_difference
from readoutd.sim.simulate import simulate
from tests.export.conftest import thinned
from tests.one_fold import quick_train


@cache
def core_of(model, **options):
    return build_core(model, ExportOptions(**options))


def run_core(model, shots, **options):
    _, scale, core = core_of(model, **options)
    return core.run(scale.codes(shots.traces))


def loss(model, shots, **options):
    return paired_difference(shots.prepared, model.classify(shots).labels, run_core(model, shots, **options).labels)[0]


def test_the_default_core_is_as_good_as_the_bank_and_knows_the_end_state(trained):
    model, shots = trained("short", "bank")
    own, results = model.classify(shots), run_core(model, shots)
    assert paired_difference(shots.prepared, own.labels, results.labels)[0] < 0.001
    assert np.mean(own.labels == results.labels) > 0.99
    assert np.mean(results.end_states == shots.end_state) > np.mean(results.labels & 15 == shots.end_state) + 0.04


def test_the_ratio_is_the_log_odds_of_having_started_in_1(trained):
    model, _ = trained("short", "bank")
    shots = thinned(simulate("paper", 150_000, seed=9), "short")  # one shot in 150 falls in the upper range below
    results = run_core(model, shots)
    assert np.array_equal(results.ratios >= 0, results.labels & 15 == 1)
    for low, high in (-16, -1), (0, 15):
        chosen = (results.ratios >= low) & (results.ratios <= high)
        promised = 1 / (1 + np.exp(-(results.ratios[chosen] + 0.5) / STEPS_PER_NAT))
        assert abs(promised.mean() - np.mean(shots.start_state[chosen] == 1)) < 0.06


def test_fewer_filters_and_bits_cost_fidelity(trained):
    model, shots = trained("short", "bank")
    assert loss(model, shots, filters=1) > loss(model, shots, filters=4) + 0.002
    assert loss(model, shots, filters=4, bits=2) > loss(model, shots, filters=4, bits=10) + 0.002


def test_a_matched_filter_keeps_its_labels_and_its_t1_flag(trained):
    model, shots = trained("short", "matched-filter")
    results = run_core(model, shots)
    assert np.mean(results.labels == model.classify(shots).labels) > 0.9995
    assert np.array_equal(results.end_states, results.labels == 1)
    assert np.array_equal(run_core(model, shots, filters=1).labels, results.labels & 15)


@pytest.mark.parametrize(
    ("device", "method"),
    [
        ("homodyne", "bank"),
        ("raw", "bank"),
        ("integrated", "bank"),
        ("qutrit", "bank"),
        ("qutrit", "matched-filter"),
        ("qutrit-integrated", "bank"),
    ],
)
def test_other_kinds_of_shots(trained, device, method):
    assert loss(*trained(device, method)) < 0.003


@pytest.mark.parametrize(
    ("dtype", "middle", "offset"), [("int16", 0, 0), ("uint16", 2048, 0), ("uint16", 32768, 32768)]
)
def test_adc_codes_go_in_as_they_are(trained, dtype, middle, offset):
    shots = trained("short", "matched-filter")[1][:1000]
    codes = np.rint(middle + 200 * shots.traces / shots.traces.std()).astype(dtype)
    _, scale, _ = build_core(quick_train(replace(shots, traces=codes), "matched-filter"), ExportOptions())
    assert np.array_equal(scale.codes(codes), codes.astype(int) - offset)


@pytest.mark.parametrize(("gain", "offset"), [(1e-6, 0), (1, (3e4, -1e4))])
def test_the_input_scale_follows_the_units(trained, gain, offset):
    _, shots = trained("short", "matched-filter")
    shots = replace(shots, traces=gain * shots.traces.astype(np.float64) / shots.traces.std() + offset)
    model = quick_train(shots[:3000], "matched-filter")
    assert np.mean(run_core(model, shots).labels == model.classify(shots).labels) > 0.999
