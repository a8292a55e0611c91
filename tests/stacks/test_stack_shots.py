"""What the adapters share, and those that take plain arrays. `make test-stacks` has the vendors' own objects."""

import doctest
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import readoutd
from readoutd import stacks
from readoutd.stacks import StackShots, by_state, join_labels, join_shots, qblox, qibolab, qm, stack_shots
from readoutd.stacks.qubit_shots import QubitShots

MODEL = Path(__file__).parents[2] / "models" / "integrated-bank.onnx"
IQ = {"q0": ("I", "Q")}


@pytest.fixture(scope="module")
def model():
    return readoutd.load_model(MODEL)


@pytest.fixture(scope="module")
def points():
    """Complex ``[3, 40, 2, 1]``: a sweep outside the shots, and two readouts in each."""
    return (readoutd.simulate("integrated", 240, seed=3).traces @ [1, 1j]).reshape(3, 40, 2, 1)


def one_qubit(traces, *settings, **more):
    return StackShots({"q0": QubitShots(traces, *settings, **more)})


def test_results_have_the_shots_first_and_shots_keep_the_order_of_time(model, points):
    shots = one_qubit(points, 1)
    expected = model.classify(points.ravel()).p1.reshape(3, 40, 2).swapaxes(0, 1)
    np.testing.assert_array_equal(shots.label(model)["q0"].p1, expected)
    for index in (np.s_[..., -1], np.s_[:, 1], np.s_[5:25, ::2, 0], np.s_[:7]):
        np.testing.assert_array_equal(shots[index].label({"q0": model})["q0"].p1, expected[index])
    listed = shots[..., 0].to_shots([0, 1, 255])["q0"]
    np.testing.assert_array_equal(listed.traces @ [1, 1j], points[:, :, 0].reshape(-1, 1))
    assert listed.prepared.tolist() == [0] * 40 + [1] * 40 + [255] * 40


def test_runs_by_state_stay_blocks(points):
    runs = [one_qubit(points[state, :, 0]) for state in range(3)]
    assert by_state(*runs).to_shots()["q0"].prepared.tolist() == [0] * 40 + [1] * 40 + [2] * 40
    assert by_state(*runs)[39:41].to_shots()["q0"].prepared.tolist() == [0, 1]


def test_joined_labels_are_those_of_the_whole_and_keep_any_doubt(model, points):
    shots = one_qubit(points, 1)
    first, second = shots[:15].label(model), shots[15:].label(model)
    second["q0"] = replace(second["q0"], suspect="it drifted", models=("other",))
    joined = join_labels([first, second])["q0"]
    np.testing.assert_array_equal(joined.labels, shots.label(model)["q0"].labels)
    assert (joined.suspect, joined.models) == ("it drifted", (model.id, "other"))


def test_a_model_checks_the_sample_period(model, points):
    with pytest.raises(readoutd.DataError, match="sample period of 800 ns"):
        one_qubit(points, sample_period=0.8e-6).label(model)


@pytest.mark.parametrize(
    ("call", "fix"),
    [
        (lambda shots, _: shots.to_shots([0, 1]), r"\[3, 2\] for each step .* shots\[\.\.\., -1\]"),
        (lambda shots, _: shots.to_shots({"q1": 0}), "no states for q0"),
        (lambda shots, _: shots[0], r"write \[:, 0\]"),
        (lambda shots, _: shots[:, [0, 1]], "whole numbers, slices"),
        (lambda shots, _: shots.label("q0.onnx"), r"readoutd.load_model\(\)"),
        (lambda shots, model: shots.label({"q1": model}), "no model for q0"),
        (lambda shots, model: shots.calibrate(model, 0), "readoutd.train"),
        (lambda shots, model: StackShots(dict.fromkeys("ab", shots.qubits["q0"])).label(model), "belongs to one qubit"),
        (lambda shots, _: by_state(shots, shots), "select the one"),
        (lambda shots, _: join_shots([shots, shots[..., 0]]), "differ in their sweep"),
        (lambda shots, _: join_shots([shots, one_qubit(shots.qubits["q0"].traces, 1, unit="V")]), "their unit"),
        (lambda shots, _: join_labels([]), "no parts"),
    ],
)
def test_what_is_ambiguous_is_refused_with_the_fix(model, points, call, fix):
    with pytest.raises(readoutd.ReadoutError, match=fix):
        call(one_qubit(points, 1), model)


