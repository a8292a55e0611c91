"""Where the model store keeps its files: a locked folder on disk, or memory for a daemon without ``--state``."""

import contextlib
import errno
import os
import shutil
import stat
from pathlib import Path
from typing import NamedTuple, Protocol

from readoutd.errors import DaemonError
from readoutd.files import atomic_write, sync_folder


class DiskSpace(NamedTuple):
    """A disk's bytes."""

    total: int
    free: int


class Folder(Protocol):
    """The store's files, by names such as ``models/3fa9c1d2e7b0.onnx``. A failure is an `OSError`."""

    is_in_memory: bool

    def describe(self, name: str) -> str:
        """The file's name as error messages give it."""

    def names(self, subfolder: str) -> list[str]: ...

    def sizes(self, subfolder: str) -> dict[str, int]:
        """The bytes of each file in a subfolder, by its name there."""

    def size(self, name: str) -> int | None:
        """A file's bytes, or None if it is not there."""

    def space(self) -> DiskSpace | None:
        """That of the disk; None for memory, or where the system does not tell."""

    def read(self, name: str) -> bytes: ...

    def write(self, name: str, content: bytes) -> None:
        """Write a file atomically. It is durable on return."""

    def append(self, name: str, content: bytes) -> None:
        """Add to the end of a file. A failure may leave a part of the content there."""

    def rename(self, name: str, to: str) -> None: ...

    def remove(self, name: str) -> None:
        """Remove a file. This never fails: a file that stays behind only takes room."""

    def close(self) -> None: ...


class DiskFiles:
    """A `Folder` on disk, without a lock: for reading one that a daemon may be using."""

    is_in_memory = False

    def __init__(self, path: Path) -> None:
        self._path = path

    def describe(self, name: str) -> str:
        return str(self._path / name)

    def names(self, subfolder: str) -> list[str]:
        try:
            return sorted(f"{subfolder}/{name}" for name in os.listdir(self._path / subfolder))
        except FileNotFoundError:
            return []

    def sizes(self, subfolder: str) -> dict[str, int]:
        sizes = {}
        with contextlib.suppress(FileNotFoundError, NotADirectoryError), os.scandir(self._path / subfolder) as entries:
            for entry in entries:
                with contextlib.suppress(OSError):
                    sizes[entry.name] = entry.stat().st_size
        return sizes

    def size(self, name: str) -> int | None:
        try:
            return (self._path / name).stat().st_size
        except OSError:
            return None

    def space(self) -> DiskSpace | None:
        try:
            usage = shutil.disk_usage(self._path)
        except OSError:
            return None
        return DiskSpace(usage.total, usage.free) if usage.total else None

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

    def append(self, name: str, content: bytes) -> None:
        path = self._path / name
        if path.exists() and not path.is_file():  # opening a pipe would wait for a reader
            raise OSError(errno.EINVAL, "Not a regular file", str(path))
        with path.open("ab") as stream:
            stream.write(content)

    def rename(self, name: str, to: str) -> None:
        (self._path / name).replace(self._path / to)

    def remove(self, name: str) -> None:
        with contextlib.suppress(OSError):
            (self._path / name).unlink()

    def close(self) -> None:
        pass


class DiskFolder(DiskFiles):
    """A `Folder` on disk, locked against other daemons.

    The lock is on the folder itself, so it needs no write, and the system lifts it however the daemon ends.
    """

    def __init__(self, path: Path) -> None:
        import fcntl  # Windows has none, and reads state folders with `DiskFiles`

        super().__init__(path)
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

    def close(self) -> None:
        os.close(self._lock)


class MemoryFolder:
    """A `Folder` in memory, for a daemon without ``--state``."""

    is_in_memory = True

    def __init__(self) -> None:
        self._files: dict[str, bytes | bytearray] = {}

    def describe(self, name: str) -> str:
        return f"{name} (in memory)"

    def names(self, subfolder: str) -> list[str]:
        return sorted(name for name in self._files if name.startswith(f"{subfolder}/"))

    def sizes(self, subfolder: str) -> dict[str, int]:
        return {name.removeprefix(f"{subfolder}/"): len(self._files[name]) for name in self.names(subfolder)}

    def size(self, name: str) -> int | None:
        return len(self._files[name]) if name in self._files else None

    def space(self) -> DiskSpace | None:
        return None

    def read(self, name: str) -> bytes:
        if name not in self._files:
            raise FileNotFoundError(errno.ENOENT, "No such file", name)
        return bytes(self._files[name])

    def write(self, name: str, content: bytes) -> None:
        self._files[name] = content

    def append(self, name: str, content: bytes) -> None:
        self._files[name] = self._files.get(name) or bytearray()
        self._files[name] += content

    def rename(self, name: str, to: str) -> None:
        self._files[to] = self._files.pop(name)

    def remove(self, name: str) -> None:
        self._files.pop(name, None)

    def close(self) -> None:
        self._files.clear()
