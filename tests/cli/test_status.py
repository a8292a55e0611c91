"""``readoutd status`` against a daemon with fifty channels, and against replies made from that daemon's."""

import copy
import json
import os
import pty
import re
import select
import signal
import subprocess
import sys
import termios
import time
import warnings
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
import pytest

import readoutd
from readoutd.cli.console import out
from readoutd.cli.status_screen import status_lines
from readoutd.daemon.launch import launch
from tests.conftest import ROOT

MODEL = ROOT / "models" / "integrated-bank.onnx"
NAMES = [f"q{index}" for index in range(50)]
STATES = dict.fromkeys(NAMES, "fine") | {"q7": "suspect", "q49": "no-model", "q20": "silent", "q5": "held"}
UNCALIBRATED = "q30"
PATIENCE = 120


@pytest.fixture(scope="module")
def chip(tmp_path_factory):
    """A daemon whose channels are in `STATES`. One frame of q9 was rejected."""
    config = tmp_path_factory.mktemp("status") / "chip.toml"
    config.write_text('retrain = "off"\nbudget = "10s"\nsilent_after = "1d"\n[channels.q20]\nsilent_after = "1ms"\n')
    shots = readoutd.simulate("integrated", 6000, seed=3)
    with (
        launch("--config", config, *(f"--model={name}={MODEL}" for name in NAMES[:-1])) as daemon,
        readoutd.Control(daemon.control) as control,
        readoutd.LabelSubscriber(daemon.labels) as answers,
        readoutd.ShotPublisher(daemon.shots, timeout=PATIENCE) as digitizer,
    ):
        control.push("q5", MODEL, hold=True)
        digitizer.send("q9", np.zeros((3, 7, 2), np.float32))
        answers.receive(PATIENCE)
        for index, name in enumerate(NAMES):
            part = shots[100 * index : 100 * index + 1000]
            turned = part.traces[..., ::-1] * np.float32([-1, 1])
            digitizer.send(
                name, turned if name == "q7" else part.traces, None if name == UNCALIBRATED else part.prepared
            )
            with warnings.catch_warnings(action="ignore", category=readoutd.ReadoutWarning):
                answers.receive(PATIENCE)
        yield daemon


@pytest.fixture
def status(cli, chip):
    return lambda *arguments: cli("status", "--control", chip.control, *arguments)


@pytest.fixture
def reply(chip):
    with readoutd.Control(chip.control) as control:
        return control.status()


@pytest.fixture
def status_of(cli):
    """Run the command on a given reply."""

    def run(reply, *arguments):
        with patch.object(readoutd.Control, "status", return_value=reply):
            return cli("status", "--control", "tcp://127.0.0.1:1", *arguments)

    return run


def grid_of(text):
    """Each channel's state and fidelity in the overview, in the order shown."""
    found, state = {}, None
    for line in text.splitlines():
        if row := re.fullmatch(r"([a-z-]*) +((?:\S+ +(?:\d\.\d{4}|-) *)+)", line):
            state = row[1] or state
            found |= {name: (state, figure) for name, figure in re.findall(r"([^\s*]+)\*? +(\S+)", row[2])}
    return found


def on_screen(reply):
    with patch.object(out, "_width", 80):
        return [line.plain for line in status_lines(reply, height=23)]


def test_the_overview_has_every_channel_with_the_worst_first(status, reply):
    outcome = status()
    shown = grid_of(outcome.stdout)
    assert outcome.returncode == 0
    assert "50 channels: 1 suspect, 1 no-model, 1 silent, 1 held, 46 fine" in outcome.stdout
    assert {name: state for name, (state, _) in shown.items()} == STATES
    assert (list(shown)[:4], list(shown)[-1]) == (["q7", "q49", "q20", "q5"], UNCALIBRATED)
    figures = [float(figure) for _, figure in list(shown.values())[4:-1]]
    assert figures == sorted(figures)
    assert figures == pytest.approx([reply["channels"][name]["fidelity"] for name in list(shown)[4:-1]], abs=6e-5)
    for said in ("q7: suspect: the phase has turned", "q20: silent: no frame", "q9*", "1 rejected* (q9)"):
        assert said in outcome.stdout


