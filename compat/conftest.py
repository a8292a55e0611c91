"""Install each released commit in an environment of its own, with the versions that it pinned."""

import json
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from bench.released import install_release

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent
RELEASES = [word for line in (HERE / "releases.txt").read_text().splitlines() for word in line.split("#")[0].split()]


@dataclass(frozen=True)
class Installation:
    python: Path
    source: Path

    def run(self, *arguments, cwd=None):
        """Run its Python, isolated from this tree, and return what it printed."""
        line = [self.python, "-I", *map(str, arguments)]
        done = subprocess.run(line, cwd=cwd, capture_output=True, encoding="utf-8", timeout=900, check=False)
        assert done.returncode == 0, f"{line}\n{done.stdout}\n{done.stderr}"
        return done.stdout

    def program(self, name, *arguments, cwd=None):
        """Run one of ``programs/``, and return the JSON that it printed."""
        return json.loads(self.run(HERE / "programs" / name, *arguments, cwd=cwd))

    def command(self, *arguments, cwd=None):
        return self.run("-m", "readoutd", *arguments, cwd=cwd)


@pytest.fixture(scope="session")
def today():
    return Installation(Path(sys.executable), ROOT)


@pytest.fixture(scope="session", params=RELEASES)
def release(request):
    folder = install_release(request.param)
    installed = Installation(folder / "bin" / "python", folder / "source")
    assert Path(installed.run("-c", "import readoutd; print(readoutd.__file__)").strip()).is_relative_to(folder / "lib")
    return installed


@pytest.fixture(scope="session")
def stored(release, tmp_path_factory):
    """A folder of models and shots that the release wrote, with its labels for each, and the models' ids by name."""
    folder = tmp_path_factory.mktemp("stored")
    return folder, release.program("store_files.py", cwd=folder)