@pytest.mark.parametrize(
    ("options", "volts", "period"),
    [
        ({}, 0.256, 16e-9),
        ({"slices": 2}, 0.512, 8e-9),
        ({"single_demod": True}, 0.512, 16e-9),
        ({"adc": True}, 1e-3 / 4096, 1e-9),
    ],
)
def test_an_opx_stream_becomes_volts(options, volts, period):
    values = np.full(round(5 * 16e-9 / period), 1e-3)
    stamped = np.rec.fromarrays([-values, np.arange(len(values))], names="value,timestamp")
    shots = qm.read({"I": values, "Q": stamped}, IQ, loops=5, duration_ns=16, **options).to_shots()["q0"]
    np.testing.assert_allclose(shots.traces @ [1, 1j], volts * (1 - 1j))
    assert (len(shots), shots.unit, shots.sample_period) == (5, "V", period)


@pytest.mark.parametrize(
    ("shape", "options", "fix"),
    [
        ((10, 3, 4), {"loops": (10, 4, 3)}, "outermost first"),
        ((10, 2, 8), {"loops": (10, 8, 2)}, "outermost first"),
        ((10, 8, 2), {"loops": (10, 2, 8)}, "outermost first"),
        ((21, 100), {"loops": (100, 21)}, "outermost first"),
        ((10, 8), {"loops": 10}, "check loops and slices"),
        ((21,), {"loops": (100, 21)}, r"drop average\(\)"),
        ((10, 3), {"loops": 10, "slices": 3}, "whole 4 ns clocks"),
        ((10,), {"loops": 10, "shot_axis": 1}, "index of one of the loops"),
        ((10,), {"loops": 10.0}, "whole numbers"),
    ],
)
def test_an_opx_stream_that_does_not_fit_its_loops_is_refused(shape, options, fix):
    with pytest.raises(readoutd.ReadoutError, match=fix):
        qm.read(dict.fromkeys("IQ", np.zeros(shape)), IQ, duration_ns=1600, **options)


def test_qblox_repetitions_that_differ_are_refused():
    def dataset(repetition, amplitude):
        coords = {"repetition": ("acq_index_q0", repetition), "amplitude": ("acq_index_q0", amplitude)}
        return xr.Dataset({"q0": ("acq_index_q0", np.ones(len(repetition), complex))}, coords)

    with pytest.raises(readoutd.DataError, match="their number differs"):
        qblox.read(dataset([0, 0, 1], [1, 2, 1]), {"q0": "q0"})
    with pytest.raises(readoutd.DataError, match="'amplitude' differs"):
        qblox.read(dataset([0, 0, 1, 1], [1, 2, 2, 1]), {"q0": "q0"})
    with pytest.raises(readoutd.DataError, match="does not rise"):
        qblox.read(dataset([0, 0, 0, 0], [0, 0, 1, 1]).rename(amplitude="slice"), {"q0": "q0"}, slices=2)


@pytest.mark.parametrize("module", [stack_shots, qm, qibolab])
def test_the_examples_print_what_they_say(module):
    outcome = doctest.testmod(module, extraglobs={"readoutd": readoutd, "np": np})
    assert outcome.attempted > 0 == outcome.failed


def test_no_adapter_imports_its_vendor():
    script = "import sys, readoutd.stacks as s; [getattr(s, name) for name in s.ADAPTERS]; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert {f"readoutd.stacks.{name}" for name in stacks.ADAPTERS} <= set(loaded)
    assert not {"qcodes", "qiskit", "xarray", "scipy", "numba"} & set(loaded)
