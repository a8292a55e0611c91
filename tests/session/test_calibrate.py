"""`Session.calibrate` against a real daemon, on Gaussian blobs whose best fidelity has a closed form."""

import os
import re
import signal
import warnings
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np
import pytest

import readoutd
from readoutd import DaemonError, DataError, ReadoutWarning, TrainingError
from readoutd.daemon.supervisor.uploads import LEASE, Uploads
from readoutd.sim.device import load_device
from readoutd.wire.frame import encode_frame
from readoutd.wire.limits import DEFAULT_LIMITS
from tests.retrain.rig import BEST, Rig, blobs, eventually, shuffled, trained

pytestmark = pytest.mark.filterwarnings("error::readoutd.ReadoutWarning", "ignore:.*no decays stand out")


def assert_serves(session, calibration, shots, at_least=BEST - 0.015, **options):
    result = session.label(calibration.channel, shots, **options)
    assert (result.models, result.suspect) == ((calibration.model,), None)
    assert np.mean(result.labels & 15 == shots.prepared) > at_least
    return result


def test_a_fresh_channel_gets_the_model_that_train_fits_even_with_retraining_off(session, rng):
    shots = blobs(3000, rng, samples=4)  # beyond limits.frame and retraining.buffer
    calibration, offline = (
        session.calibrate("off", shots.traces, shots.prepared),
        readoutd.train(shots, "matched-filter"),
    )
    assert (calibration.method, calibration.previous) == ("matched-filter", None)
    assert list(calibration.warnings) == list(offline.info.warnings) != []
    np.testing.assert_array_equal(calibration.confusion.counts, offline.info.confusion.counts)
    assert calibration.interval[0] < BEST < calibration.interval[1]
    assert f"held-out fidelity {calibration.fidelity:.4f}" in repr(calibration)
    result = assert_serves(session, calibration, fresh := blobs(2000, rng, samples=4), details=True)
    np.testing.assert_allclose(result.p_start, offline.classify(fresh, details=True).p_start, atol=1e-5)


def test_the_next_label_of_the_same_run_uses_it_whatever_has_changed(session, control, served, model, rng):
    session.label(served, blobs(1000, rng, samples=4), run="rabi")
    ids = [model.id]
    for kind in ({"samples": 4, "degrees": 70}, {"samples": 6}, {"samples": 6, "states": 3}, {"samples": 1}):
        calibration = session.calibrate(served, blobs(900, rng, **kind))
        assert calibration.previous == ids[-1]
        assert control.status()["channels"][served]["model"] == calibration.model
        result = assert_serves(session, calibration, blobs(2000, rng, **kind), 0.93, run="rabi")
        assert (result.p2 is not None) == ("states" in kind)
        ids.append(calibration.model)
    assert [change["model"] for change in control.list(served)["channels"][served]["history"]] == ids
    with pytest.warns(ReadoutWarning, match=f"model {ids[-2]} labelled these shots, not model {ids[-1]} of this"):
        session.label(served, earlier := blobs(900, rng, samples=6, states=3))
    assert session.label(served, earlier).models == (ids[-2],)


def test_swapped_states_are_served_with_a_warning(session, served, model, rng):
    shots, fresh = (
        replace(each, prepared=1 - each.prepared) for each in (blobs(n, rng, samples=4) for n in (900, 2000))
    )
    with pytest.warns(ReadoutWarning, match=f"channel {served}: .* exchanges the labels that model {model.id} gave"):
        calibration = session.calibrate(served, shots)
    assert "swapped" in calibration.warnings[-1]
    assert_serves(session, calibration, fresh)


