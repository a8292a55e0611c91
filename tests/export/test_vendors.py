"""The exported snippets in the vendors' own packages, whose pins keep them in an environment of their own."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.export.instruments import qm
from tests.export.test_controllers import IF, agreement, at_the_input, baseband, exported

HERE = Path(__file__).parent


@pytest.fixture
def vendor(tmp_path):
    python = HERE.parents[1] / ".venv-vendors" / "bin" / "python"
    if not python.exists():
        pytest.skip("the vendors' packages are not installed; run `make .venv-vendors/installed`")

    def run(script, bundle):
        bundle.write(tmp_path)
        line = [python, "-I", HERE / "vendors" / script]
        env = os.environ | {"HOME": str(tmp_path)}  # a user's own settings could turn on qm-qua's log upload
        done = subprocess.run(line, cwd=tmp_path, env=env, capture_output=True, text=True, timeout=600, check=False)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout.splitlines()[-1])

    return run


@pytest.mark.parametrize(("samples", "period"), [(20, 16e-9), (1, 4e-7)])
def test_qm_qua_encodes_the_weights_and_the_program(vendor, samples, period):
    model, traces = baseband(130, samples, period)
    numbers, bundle = exported(model, "qm")
    report = vendor("opx.py", bundle)
    assert report["converted"] == numbers["weights"]
    excited = qm(numbers | {"weights": report["encoded"]}, at_the_input(traces, period, "qm"), IF)
    assert agreement(model, traces, excited) >= 0.999
    assert 'dual_demod.full("readoutd_out1", "readoutd_out2",' in report["script"]
    assert f">{numbers['threshold']}" in report["script"]


@pytest.mark.parametrize(("samples", "period"), [(20, 16e-9), (1, 4e-7)])
def test_a_dummy_qblox_cluster_holds_settings_that_give_our_labels(vendor, samples, period):
    model, traces = baseband(220, samples, period)
    report = vendor("qrm.py", exported(model, "qblox")[1])
    paths = np.repeat(traces, round(period * 1e9), axis=1)
    settings = [(report["weights"], report["weighted"])] + [(np.ones((2, 400)), report["rotated"])] * (samples == 1)
    for (first, second), (a11, a12, threshold) in settings:
        assert agreement(model, traces, a11 * paths.real @ first + a12 * paths.imag @ second > threshold) >= 0.999
