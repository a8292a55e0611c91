import re
import signal
import socket
import subprocess
import sys
import tempfile

import numpy as np
import psutil
import pytest
from rich.console import Console

from readoutd.cli.demo import view
from readoutd.cli.demo.timeline import Timeline
from readoutd.wire import addresses
from readoutd.wire.answer import Answer
from tests.one_fold import one_fold


def test_it_recovers_on_other_ports_and_leaves_nothing_behind(cli, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    before = set(psutil.Process().children(recursive=True))
    with socket.create_server(("127.0.0.1", 0)) as busy, one_fold():
        taken = f"127.0.0.1:{busy.getsockname()[1]}"
        monkeypatch.setattr(addresses, "HTTP", taken)
        result = cli("demo", "--seconds", 2)
    assert result.returncode == 0
    assert "ports are busy" in result.stderr
    assert re.search(r"http://(127\.0\.0\.1:\d+)/", result.stdout)[1] != taken
    trained, drifted, recovered, noticed, followed = (
        float(re.search(rf"^{stage}.* (0\.\d+) *$", result.stdout, re.MULTILINE)[1])
        for stage in ("trained", "drift", "recovered", "noticed", "followed")
    )
    assert drifted < 0.9 < 0.94 < min(trained, recovered, followed)
    assert noticed < followed - 0.02
    assert "the answers said: the phase has turned by" in result.stdout
    undone, true = re.search(
        r"phase of (\d+)° at the end; the true one was (\d+)°", " ".join(result.stdout.split())
    ).groups()
    assert abs(int(undone) - int(true)) < 10
    assert " 0 lost" in result.stdout
    assert list(tmp_path.iterdir()) == []
    assert set(psutil.Process().children(recursive=True)) <= before


def test_a_signal_ends_it_with_a_summary():
    script = (
        "from readoutd.wire import addresses as at; from readoutd.cli.main import main\n"
        "at.HTTP = '127.0.0.1:0'; at.SHOTS = at.LABELS = at.CONTROL = 'tcp://127.0.0.1:0'\n"
        "from readoutd.cli.demo import run; from readoutd import train\n"
        "run.train = lambda shots, progress: train(shots, 'matched-filter')\n"  # the quickest way to the stream
        "main(['demo', '--seconds', '200'])"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as demo:
        assert any("round trip" in line for line in demo.stderr)
        children = psutil.Process(demo.pid).children(recursive=True)
        demo.send_signal(signal.SIGTERM)
        summary, remarks = demo.communicate(timeout=120)
    assert (demo.returncode, "Summary" in summary, "Traceback" in remarks) == (0, True, False)
    assert children
    assert not any(child.is_running() for child in children)


@pytest.mark.parametrize("seconds", ["0", "-1", "nan"])
def test_a_length_that_is_no_length_is_refused(cli, seconds):
    result = cli("demo", "--seconds", seconds)
    assert (result.returncode, "nothing would be streamed" in result.stderr) == (2, True)


def play(seconds, fit_takes):
    """The timeline, and when it ended, with a daemon that takes this long to recover."""
    timeline, prepared, models = Timeline(seconds), np.uint8([0, 1]), {0: 0.0}
    for now in np.arange(0, 1000, 0.25):
        if not timeline.advance(now):
            break
        if timeline.act == "step":
            models.setdefault(round(timeline.degrees), now + fit_takes)
        fitted_at = max(degrees for degrees, ready in models.items() if ready <= now)
        labels = prepared * (fitted_at == round(timeline.degrees) or timeline.act == "follow")
        suspect = None if labels.any() else "the phase has turned by 60°, which costs about 0.20 in fidelity"
        answer = Answer("q0", 0, "ok", labels, np.zeros(2), model=f"model{fitted_at}", suspect=suspect)
        timeline.record(now, prepared, answer, 1e-4)
    return timeline, now


@pytest.mark.parametrize(
    ("seconds", "fit_takes", "ends", "stages"), [(20, 2, 20, 6), (3, 10, 14, 6), (3, 999, 48, 2), (120, 2, 120, 21)]
)
def test_the_timeline_waits_for_a_recovery_but_not_for_ever(seconds, fit_takes, ends, stages):
    timeline, now = play(seconds, fit_takes)
    assert (now, len(timeline.stages)) == (ends, stages)


def test_the_panel_fits_a_small_terminal():
    timeline, now = play(120, 2)
    console = Console(width=80)
    lines = [
        "".join(part.text for part in line) for line in console.render_lines(view.panel(timeline, now, "http://h:1/"))
    ]
    assert len(lines) <= 23
    assert all(fact in "".join(lines) for fact in ("http://h:1/", "median 100 µs", "1.0000", "0.5000", "followed"))
