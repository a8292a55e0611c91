"""Parse HDF5, MATLAB, netCDF and SQLite files in a child process.

Their parsers are C code, which a damaged file can crash, send into an endless loop, or make allocate without bound.
In a child, with limits on time and memory, each of those is a `DataError` and the user's program lives on.
"""

import atexit
import os
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from readoutd.errors import DataError
from readoutd.shots.formats.node import Node
from readoutd.shots.storage import BLOCK, allowance_for, cut_off_error

_PARSER = "readoutd.shots.formats.parser"


class _ParserChild:
    """A running `parser` process."""

    def __init__(self) -> None:
        settings = {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", _PARSER],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            env=os.environ | settings,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),  # or a console opens beside a Windows GUI
        )
        self._answers = msgpack.Unpacker(
            self._process.stdout, read_size=2**16, max_buffer_size=128 * BLOCK, unicode_errors="surrogatepass"
        )
        if next(self._answers, None) is None:
            self.stop()
            raise DataError(f"its parser did not start; see why by running {sys.executable} with -m {_PARSER}")

    @property
    def running(self) -> bool:
        return self._process.poll() is None

    def ask(self, *options: object) -> dict[str, Any]:
        """Send a request and return its answer, which is an error if the process crashed."""
        answer = None
        try:
            with suppress(OSError, ValueError, msgpack.UnpackException):
                assert self._process.stdin is not None
                self._process.stdin.write(msgpack.packb(options, unicode_errors="surrogatepass"))
                answer = next(self._answers, None)
                answer = answer if isinstance(answer, dict) else None  # a crash reporter may write to the pipe
        finally:
            if answer is None:  # also on Ctrl-C, after which the next answer would belong to this request
                self.stop()
        return {"error": "its parser crashed or did not finish"} if answer is None else answer

    def stop(self) -> None:
        with self._process:
            self._process.kill()


_idle: list[_ParserChild] = []
"""A child takes a third of a second to start, so one is kept for the next file."""
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


@atexit.register
def _stop_idle() -> None:
    while _idle:
        _idle.pop().stop()


class Sandbox:
    """Lists and reads files through one parser process, which holds one of them open at a time."""

    def __init__(self) -> None:
        self._child: _ParserChild | None = None
        self._open: tuple[str, Path] | None = None

    def nodes(self, file_format: str, path: Path, *arguments: object, beside: int = 0) -> list[Node]:
        """Open a file and list its nodes.

        ``file_format`` names the module whose ``list_nodes`` reads it, with these further ``arguments``. ``beside`` is
        the size of any files that belong to it.
        """
        if self._open is not None:
            self._ask(path, "close")
        self._open = file_format, path
        memory = allowance_for(path.stat().st_size + beside)
        answer = self._ask(path, "open", file_format, str(path.absolute()), memory, *arguments)
        return [Node(**fields) for fields in answer["nodes"]]

    def read(self, file_format: str, path: Path, position: int, block: tuple[slice, ...]) -> np.ndarray:
        """Read a block of the node at ``position`` in `nodes`."""
        if self._open != (file_format, path):
            self.nodes(file_format, path)
        answer = self._ask(path, "read", position, [(part.start, part.stop) for part in block])
        return np.ndarray(answer["shape"], answer["dtype"], answer["data"])

    def close(self) -> None:
        """Close the open file. A healthy child is kept for reuse, unless another is idle already."""
        child, self._child = self._child, None
        if child is not None and "error" not in child.ask("close") and not _idle:
            _idle.append(child)
        elif child is not None:
            child.stop()

    def _ask(self, path: Path, *options: object) -> dict[str, Any]:
        while self._child is None:
            try:
                kept = _idle.pop()
            except IndexError:
                kept = _ParserChild()
            if kept.running:
                self._child = kept
            else:
                kept.stop()
        answer = self._child.ask(*options)
        if "error" not in answer:
            return answer
        size, cause = path.stat().st_size, " ".join(answer["error"].split())[:200]
        if match := re.search(r"truncated file.*stored_eof = (\d+)", cause):
            raise cut_off_error(size, int(match[1]))
        raise DataError(
            f"the file, which ends at byte {size:,}, is cut off or damaged ({cause}); copy or save it again"
        )
