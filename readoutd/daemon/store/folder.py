"""Where the model store keeps its files: a locked folder on disk, or memory for a daemon without ``--state``."""

import contextlib
import errno
import fcntl
import os
import stat
from pathlib import Path
from typing import Protocol

from readoutd.errors import DaemonError
from readoutd.files import atomic_write, sync_folder


class Folder(Protocol):
    """The store's files, by names such as ``models/3fa9c1d2e7b0.onnx``. A failure is an `OSError`."""

    def describe(self, name: str) -> str:
        """The file's name as error messages give it."""

    def names(self, subfolder: str) -> list[str]: ...

    def read(self, name: str) -> bytes: ...

    def write(self, name: str, content: bytes) -> None:
        """Write a file atomically. It is durable on return."""

    def remove(self, name: str) -> None:
        """Remove a file. This never fails: a file that stays behind only takes room."""

    def close(self) -> None: ...


class DiskFolder:
    """A `Folder` on disk, locked against other daemons.

    The lock is on the folder itself, so it needs no write, and the system lifts it however the daemon ends.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            if not path.exists():
                path.mkdir(parents=True, exist_ok=True)
                sync_folder(path.parent)
            self._lock = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
        except OSError as error:
            raise DaemonError(f"cannot open the state folder {path}: {error.strerror}; give another --state") from error
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            self.close()
            busy = isinstance(error, BlockingIOError)
            cause = "is in use by another daemon" if busy else f"cannot be locked ({error.strerror})"
            raise DaemonError(
                f"the state folder {path} {cause}; give each daemon a local --state of its own"
            ) from error

    def describe(self, name: str) -> str:
        return str(self._path / name)

    def names(self, subfolder: str) -> list[str]:
        try:
            return sorted(f"{subfolder}/{name}" for name in os.listdir(self._path / subfolder))
        except FileNotFoundError:
            return []

    def read(self, name: str) -> bytes:
        path = self._path / name
        if not stat.S_ISREG(path.stat().st_mode):  # a device or a pipe might never end
            raise OSError(errno.EINVAL, "Not a regular file", str(path))
        return path.read_bytes()

    def write(self, name: str, content: bytes) -> None:
        path = self._path / name
        if not path.parent.is_dir():
            path.parent.mkdir()
            sync_folder(self._path)
        with atomic_write(path) as stream:
            stream.write(content)

    def remove(self, name: str) -> None:
        with contextlib.suppress(OSError):
            (self._path / name).unlink()

    def close(self) -> None:
        os.close(self._lock)


class MemoryFolder:
    """A `Folder` in memory, for a daemon without ``--state``."""

    def __init__(self) -> None:
        self._files: dict[str, bytes] = {}

    def describe(self, name: str) -> str:
        return f"{name} (in memory)"

    def names(self, subfolder: str) -> list[str]:
        return sorted(name for name in self._files if name.startswith(f"{subfolder}/"))

    def read(self, name: str) -> bytes:
        if name not in self._files:
            raise FileNotFoundError(errno.ENOENT, "No such file", name)
        return self._files[name]

    def write(self, name: str, content: bytes) -> None:
        self._files[name] = content

    def remove(self, name: str) -> None:
        self._files.pop(name, None)

    def close(self) -> None:
        self._files.clear()
