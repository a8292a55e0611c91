"""The README's examples run in their order, and the manual's links lead somewhere."""

import re
import shlex
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text("utf-8")
PAGES = [page for name in (".", "docs", "protos", "models") for page in sorted((ROOT / name).glob("*.md"))]

# The examples use the usual addresses, at which this machine may have a real daemon.
ELSEWHERE = (
    "from readoutd.wire import addresses as at\n"
    "at.SHOTS, at.LABELS, at.CONTROL, at.HTTP = 'ipc://shots', 'ipc://labels', 'ipc://control', '127.0.0.1:0'\n"
)
COMMAND = [sys.executable, "-c", ELSEWHERE + "from readoutd.cli.main import main; main()"]
NEED_ADDRESSES = "serve", "model", "replay", "status", "python"


def examples():
    """Each example's name and its command line."""
    for language, text in re.findall(r"```(sh|python)\n(.*?)```", README, re.S):
        if language == "python":
            yield "python", [sys.executable, "-c", ELSEWHERE + text]
            continue
        for line in text.splitlines():
            program, *arguments = shlex.split(line, comments=True)
            assert program == "readoutd"
            yield arguments[0], [*COMMAND, *arguments]


def test_the_examples_run_and_agree(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed = {}
    with ExitStack() as stack:
        for name, line in examples():
            if name not in NEED_ADDRESSES:
                done = cli(*line[len(COMMAND) :])
                assert done.returncode == 0, name
                printed[name] = done.stdout
                continue
            if name == "serve":  # or the other tests would leave its trainer a tenth of a core
                Path("eager.toml").write_text("trainer.nice = 0\n")
                line += ["--config", "eager.toml"]
            process = subprocess.Popen(line, cwd=tmp_path, stdout=subprocess.PIPE, encoding="utf-8")
            stack.enter_context(process)
            stack.callback(process.terminate)
            if name == "serve":
                assert process.stdout.readline().startswith("ready: shots ipc://shots")
            else:
                printed[name] = process.communicate(timeout=240)[0]
                assert process.returncode == 0, name
    live, offline = (float(re.search(r"fidelity (0\.\d+)", printed[name])[1]) for name in ("replay", "evaluate"))
    assert live == offline > 0.975
    assert "8,000" in printed["status"]
    assert printed["python"].startswith("ok [")
    assert (tmp_path / "rabi.png").stat().st_size > 10_000
    assert (tmp_path / "report.html").is_file()
    assert (tmp_path / "core" / "readoutd_core.v").is_file()


def test_it_lists_every_page():
    assert [page.name for page in (ROOT / "docs").glob("*.md") if f"(docs/{page.name})" not in README] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_to_a_file_and_a_heading(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)$", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings], path
