"""The process that parses HDF5, MATLAB, netCDF and SQLite files for `sandbox`.

It answers msgpack requests on its standard streams, and ends when its input does:

    ["open", format, path, bytes of memory, further arguments...]  ->  {"nodes": [Node, ...]}
    ["read", node's position, [[start, stop], ...]]  ->  {"dtype", "shape", "data"}
    ["close"]  ->  {}

Any of them may be answered by ``{"error": text}``.
"""

import signal
import sys
from contextlib import ExitStack
from importlib import import_module
from typing import Any

import msgpack
import numpy as np

from readoutd.shots.formats.node import BlockReader
from readoutd.shots.formats.parser_limits import limit_memory, limit_time

CPU_SECONDS = 3.0
"""The CPU time that a step may take, plus a second for each GiB of memory allowed. Longer means an endless loop."""
MAX_NODES = 200_000
_OWN_MEMORY = 256 * 2**20


class _Parser:
    """Answers the requests: each is the method of its name."""

    def __init__(self) -> None:
        self._stack = ExitStack()
        self._readers: list[BlockReader | None] = []
        self._seconds = CPU_SECONDS

    def open(self, file_format: str, path: str, memory: int, *arguments: Any) -> dict[str, Any]:
        list_nodes = import_module(f"readoutd.shots.formats.{file_format}").list_nodes
        self._seconds = CPU_SECONDS + memory / 2**30
        limit_memory(_OWN_MEMORY + memory)
        limit_time(self._seconds)
        nodes = []
        for node, reader in list_nodes(path, self._stack, *arguments):
            nodes.append(vars(node))
            self._readers.append(reader)
            limit_time(self._seconds)
            if len(nodes) > MAX_NODES:
                raise ValueError(f"over {MAX_NODES:,} arrays and groups")
        return {"nodes": nodes}

    def read(self, position: int, block: list[list[int]]) -> dict[str, Any]:
        limit_time(self._seconds)
        reader = self._readers[position]
        assert reader is not None
        values = np.asarray(reader(tuple(slice(*ends) for ends in block)))
        return {"dtype": values.dtype.str, "shape": values.shape, "data": values.tobytes()}

    def close(self) -> dict[str, Any]:
        self._readers.clear()
        self._stack.close()
        return {}


def main() -> None:
    """Answer requests until standard input ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which may carry on
    parser, answers = _Parser(), sys.stdout.buffer
    packer = msgpack.Packer(unicode_errors="surrogatepass")
    answers.write(packer.pack({}))
    answers.flush()
    with open(sys.stdin.fileno(), "rb", buffering=0) as requests:
        for verb, *arguments in msgpack.Unpacker(requests, unicode_errors="surrogatepass"):
            try:
                answer = packer.pack(getattr(parser, verb)(*arguments))
            except MemoryError:
                answer = packer.pack({"error": "it claims far more data than a file of its size holds"})
            except Exception as error:  # these libraries raise every type of error on damaged bytes
                answer = packer.pack({"error": str(error) or type(error).__name__})
            limit_time(0)
            answers.write(answer)
            answers.flush()


if __name__ == "__main__":
    main()
