"""The first promise: a program written against a release keeps working."""

import json
import re
import urllib.request

import numpy as np
import pytest

from compat.daemons import serving

BUDGET = "--budget", "10s"  # a busy machine must not turn an answer into a late or shed one


def keys(value, path=""):
    """The path of every key in some JSON."""
    if isinstance(value, list):
        return {found for each in value for found in keys(each, f"{path}[]")}
    if isinstance(value, dict):
        return {found for key, each in value.items() for found in (f"{path}.{key}", *keys(each, f"{path}.{key}"))}
    return set()


def test_every_name_argument_and_flag_is_still_there(release, today):
    released, present = (set(each.program("list_interface.py")) for each in (release, today))
    assert {"train takes seed", "train().classify takes phase", "readoutd model push takes --hold"} <= released
    assert sorted(line for line in released - present if " requires " not in line) == []
    required = (line.partition(" requires ") for line in present - released if " requires " in line)
    assert sorted(f"{name} now requires {what}" for name, _, what in required if name in released) == []


def session(client, server, folder):
    """All that a client's programs and commands see of a daemon."""
    with serving(server, folder, *BUDGET, "--retrain", "off") as daemon:
        seen = {"program": client.program("acquire.py", daemon.shots, daemon.labels, daemon.control, cwd=folder)}
        for name, line in {
            "push": ["model", "push", "q1", "bank.onnx", "--control", daemon.control],
            "replay": ["replay", "bank-shots.npz", "--to", "q1", "--shots", daemon.shots, "--labels", daemon.labels],
            "list": ["model", "list", "--control", daemon.control],
            "status": ["status", "--control", daemon.control],
        }.items():
            seen[name] = json.loads(client.command(*line, "--json", cwd=folder))
        seen["table"] = client.command("status", "--control", daemon.control, cwd=folder)
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        for route in ("/", "/healthz", "/readyz", "/metrics"):
            with direct.open(f"http://{daemon.http}{route}", timeout=60) as response:
                seen[route] = response.read().decode()
    return seen


@pytest.fixture(scope="module")
def released_session(release, stored):
    return session(release, release, stored[0])


@pytest.fixture(scope="module", params=["released client", "today's client"])
def with_todays_daemon(request, release, today, stored):
    return session(release if request.param == "released client" else today, today, stored[0])


def test_an_acquisition_program_sees_what_it_saw(with_todays_daemon, released_session, stored):
    seen, expected = with_todays_daemon["program"], released_session["program"]
    assert {name: value for name, value in seen.items() if name != "changes"} == {
        name: value for name, value in expected.items() if name != "changes"
    }
    assert all(old.items() <= new.items() for old, new in zip(expected["changes"], seen["changes"], strict=True))
    for name in ("bank", "points", "phase", "wrapped"):
        assert (seen[name]["status"], seen[name]["echoed"], seen[name]["model"]) == ("ok", True, stored[1][name])
        assert seen[name]["labels"] == np.load(stored[0] / f"{name}-labels.npz")["labels"].tolist()
    assert (seen["no model"]["status"], seen["too short"]["status"], seen["refusal"]) == ("no-model", "rejected", True)


def test_the_commands_print_every_key_that_they_printed(with_todays_daemon, released_session, stored):
    for name in ("push", "replay", "list", "status"):
        assert keys(released_session[name]) - keys(with_todays_daemon[name]) == set(), name
    assert with_todays_daemon["replay"]["confusion"] == released_session["replay"]["confusion"]
    assert stored[1]["bank"] in with_todays_daemon["table"]


def test_every_metric_keeps_its_name_type_and_labels(with_todays_daemon, released_session):
    def metrics(text):
        series = re.findall(r"^(readoutd_\w+)(?:\{(.*)\})? ", text, re.M)
        labelled = {(name, *sorted(re.findall(r'(\w+)="', labels))) for name, labels in series}
        return labelled | set(re.findall(r"^# TYPE (readoutd_\w+ \w+)", text, re.M))

    released = metrics(released_session["/metrics"])
    assert len(released) > 20
    assert released - metrics(with_todays_daemon["/metrics"]) == set()


@pytest.mark.parametrize(
    "line",
    [
        "evaluate bank.onnx bank-shots.npz",
        "inspect bank.onnx",
        "inspect bank-shots.npz",
        "train filter-shots.npz --method matched-filter --out scratch.onnx",
        "compare points-shots.npz --methods lda,bank",
        "diagnose points-shots.npz",
    ],
)
def test_the_offline_commands_print_every_key_that_they_printed(release, today, stored, line):
    old, new = (json.loads(each.command(*line.split(), "--json", cwd=stored[0])) for each in (release, today))
    assert keys(old)
    assert keys(old) - keys(new) == set()
