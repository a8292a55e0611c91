"""The compiled loop in a real daemon, and the daemon without it."""

import os

import pytest
import zmq

from bench.fuzz_loop import fuzz_with_bounds_checks
from readoutd.daemon.loop.compiled import serving as compiled_serving
from readoutd.daemon.loop.warm_up import warm_loop
from tests.daemon.wires import metric


def answers_of(running, shots):
    for start in range(600):
        running.wires.send("q0", shots.traces[start : start + 1], source="awg")
    singles = [running.wires.receive() for _ in range(600)]
    return singles + [running.wires.ask("q0", shots.traces[start : start + 200], source="awg") for start in range(20)]


def test_a_daemon_whose_pyzmq_hides_its_libzmq_says_so_and_answers_the_same(serving, shots, models, tmp_path, cli):
    hide = "import zmq, _struct\nzmq.backend.Socket = type('Socket', (zmq.backend.Socket,), {'__module__': '_struct'})"
    (tmp_path / "sitecustomize.py").write_text(hide)
    hidden = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])}
    expected, found = models[0].model.classify(shots[:600]).p1.tobytes(), []
    for environment in (os.environ, hidden):
        with serving(f"--model=q0={models[0].path}", "--retrain", "off", env=environment) as running:
            answers = answers_of(running, shots)
            assert b"".join(each["p1"].tobytes() for each in answers[:600]) == expected
            status, shown = running.control.status(), cli("status", "--control", running.daemon.control).stdout
            assert status["channels"]["q0"]["frames"] == 620
            found.append(
                (status["shot_loop"], shown + running.daemon.log(), metric(running.daemon, "readoutd_loop_compiled"))
            )
    (compiled, quiet, on), (python, told, off) = found
    assert (compiled["compiled"], compiled["reason"], compiled["compiled_answers"] > 15) == (True, None, True)
    assert (python["compiled"], python["compiled_answers"]) == (False, 0)
    assert "does not show its libzmq" in python["reason"]
    assert (quiet.count("on the Python path"), told.count("on the Python path")) == (0, 2)
    assert (on, off) == (1, 0)


def fail():
    raise RuntimeError("no such intrinsic\nat line 1")


@pytest.mark.parametrize(
    ("where", "name", "value", "reason"),
    [
        (zmq, "zmq_version_info", lambda: (5, 0, 0), "4.2 or a later 4 is needed"),
        (compiled_serving, "warm_serving", fail, "could not compile the loop (RuntimeError: no such intrinsic);"),
    ],
)
def test_what_keeps_the_loop_from_starting_is_named(monkeypatch, where, name, value, reason):
    monkeypatch.setattr(where, name, value)
    libzmq, why = warm_loop(True)
    assert (libzmq, reason in why) == (None, True)


def test_it_can_be_turned_off():
    assert warm_loop(False) == (None, "compiled_loop is false in the configuration")


def test_generated_and_damaged_frames_get_the_same_answers_with_bounds_checks_on():
    findings = fuzz_with_bounds_checks(600)
    assert findings.crashes == []
    assert min(findings.accepted, findings.refused) > 150
