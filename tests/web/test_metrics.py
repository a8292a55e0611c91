import re
import subprocess

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from readoutd.labels import T1
from tests.conftest import ROOT


@pytest.fixture(scope="module")
def metric(served):
    """The values of the series that have these labels."""
    samples = [each for family in text_string_to_metric_families(served.get("/metrics")) for each in family.samples]
    return lambda name, **labels: [
        each.value for each in samples if each.name == f"readoutd_{name}" and labels.items() <= each.labels.items()
    ]


def test_promtool_finds_no_fault(served, program):
    check = [program("promtool"), "check", "metrics"]
    result = subprocess.run(check, input=served.get("/metrics"), capture_output=True, text=True, check=False)
    assert (result.returncode, result.stdout + result.stderr) == (0, "")


def test_live_figures_are_those_of_the_active_models_labels(served, metric):
    zeros, ones = (served.labels[served.shots.prepared == state] for state in (0, 1))
    wrong_0, wrong_1 = np.mean(zeros != 0), np.mean(ones == 0)
    assert metric("assignment_fidelity_ratio", channel="q0") == pytest.approx([1 - (wrong_0 + wrong_1) / 2])
    assert metric("misassignment_ratio", channel="q0", prepared="0", assigned="1") == pytest.approx([wrong_0])
    assert metric("misassignment_ratio", channel="q0", prepared="1", assigned="0") == pytest.approx([wrong_1])
    assert metric("t1_fraction_ratio", channel="q0") == pytest.approx([np.mean(ones == T1)])
    assert metric("fidelity_window_shots", channel="q0") == [1000, 1000]
    assert (
        metric("model_info", channel="q0")
        == metric("model_info", channel="q0", model=served.model.id, method="matched-filter")
        == [1]
    )


def test_counters_go_on_across_a_swap(metric):
    assert sum(metric("shots_total", channel="q0")) == 4000
    assert sum(metric("calibration_shots_total", channel="q0", prepared="1")) == 2000
    assert metric("frames_total", channel="q0", status="ok") == [40]
    assert metric("frame_latency_seconds_count", channel="q0") == [40]
    assert len(metric("frame_latency_seconds_bucket", channel="q0", le="0.003")) == 1
    assert metric("retrains_total", channel="q0") == [0, 0, 0, 0]


def test_what_is_unknown_is_absent(metric):
    assert metric("shots_total", channel="bare", label="none") == [10]
    for name in (
        "assignment_fidelity_ratio",
        "misassignment_ratio",
        "t1_fraction_ratio",
        "model_info",
        "model_age_seconds",
    ):
        assert metric(name, channel="bare") == []


def test_the_manual_lists_exactly_these_metrics(served):
    exported = set(re.findall(r"^# TYPE (\S+)", served.get("/metrics"), re.MULTILINE))
    manual = (ROOT / "docs" / "monitoring.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^\| `(readoutd_\w+)`", manual, re.MULTILINE)) == exported
