"""The operator's changes of model, against real daemons."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import readoutd
from readoutd import DaemonError
from readoutd.daemon.launch import launch


@pytest.fixture(scope="module")
def running(serving, tmp_path_factory):
    folder = tmp_path_factory.mktemp("swaps")
    (folder / "daemon.toml").write_text(
        'state = "state"\nretrain = "off"\n'
        '[limits]\nmodel = "1MiB"\n[channels.hasty]\nbudget = "10ns"\nshot_budget = 0\n'
    )
    with serving("--config", folder / "daemon.toml") as daemon:
        yield daemon


def test_a_push_is_serving_when_it_returns(running, shots, models):
    for model in (*models, models[0]):
        assert running.control.push("push", model.path)["model"] == model.id
        assert running.wires.ask("push", shots.traces[:1])["model"] == model.id
    assert not running.status("push")["held"]


def test_swaps_under_load_lose_repeat_and_split_no_frame(running, shots, models):
    expected = {each.id: each.model.classify(shots[:64]).p1.tolist() for each in models}
    running.control.push("load", models[0].model)
    done, answers, sent = threading.Event(), [], 0

    def swap():
        try:
            for number in range(1, 61):
                running.control.push("load", models[number % 3].model)
        finally:
            done.set()

    with ThreadPoolExecutor() as pool:
        swapping = pool.submit(swap)
        while not done.is_set():
            for _ in range(8):
                sent = running.wires.send("load", shots.traces[:64]) + 1
            answers += [running.wires.receive() for _ in range(8)]
        swapping.result()
    assert [answer["seq"] for answer in answers] == list(range(sent))
    assert all(answer["p1"].tolist() == expected[answer["model"]] for answer in answers)
    assert len({answer["model"] for answer in answers}) == 3


def test_models_pushed_to_several_channels_at_once_each_reach_their_own(running, shots, models):
    def push(channel, model):
        with readoutd.Control(running.daemon.control) as control:
            control.push(channel, model.path)

    channels = [f"together{number}" for number in range(3)]
    running.wires.ask(channels[0], shots.traces[:1])
    running.control.status()  # now it knows that frames flow, and sends each model in steps with pauses between
    with ThreadPoolExecutor(3) as pool:
        for turn in range(6):
            wanted = [models[(turn + number) % 3] for number in range(3)]
            list(pool.map(push, channels, wanted))
            for channel, model in zip(channels, wanted, strict=True):
                answer = running.wires.ask(channel, shots.traces[:8])
                assert (answer["model"], answer["p1"].tolist()) == (
                    model.id,
                    model.model.classify(shots[:8]).p1.tolist(),
                )


def test_rollbacks_go_further_back_and_hold_until_release(running, models):
    control, (a, b, c) = running.control, models
    for model in models:
        control.push("back", model.path)
    assert control.rollback("back") == {"channel": "back", "model": b.id, "previous": c.id, "held": True}
    assert control.rollback("back")["model"] == a.id
    with pytest.raises(DaemonError, match="no earlier model"):
        control.rollback("back")
    assert not control.release("back")["held"]
    assert control.activate("back", c.id[:6]) == {"channel": "back", "model": c.id, "previous": a.id, "held": True}
    history = control.list("back")["channels"]["back"]["history"]
    assert [change["model"] for change in history] == [a.id, b.id, c.id, b.id, a.id, c.id]
    assert (history[0]["by"], history[0]["fidelity"]) == ("operator", a.model.info.confusion.fidelity)
    assert control.push("back", a.path)["held"]  # a plain push neither makes a hold nor ends one


def test_a_bad_model_is_refused_with_the_reason_and_the_old_one_serves_on(running, shots, models, saved):
    control, good = running.control, models[0]
    control.push("kept", good.path)
    running.wires.ask("kept", shots.traces[:1])
    content, short = models[1].model.content, saved(readoutd.Shots(shots.traces[:1000, :80], shots.prepared[:1000]))
    flipped = content[:2000] + bytes([content[2000] ^ 1]) + content[2001:]
    refusals = {
        "damaged": flipped,
        "cut off": content[:-900],
        "no ONNX graph": b"",
        "limit of 1 MiB": bytes(2**20 + 1),
        "live frames have 163 samples.*--force": short.path,
    }
    for cause, model in refusals.items():
        with pytest.raises(DaemonError, match=cause):
            control.push("kept", model)
        assert running.wires.ask("kept", shots.traces[:1])["model"] == good.id
    with pytest.raises(DaemonError, match="limit of 1 MiB"):  # from a client that does not ask for the limit first
        control._ask("push", channel="kept", content=bytes(3 * 2**20))
    assert len(control.list("kept")["channels"]["kept"]["history"]) == 1
    control.push("kept", short.path, force=True)
    assert running.wires.ask("kept", shots.traces[:1, :80])["model"] == short.id


def test_a_model_too_slow_for_the_budget_is_refused(running, models):
    with pytest.raises(DaemonError, match=r"too slow.*budget is 10 ns"):
        running.control.push("hasty", models[0].path)
    assert running.status("hasty")["model"] is None


def test_unknown_names_are_refused(running):
    for call in (running.control.rollback, running.control.release, running.control.retrain, running.control.list):
        with pytest.raises(DaemonError, match="there is no channel nobody"):
            call("nobody")
    for model in ("0123456789ab", "", "../format"):
        with pytest.raises(DaemonError, match="no stored model"):
            running.control.activate("nobody", model)
    assert "nobody" not in running.control.status()["channels"]


def test_the_commands(running, cli, models):
    def run(*words):
        return cli(*words, "--control", running.daemon.control)

    a, b, _ = models
    assert run("model", "push", "cli", a.path).stdout == f"cli: serving model {a.id}; not held\n"
    assert "held until `readoutd model release cli`" in run("model", "push", "cli", b.path, "--hold").stdout
    assert f"{a.id} in place of {b.id}" in run("model", "rollback", "cli").stdout
    assert "cli: held" in run("status").stdout
    assert run("model", "release", "cli").stdout == f"cli: serving model {a.id}; not held\n"
    assert run("model", "activate", "cli", b.id).returncode == 0
    heading, active, *older = run("model", "list", "cli").stdout.splitlines()
    assert (heading.split()[:3], active.split()[:2], len(older)) == (
        ["cli:", "serving", f"{b.id},"],
        ["active", b.id],
        3,
    )
    for words, cause in [(("model", "push", "cli", "absent.onnx"), "absent.onnx"), (("retrain", "cli"), "is off")]:
        outcome = run(*words)
        assert (outcome.returncode, outcome.stdout, outcome.stderr.count("\n")) == (2, "", 1)
        assert cause in outcome.stderr


def test_a_restart_undoes_no_swap_and_skips_a_damaged_model(serving, shots, models, tmp_path):
    a, b, c = models
    state = ("--state", tmp_path, "--retrain", "off")
    with serving(*state, *(f"--model=q{number}={a.path}" for number in range(3))) as running:
        running.control.push("q0", b.path, hold=True)
        running.control.push("q2", c.path)
        with pytest.raises(DaemonError, match="in use by another daemon"), launch(*state):
            pass
        running.daemon.stop(9)
    (damaged := tmp_path / "models" / f"{c.id}.onnx").write_bytes(c.model.content[:-1])
    with serving(*state, f"--model=q0={a.path}", f"--model=q1={b.path}") as running:
        assert [running.wires.ask(f"q{number}", shots.traces[:1])["model"] for number in range(3)] == [b.id, b.id, a.id]
        assert [running.status(channel)["held"] for channel in ("q0", "q1")] == [True, False]
        assert f"{damaged} is damaged" in running.daemon.log()
        assert running.control.rollback("q0")["model"] == a.id