def test_blocks_of_several_qubits_take_one_broadcast_prepared_and_one_failure_costs_no_other(session, rng):
    points = {f"b{n}": blobs(1000, rng, order="blocks", degrees=90 * n) for n in range(2)}
    arrays, reports = {name: each.traces.view(complex).reshape(2, 500) for name, each in points.items()}, []
    results = session.calibrate(arrays, [[0], [1]], points=True, progress=lambda *report: reports.append(report))
    assert (reports[0], reports[-1]) == (("calibrating b0", 0, 2), ("calibrating b1", 2, 2))
    for name, shots in points.items():
        assert_serves(session, results[name], shots, 0.95)
    with pytest.raises(TrainingError, match=r"channel b0: only one state.*\. Calibrated and serving: b1$"):
        session.calibrate({"b0": arrays["b1"], "b1": arrays["b0"]}, prepared={"b0": 0, "b1": [[0], [1]]}, points=True)
    assert_serves(session, results["b0"], points["b0"], 0.95)
    assert np.mean(session.label("b1", points["b0"]).labels == points["b0"].prepared) > 0.95


def test_each_qubit_of_a_line_with_a_free_running_carrier_gets_its_own_model(session):
    device = load_device("multiplexed")
    qubits = [qubit.model_dump() for qubit in device.qubits[:2]]
    device = device.changed(qubits=qubits, digitizer={"locked": False, "samples": 200})
    line = replace(readoutd.simulate(device, 1200), channels=["m0", "m1"])
    with warnings.catch_warnings(action="ignore"):  # so few shots of so long a record draw some
        calibrations, results = session.calibrate("feed", line[:800]), session.label("feed", line[800:])
    for column, name in enumerate(line.channels):
        assert results[name].models == (calibrations[name].model,)
        assert np.mean(results[name].labels & 15 == line.prepared[800:, column]) > 0.85


def test_more_shots_than_the_daemon_has_room_for_are_thinned_with_a_warning(session, channel, rng):
    shots = blobs(8000, rng, samples=40)  # 5 MB, in three frames
    with pytest.warns(ReadoutWarning, match=r"takes 4 MiB for a calibration, so the fit used 6,\d+ of the 8,000 shots"):
        assert_serves(session, session.calibrate(channel, shots), shots)


def test_a_busy_retrainer_neither_delays_it_nor_keeps_its_shots(daemon, session, control, channel, rng):
    def retraining():
        return control.status()["channels"][channel]["retraining"]

    shots = blobs(1000, rng, degrees=120)
    first = session.calibrate(channel, shots)
    with readoutd.ShotPublisher(daemon.shots) as digitizer:
        digitizer.send(channel, blobs(600, rng))
    os.kill(eventually(lambda: control.status()["pids"]["trainer"]), signal.SIGSTOP)  # until the daemon ends it
    eventually(lambda: retraining()["fitting"])
    assert retraining()["buffered"]["0"] > 100
    again = session.calibrate(channel, shots)
    assert (again.model, retraining()["fitting"], retraining()["buffered"]["0"]) == (first.model, True, 0)
    assert_serves(session, again, blobs(2000, rng, degrees=120))


@pytest.mark.parametrize(("calibrated", "outcome"), [(False, "better"), (True, "rejected")])
def test_a_round_on_earlier_shots_cannot_undo_it(rng, calibrated, outcome):
    rig = Rig(trained(2000, degrees=120))
    rig.trainer.stalled = True
    rig.send(blobs(1500, rng))
    if calibrated:
        rig.retrainer.calibrated("q0")
    rig.trainer.stalled = False
    rig.step()
    assert rig.outcomes == [outcome]