def test_shared_remarks_are_said_once_and_routine_ones_not_at_all(reply, status_of):
    for index, channel in enumerate(reply["channels"].values()):
        channel["retraining"]["last"] = "promoted"
        channel |= {"checked": False, "clipped_samples": 1000 + index}
    text = status_of(reply).stdout
    assert (text.count("unchecked"), text.count("clipped"), text.count("last retraining")) == (1, 1, 0)
    assert f"q7: {reply['channels']['q7']['clipped_samples']:,} samples were clipped (similar: q49, " in text
    assert status_of(reply, "--all").stdout.count("last retraining") == 50
    lines = on_screen(reply)
    assert (len(lines) <= 23, max(map(len, lines)) <= 80, len(grid_of("\n".join(lines)))) == (True, True, 50)


@pytest.mark.parametrize(("troubled", "fits"), [(12, True), (300, False)])
def test_of_500_channels_only_the_best_are_left_out(reply, troubled, fits):
    kinds = reply["channels"]
    reply["channels"] = {f"c{index}": kinds["q0"] | {"fidelity": 0.9 + index / 1e4} for index in range(500 - troubled)}
    reply["channels"] |= {f"bad{index}": kinds[("q7", "q20", "q49")[index % 3]] for index in range(troubled)}
    lines = on_screen(reply)
    text = "\n".join(lines)
    fine = [name for name, (state, _) in grid_of(text).items() if state == "fine"]
    assert (len(lines) <= 23, len(grid_of(text)) - len(fine)) == (fits, troubled)
    assert fine == [f"c{index}" for index in range(len(fine))]
    assert f"and {500 - troubled - len(fine)} more at {0.9 + len(fine) / 1e4:.4f} or better" in text


def test_named_channels_are_shown_in_full(status, reply):
    text = status("q5", "q9").stdout
    assert re.findall(r"^(q\d+) +(\w+) ", text, re.M) == [
        (name, reply["channels"][name]["model"]) for name in ("q5", "q9")
    ]
    assert "`readoutd model release q5`" in text
    assert "q9: last rejection: frame has 7 samples" in text
    assert len(re.findall(r"^q\d+ ", status("--all").stdout, re.M)) == 50
    named = json.loads(status("q5,q9", "--json").stdout)
    assert (list(named["channels"]), named.keys()) == (["q5", "q9"], reply.keys())


def test_the_daemons_own_troubles_are_shown_as_plain_text(reply, status_of):
    reply |= {"ready": False, "not_ready": "its shot loop makes no progress"}
    reply |= {"dropped_connections": 2, "last_dropped": "[bold]a frame\x1b[2J of 9 GiB"}
    reply["store"]["warning"] = "the store is 85% full"
    plain, checked = status_of(reply), status_of(reply, "--check", "q0")
    assert (plain.returncode, checked.returncode) == (0, 1)
    for text in (plain.stdout, checked.stdout):
        assert "is not ready: its shot loop makes no progress" in text
        assert "2 connections dropped; the last: [bold]a frame [2J of 9 GiB" in text
        assert "warning: the store is 85% full" in text


@pytest.mark.parametrize(
    ("arguments", "blamed"),
    [
        ("", ["q7", "q49", "q20"]),
        ("q0 q5 q9", []),
        ("q0 q20", ["q20"]),
        ("--allow silent", ["q7", "q49"]),
        ("--allow silent,suspect --allow no-model", []),
        ("q0 q5 --min-fidelity 0.9", []),
        ("q0 --min-fidelity 0.999", ["q0"]),
        ("q20 --allow silent --min-fidelity 0.999", ["q20"]),
        (f"q0 {UNCALIBRATED} --min-fidelity 0", [UNCALIBRATED]),
    ],
)
def test_check(status, arguments, blamed):
    outcome = status("--check", *arguments.split())
    assert (outcome.returncode, re.findall(r"^(q\d+): ", outcome.stdout, re.M)) == (int(bool(blamed)), blamed)
    as_json = status("--check", "--json", *arguments.split())
    verdict = json.loads(as_json.stdout)["check"]
    assert (as_json.returncode, verdict["passed"], len(verdict["problems"])) == (
        int(bool(blamed)),
        not blamed,
        len(blamed),
    )


