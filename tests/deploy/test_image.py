"""The Dockerfile's own commands, without a container engine.

The wheel is built from the files that the Dockerfile copies, and installed in a new environment outside the checkout.
That environment sees only the dependencies that readoutd declares, borrowed from this one so that no network is needed.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from importlib.metadata import distribution
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.borrowed_packages import borrow
from tests.deploy.local import PATIENCE, ROOT, Host, await_ready, running, tool

INSTRUCTIONS = re.findall(r"^([A-Z]+) (.*)", (ROOT / "Dockerfile").read_text().replace("\\\n", ""), re.MULTILINE)
LAST = dict(INSTRUCTIONS)


@pytest.fixture(scope="module")
def image(tmp_path_factory, program):
    """The build stage's result, and how to run a command in it with nowhere to write but /tmp and the volume."""
    host = Host(tmp_path_factory.mktemp("image"))
    borrowed = host.folder / "borrowed"
    borrow([*distribution("readoutd").requires, "hatchling"], borrowed)
    home = host.folder / "home"
    variables = {"HOME": str(home), "PYTHONPATH": str(borrowed), "LANG": "C.UTF-8", "OMP_NUM_THREADS": "1"}
    offline = {"PIP_NO_INDEX": "1", "PIP_NO_BUILD_ISOLATION": "0"}  # pip reads the second as "isolation: 0"
    search = f"{Path(sys.executable).parent}{os.pathsep}{os.defpath}"

    stages = [index for index, (word, _) in enumerate(INSTRUCTIONS) if word == "FROM"]
    for word, text in INSTRUCTIONS[1 : stages[1]]:
        if word == "WORKDIR":
            (workdir := host.path(text)).mkdir()
        elif word == "COPY":
            *sources, target = text.split()
            for source in sources:
                assert f"!{source}\n" in (ROOT / ".dockerignore").read_text()
                (shutil.copytree if (ROOT / source).is_dir() else shutil.copy)(ROOT / source, workdir / target)
        else:
            assert word == "RUN"
            env = variables | offline | {"PATH": search}
            subprocess.run(host.localised(text), shell=True, cwd=workdir, env=env, check=True)
    shutil.rmtree(workdir)

    for folder in (home, host.path("/tmp"), host.path(LAST["VOLUME"])):
        folder.mkdir(exist_ok=True)
    sealed = [home, host.path("/opt")]
    subprocess.run(["chmod", "-R", "a-w", *sealed], check=True)
    variables |= dict(pair.split("=") for pair in host.line(LAST["ENV"]))
    variables |= {"PATH": variables["PATH"].replace("$PATH", os.defpath), "TMPDIR": str(host.path("/tmp"))}
    # Root writes to any folder unless it gives up this capability.
    unprivileged = [program("setpriv"), "--bounding-set=-dac_override", "--inh-caps=-all"] if os.getuid() == 0 else []
    yield SimpleNamespace(host=host, prefix=unprivileged, options={"env": variables, "cwd": home})
    subprocess.run(["chmod", "-R", "u+w", *sealed], check=True)


def test_hadolint_finds_nothing():
    assert tool("hadolint", ROOT / "Dockerfile") == ""
    assert int(LAST["USER"].partition(":")[0]) > 0


@pytest.mark.installs
def test_the_image_starts_without_a_writable_cache_and_its_demo_runs(image):
    host = image.host
    start = host.line(json.loads(LAST["ENTRYPOINT"]) + json.loads(LAST["CMD"]))
    health = host.line(json.loads(LAST["HEALTHCHECK"].partition("CMD")[2]))

    def run(line):
        line = [*image.prefix, *line]
        return subprocess.run(line, capture_output=True, text=True, timeout=PATIENCE, check=False, **image.options)

    host.path("/tmp").chmod(0o555)
    assert run(["touch", host.path("/tmp/probe")]).returncode != 0
    assert run(health).returncode == 1
    with running([*image.prefix, *start, *host.address_flags], **image.options) as daemon:
        await_ready(daemon)
        assert run(health).returncode == 0
    assert daemon.returncode == 0
    assert list(host.path(LAST["VOLUME"]).iterdir())
    assert not [file for folder in ("/opt", "/tmp") for file in host.path(folder).rglob("*.nbi")]

    host.path("/tmp").chmod(0o755)
    demo = run([*json.loads(LAST["ENTRYPOINT"]), "demo", "--seconds", "2"])
    assert demo.returncode == 0, demo.stderr
    assert "fidelity" in demo.stdout.lower()