def test_what_gives_no_model_raises_the_reason_and_changes_nothing(session, control, served, model, rng):
    shots = blobs(600, rng, samples=4)
    averaged = np.outer([3 - 2j, 3 + 2j], 1 - np.exp(-np.arange(500) / 50)) + 0.02 * rng.normal(size=(2, 500))
    points = blobs(600, rng, order="blocks").traces.view(complex).reshape(2, 300)
    for arguments, options, error, words in [
        ((shots[:30],), {}, TrainingError, r"too few shots: 15 of \|0⟩"),
        ((shots[:0],), {}, TrainingError, "no shot has a prepared state"),
        ((shots[::2],), {}, TrainingError, r"only one state, \|0⟩"),
        ((shuffled(shots, rng),), {}, TrainingError, "no model tells the states apart"),
        ((averaged, [[0], [1]]), {"points": True}, TrainingError, "two averaged traces"),
        ((shots,), {"method": "forest"}, TrainingError, "there is no method 'forest'"),
        ((points, [0, 1]), {}, TrainingError, "too few shots: 1 of .*give points=True"),
        ((points.ravel(), np.arange(600) // 300), {}, DataError, r"prepared has shape \[600\].*give points=True"),
        ((shots.traces,), {}, DataError, "needs each shot's state"),
        ((shots.traces, shots.prepared + 2), {}, DataError, "prepared holds 3"),
        ((replace(shots, sweep={"power": np.arange(600) // 300}),), {}, DataError, "a sweep of 'power'"),
    ]:
        with pytest.raises(error, match=words):
            session.calibrate(served, *arguments, **options)
    assert control.status()["channels"][served]["model"] == model.id


def test_a_held_channel_is_refused_until_the_advised_command(session, control, cli, daemon, served, model, rng):
    shots, reports = blobs(600, rng, samples=4), count()
    with pytest.raises(DaemonError, match=f"is held on model {model.id}") as refusal:
        session.calibrate(served, shots, progress=lambda *_: next(reports) == 3 and control.activate(served, model.id))
    assert (
        cli(*re.search("`readoutd (.*)`", str(refusal.value))[1].split(), "--control", daemon.control).returncode == 0
    )
    assert session.calibrate(served, shots).previous == model.id


def test_an_interrupted_calibration_never_takes_over(session, control, served, model, rng):
    def interrupt(*_):
        if next(reports) == 3:  # the fit has begun, or has ended and is not yet serving
            raise KeyboardInterrupt

    reports = count()
    with pytest.raises(KeyboardInterrupt):
        session.calibrate(served, blobs(600, rng, samples=4, degrees=90), progress=interrupt)
    session.calibrate("later", blobs(600, rng))  # fits run in turn, so the first is over
    assert [change["model"] for change in control.list(served)["channels"][served]["history"]] == [model.id]


def test_uploads_take_each_frame_once_and_keep_to_their_memory_and_lease(rng):
    shots = blobs(100, rng)
    frames = [encode_frame(shots, seq) for seq in range(3)]
    uploads = Uploads(DEFAULT_LIMITS, 3 * len(frames[0]))
    assert [uploads.add("a", frames[seq], 0.0) for seq in (1, 0, 0, 2, 1)] == [0, 1, 1, 1, 2]
    with pytest.raises(DaemonError, match="the layout and settings of the first"):
        uploads.add("a", encode_frame(blobs(10, rng, samples=2), 2), 0.0)
    assert uploads.add("b", frames[0], 10.0) == 1
    with pytest.raises(DaemonError, match=r"no room .* raise trainer\.memory"):
        uploads.add("b", frames[1], 10.0)
    uploads.expire(LEASE + 1)
    assert (uploads.add("b", frames[1], LEASE + 1), list(uploads.open)) == (2, ["b"])


def test_the_example_in_the_docs_runs(daemon, rng, capsys):
    example = re.search(
        r"```python\n(.*?)```", (Path(__file__).parents[2] / "docs" / "clients.md").read_text("utf-8"), re.S
    )
    ground, excited = blobs(2000, rng, samples=4, order="blocks").traces.view(complex).reshape(2, 1000, 4)
    shares = np.linspace(0, 1, 5)
    fresh = blobs(10_000, rng, samples=4, order="blocks").traces.view(complex).reshape(2, 1000, 5, 4)
    sweep = np.where((np.arange(1000)[:, None] < 1000 * shares)[..., None], fresh[1], fresh[0])
    names = {"ground": ground, "excited": excited, "sweep": sweep}
    exec(example[1].replace("connect()", f"connect({daemon.control!r})"), names)  # noqa: S102
    np.testing.assert_allclose(names["found"].values[:, 1], shares, atol=0.03)
