"""Install a released commit from the repository's history, in an environment of its own with the versions it pinned."""

import io
import subprocess
import sys
import tarfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def install_release(commit: str) -> Path:
    """The folder of the release's environment, which is made if need be. Its files are in ``source`` there."""
    folder = ROOT / ".venv-releases" / commit
    if not (folder / "installed").exists():
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=False)
        if archive.returncode:
            raise LookupError(f"this clone lacks the released commit {commit}; get it with: git fetch --unshallow")
        subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(source := folder / "source", filter="data")
        pip = [str(folder / "bin" / "python"), "-I", "-m", "pip", "install", "--quiet"]
        subprocess.run([*pip, "--constraint", source / "constraints.txt", source, "skl2onnx"], check=True)
        (folder / "installed").touch()
    return folder