def test_check_fails_without_the_channels_and_errs_without_a_daemon(status, reply, status_of, cli, tmp_path):
    for name in ("q50", ""):
        outcome = status("--check", "q0", name)
        assert (outcome.returncode, f"has no channel {name!r}" in outcome.stdout) == (1, True)
    assert status_of(reply | {"channels": {}}, "--check").returncode == 1
    with patch("readoutd.client.control.CONNECTING", 0.05):
        outcome = cli("status", "--check", "--control", f"ipc://{tmp_path}/c")
    assert (outcome.returncode, "no daemon answers" in outcome.stderr) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("q50", "has no channel 'q50'"),
        ("--check --watch", "give one of them"),
        ("--allow silent", "add --check"),
        ("--min-fidelity 0", "add --check"),
        ("--check --allow quiet", "is no state"),
        ("--check --min-fidelity 95", "from 0 to 1"),
        ("--check --min-fidelity nan", "from 0 to 1"),
        ("--interval 1s", "add --watch"),
        ("--watch --interval 0", "from 100ms"),
        ("--watch --interval soon", "not a time"),
    ],
)
def test_mistakes(status, arguments, said):
    outcome = status(*arguments.split())
    assert (outcome.returncode, said in outcome.stderr) == (2, True)


def test_a_released_daemon_gives_no_states_so_they_are_worked_out(reply, status_of):
    old = copy.deepcopy(reply)
    for key in ("not_ready", "store", "dropped_connections", "last_dropped"):
        del old[key]
    for name, channel in old["channels"].items():
        del channel["state"], channel["state_reason"]
        channel["last_frame_age"] = 61.0 if name == "q20" else 59.0
    assert {name: state for name, (state, _) in grid_of(status_of(old).stdout).items()} == STATES
    assert [status_of(old, "--check", name).returncode for name in ("q0", "q20")] == [0, 1]
    assert status_of(old | {"ready": False}, "--check", "q0").returncode == 1


@contextmanager
def watching(control, *flags, terminal=False):
    """The command's process, and a function that returns what it prints up to the end of a pattern."""
    reader, writer = pty.openpty() if terminal else os.pipe()
    if terminal:
        termios.tcsetwinsize(writer, (24, 80))
    line = [sys.executable, "-m", "readoutd", "status", "--watch", "--interval=200ms", f"--control={control}", *flags]
    variables = {key: value for key, value in os.environ.items() if key not in ("COLUMNS", "LINES")} | {"TERM": "xterm"}
    unread = b""

    def read_to(pattern):
        nonlocal unread
        deadline = time.monotonic() + PATIENCE
        while not (found := re.search(pattern.encode(), unread)):
            assert time.monotonic() < deadline, unread
            if select.select([reader], [], [], 1)[0]:
                unread += os.read(reader, 1 << 16)
        text, unread = unread[: found.end()], unread[found.end() :]
        return text.decode()

    with subprocess.Popen(
        line, stdin=subprocess.DEVNULL, stdout=writer, stderr=subprocess.PIPE, env=variables
    ) as process:
        try:
            yield process, read_to
        finally:
            process.kill()
            os.close(reader)
            os.close(writer)


def interrupted(process):
    process.send_signal(signal.SIGINT)
    return process.wait(PATIENCE), process.stderr.read()


def test_watch_redraws_fifty_channels_within_80_by_24(chip):
    with watching(chip.control, terminal=True) as (process, read_to):
        read_to("In full")
        read_to(r"\x1b\[H")
        rows = re.sub(r"\x1b\[[\d;?]*[a-zA-Z]", "", read_to(r"\x1b\[H")).split("\r\n")
        assert (len(rows), max(map(len, rows))) == (24, 80)
        assert {name: state for name, (state, _) in grid_of("\n".join(rows)).items()} == STATES
        process.send_signal(signal.SIGINT)
        read_to(r"\x1b\[\?1049l")  # the screen is given back
        assert (process.wait(PATIENCE), process.stderr.read()) == (0, b"")


def test_watch_says_that_the_daemon_is_unreachable_and_finds_the_next(tmp_path_factory):
    control = f"ipc://{tmp_path_factory.mktemp('watch')}/c"
    with watching(control) as (plain, blocks), watching(control, "--json") as (as_json, lines):
        with launch("--control", control, "--model", f"first={MODEL}") as daemon:
            blocks(r"first +\w{12}")
            assert list(json.loads(lines(r'"first".*\n').splitlines()[-1])["channels"]) == ["first"]
            daemon.stop(signal.SIGKILL)
        blocks("unreachable: ")
        lost = json.loads(lines(r'"unreachable".*\n').splitlines()[-1])
        assert (lost["ready"], "channels" in lost, control in lost["unreachable"]) == (False, False, True)
        with launch("--control", control):
            since = blocks("No channel yet")
            lines('"channels": {}')
            assert ("first" in since, "\x1b" in since) == (False, False)
            assert [interrupted(plain), interrupted(as_json)] == [(0, b"")] * 2
