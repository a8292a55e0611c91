"""Write files atomically, under names that the system allows, and read text in whichever encoding it was saved."""

import codecs
import errno
import io
import ntpath
import os
import re
import secrets
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from readoutd.errors import ConfigError

_MARKS = (  # UTF-32 comes first because its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_DEVICE_NAME = re.compile(r"(con|prn|aux|nul|com[1-9¹²³]|lpt[1-9¹²³]) *(?=\.|$)", re.IGNORECASE)
_PAUSES = (0.01, 0.03, 0.1, 0.3, 0.6)
"""Seconds between the tries to replace a file that is open. A virus scanner lets go of it within these."""

OR_CP1252 = "readoutd.cp1252"
"""An error handler for decoding: bytes that are not UTF-8 are read as Windows-1252, so two names stay two."""


def on_windows() -> bool:
    """Whether this is Windows."""
    return sys.platform == "win32"


def usable_stem(stem: str) -> str:
    """The stem for a file's name, with ``_`` added where Windows would take it for a device, as it does ``aux``."""
    return _DEVICE_NAME.sub(r"\1_", stem, count=1) if on_windows() and _DEVICE_NAME.match(stem) else stem


def check_output_name(path: str | os.PathLike[str]) -> None:
    """Raise `ConfigError` for a path that Windows refuses, or under which it would keep no file. ``NUL`` is allowed."""
    if not on_windows() or os.fspath(path).lower() == "nul":
        return
    for part in re.split(r"[\\/]", ntpath.splitdrive(os.fspath(path))[1]):
        if device := _DEVICE_NAME.match(part):
            raise ConfigError(f"cannot write {path}, as Windows takes {device[1]} for a device; choose another name")
        if forbidden := re.search(r'[<>:"|?*]', part):
            raise ConfigError(f"cannot write {path}, as Windows allows no {forbidden[0]} in a name; choose another")


class _DeviceWriter(io.BufferedWriter):
    """A stream with no position. The null device claims one that never moves, on which zipfile fails."""

    def tell(self) -> int:
        raise io.UnsupportedOperation("a device has no position")


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Write a file atomically: it replaces ``path``, synced to disk, only if the block ends without an error."""
    check_output_name(path)
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():  # a device or a pipe must be written to, never replaced
        with _DeviceWriter(io.FileIO(target, "wb")) as stream:
            yield stream
        return
    partial = target.with_name(f".{secrets.token_hex(6)}.partial")
    try:
        with partial.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        _replace(target, partial)
    except OSError as error:
        if error.filename in (None, str(partial)):
            error.filename = os.fspath(path)
        raise
    finally:
        if partial.exists():
            partial.unlink()
    sync_folder(target.parent)


def _replace(target: Path, partial: Path) -> None:
    """Rename a finished file to ``target``. Where Windows refuses that, it is kept beside it, and the error says so."""
    for pause in (*_PAUSES, 0):
        try:
            partial.replace(target)
            return
        except PermissionError:
            if not on_windows():
                raise
            time.sleep(pause)
    kept = partial.replace(target.with_name(f"{target.stem}-{secrets.token_hex(3)}{target.suffix}"))
    raise PermissionError(
        errno.EACCES, f"it is read-only or open in a program, so the new file is {kept.name}; close it, and rename that"
    )


def sync_folder(folder: Path) -> None:
    """Sync a folder's entries to disk. Does nothing on Windows, which has no such call."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def encoding_of(head: bytes) -> str:
    """The encoding of text that begins with ``head``: by its byte-order mark or zero bytes, else UTF-8 or cp1252."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) // 4:
        return "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    if error.encoding.startswith(("utf-16", "utf-32")):
        return "\ufffd", error.end
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1  # cp1252 leaves five bytes out


codecs.register_error(OR_CP1252, _as_cp1252)


def read_settings_text(path: str | os.PathLike[str], limit: int = 2**20) -> str:
    """Read a hand-edited file of at most ``limit`` bytes, in any usual encoding, with Unix line ends."""
    try:
        with open(path, "rb") as stream:
            content = stream.read(limit + 1)
        if len(content) > limit:
            raise ConfigError(f"{path} is larger than the {limit:,} bytes that a settings file may have")
        encoding = encoding_of(content)
        text = content.decode(encoding, "strict" if encoding.startswith(("utf-16", "utf-32")) else OR_CP1252)
    except OSError as error:
        raise ConfigError(f"cannot read {path}: {error.strerror}") from error
    except UnicodeDecodeError as error:
        raise ConfigError(f"{path} is not text at byte {error.start}; save it as UTF-8") from error
    return text.replace("\r\n", "\n").replace("\r", "\n")
