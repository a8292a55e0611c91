import gc
import os
import shutil
import signal
import subprocess
import sys
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")  # the tests run side by side

# A shell starts a background job with SIGINT ignored, and the commands that the tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

gc.set_threshold(50_000)  # at the default of 700, collecting takes a second of every minute

settings.register_profile(
    "quick", derandomize=True, max_examples=60, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
NO_SHARED_DATA = "the measured shots in ../shared/data are absent"


@dataclass(frozen=True)
class Outcome:
    returncode: int
    stdout: str
    stderr: str


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def cli(capsys):
    """Run a `readoutd` command in this process, which spares each test the imports."""
    from readoutd.cli.main import main

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def command():
    """Run a `readoutd` command in a process of its own."""

    def run(*arguments, timeout=240, **options):
        line = [sys.executable, "-m", "readoutd", *map(str, arguments)]
        return subprocess.run(line, capture_output=True, text=True, timeout=timeout, check=False, **options)

    return run


@pytest.fixture(scope="session")
def measured():
    """The folder of measured shots."""
    folder = SHARED / "data"
    if not folder.is_dir():
        pytest.skip(NO_SHARED_DATA)
    return folder


@pytest.fixture(scope="session")
def program():
    """The path of a system program; skips the test where it is not installed."""
    return lambda name: shutil.which(name) or pytest.skip(f"{name} is not installed")


@pytest.fixture
def page(program):
    """A Playwright page in the system's Chromium, which reaches for no network by itself."""
    from playwright.sync_api import sync_playwright

    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    quiet.append("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    executable = program("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=quiet)
        yield browser.new_page(viewport={"width": 1280, "height": 900})
        browser.close()


def pytest_collection_modifyitems(items):
    """Start with the README's one long test, so that neither core ends up waiting for the other."""
    items.sort(key=lambda item: item.path.name != "test_readme.py")
    gc.freeze()  # or each full collection walks through every library that the tests have imported


def skips(config):
    """The skipped tests: those that a clone without ../shared leaves out, and all others."""
    reporter = config.pluginmanager.get_plugin("terminalreporter")
    reports = reporter.stats.get("skipped", []) if reporter else []
    excused = [report for report in reports if not SHARED.exists() and NO_SHARED_DATA in report.longrepr[2]]
    return excused, [report for report in reports if report not in excused]


def pytest_sessionfinish(session):
    """With READOUTD_NO_SKIPS set, as in CI, a skipped test fails the run, unless it needs an absent ../shared."""
    if os.environ.get("READOUTD_NO_SKIPS") and skips(session.config)[1]:
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


def pytest_terminal_summary(terminalreporter, config):
    excused, others = skips(config)
    if excused:
        terminalreporter.section(f"left out, because there is no folder ../shared: {len(excused)} tests")
        for name, count in sorted(Counter(report.nodeid.partition("[")[0] for report in excused).items()):
            terminalreporter.line(f"{name} ({count})")
    if others and os.environ.get("READOUTD_NO_SKIPS"):
        terminalreporter.section(f"the run fails, because tests were skipped: {len(others)}", red=True)
