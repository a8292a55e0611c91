"""Build the two distributions, and install them in environments outside the checkout."""

import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]
LIGHT = ROOT / "light-client"
PROGRAMS = Path(__file__).with_name("programs")


def output_of(*line, **options):
    done = subprocess.run(list(map(str, line)), capture_output=True, encoding="utf-8", timeout=600, **options)
    assert done.returncode == 0, f"{line}\n{done.stdout}\n{done.stderr}"
    return done.stdout.strip()


def build(project, folder, target="wheel"):
    """The project's wheel or sdist, built into an empty folder."""
    output_of(sys.executable, "-m", "hatchling", "build", "--target", target, "--directory", folder, cwd=project)
    (built,) = folder.iterdir()
    return built


@dataclass(frozen=True)
class Environment:
    """A virtual environment. Its programs also see the packages in ``borrowed``, which pip does not."""

    folder: Path
    borrowed: Path | None = None

    @classmethod
    def create(cls, folder, borrowed=None, python=sys.executable):
        output_of(python, "-m", "venv", "--without-pip", folder)
        return cls(folder, borrowed)

    @property
    def python(self):
        return self.folder / "bin" / "python"

    @property
    def site_packages(self):
        (found,) = self.folder.glob("lib/python*/site-packages")
        return found

    @property
    def options(self):
        """For `subprocess`: no way leads back to the checkout, and caches are written where they are for users."""
        kept = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "NUMBA"))}
        return {"cwd": self.folder, "env": kept | {"PYTHONPATH": str(self.borrowed or "")}}

    def run(self, *arguments):
        return output_of(self.python, *arguments, **self.options)

    def pip(self, *arguments):
        return output_of(sys.executable, "-m", "pip", "--python", self.python, "--quiet", *arguments, cwd=self.folder)

    def add(self, *wheels):
        """Install or upgrade wheels one after another, without their dependencies."""
        for wheel in wheels:
            self.pip("install", "--no-deps", "--no-index", "--no-compile", "--upgrade", wheel)

    def remove(self, name):
        self.pip("uninstall", "--yes", name)

    def files(self):
        """The content of every installed file, but for caches and pip's own records."""
        files = (file for file in self.site_packages.rglob("*") if file.is_file())
        return {
            str(file.relative_to(self.site_packages)): file.read_bytes()
            for file in files
            if "__pycache__" not in file.parts and file.name not in ("RECORD", "direct_url.json")
        }
