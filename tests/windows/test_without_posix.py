"""What runs where the system lacks the calls that the daemon needs."""

import os
import re
import subprocess
import sys
from functools import partial

import pytest

from readoutd import DataError, read_shots
from tests.one_fold import quick_train

SERVE = """
import sys, readoutd.files
readoutd.files.on_windows = lambda: True
sys.modules["readoutd.daemon"] = None
from readoutd.cli.main import main
main(["serve", "--config", "absent.toml"])
"""
CRASHING_PARSER = r"""
import os
os.write(1, b"\x80")  # an empty map, which says that it is ready
os.read(0, 1)
os.write(1, b"Unhandled exception: page fault")
"""
ENDLESS_STEP = """
import readoutd.shots.formats.parser_limits as limits, itertools, time
limits.on_windows = lambda: True
limits.limit_time(0.05)
limits.limit_time(0)
time.sleep(0.6)
print("idle", flush=True)
limits.limit_time(0.001)
sum(itertools.repeat(0))
"""


def test_serve_says_what_it_needs_before_it_loads_the_daemon():
    settings = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run([sys.executable, "-c", SERVE], capture_output=True, env=settings)
    assert (done.returncode, done.stdout) == (2, b"")
    assert re.fullmatch(rb"error: serve needs Linux, [^.\n]*WSL[^.\n]*\n", done.stderr)


def test_the_parsers_clock_ends_a_loop_in_c_and_spares_an_idle_parser():
    done = subprocess.run([sys.executable, "-c", ENDLESS_STEP], capture_output=True, timeout=60)
    assert (done.returncode, done.stdout[:12]) == (1, b"idle\nTimeout")


def test_a_crash_report_in_place_of_the_parsers_answer_is_an_error(tmp_path, monkeypatch):
    (tmp_path / "crashing.py").write_text(CRASHING_PARSER, "utf-8")
    (tmp_path / "a.mat").write_bytes(b"MATLAB 5.0")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("readoutd.shots.formats.sandbox._PARSER", "crashing")
    monkeypatch.setattr("readoutd.shots.formats.sandbox._idle", [])
    with pytest.raises(DataError, match="its parser crashed"):
        read_shots(tmp_path / "a.mat")


@pytest.mark.usefixtures("as_on_windows")
def test_the_demo_shows_a_drift_and_its_cure_without_a_daemon(piped, monkeypatch):
    for module in ("qubit", "offline"):
        monkeypatch.setattr(f"readoutd.cli.demo.{module}.train", partial(quick_train, method="matched-filter"))
        monkeypatch.setattr(f"readoutd.cli.demo.{module}.TRAINING_SHOTS", 2000)
    status, out, said = piped("cp1252", "demo")
    assert (status, "needs Linux" in said) == (0, True)
    (before, fits), (drifted, suspect), (after, fits_again) = re.findall(r"(0\.\d{4}) +(fits|suspect)", out)
    assert (fits, suspect, fits_again) == ("fits", "suspect", "fits")
    assert float(drifted) < 0.9 < 0.95 < min(float(before), float(after))
    assert re.search(r"said: .*(5[789]|6[0-3])°", out)
