"""Start a child process with a `Link` to it. A child is a fresh interpreter, and never outlives its parent."""

import contextlib
import ctypes
import os
import signal
import socket
import subprocess
import sys
import traceback
import weakref
from collections.abc import Callable, Mapping
from typing import NoReturn

from readoutd.daemon.ipc.heartbeat import Heartbeat, shared_file
from readoutd.daemon.ipc.link import Link, LinkClosed

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_PR_SET_PDEATHSIG = 1


class ChildProcess(subprocess.Popen[bytes]):
    """A child of the daemon, with its heartbeat.

    ``role`` is the last part of its module's name: ``loop``, ``worker`` or ``retrain``. ``hang`` is what it was
    killed for, if it hung.
    """

    def __init__(self, module: str, end: socket.socket, environment: Mapping[str, str]) -> None:
        self.role = module.rpartition(".")[2]
        self.hang: str | None = None
        shared = shared_file()
        try:
            self.heartbeat = Heartbeat(shared)
            self.heartbeat.beat()
            super().__init__(
                [sys.executable, "-P", "-m", module, *map(str, (end.fileno(), shared, os.getpid()))],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[end.fileno(), shared],
                env={**os.environ, **_ONE_THREAD, **environment},
                process_group=0,  # Ctrl-C is for the parent, which stops its children in order
            )
        finally:
            os.close(shared)

    def kill_as_hung(self, hang: str) -> None:
        """Kill the process. ``hang`` says what it did, such as ``was stopped for 6 s``."""
        self.hang = hang
        self.kill()

    def describe_end(self) -> str:
        """How the process ended, in words that follow its name: ``was killed by signal 9``."""
        assert self.returncode is not None
        return f"{self.hang} and was killed" if self.hang else describe_exit(self.returncode)


_children: weakref.WeakSet[ChildProcess] = weakref.WeakSet()


def spawn(module: str, environment: Mapping[str, str] | None = None) -> tuple[ChildProcess, Link]:
    """Start ``python -m module``, which must call `attach`, and return the process and the link to it.

    On Linux the child is killed when the thread that called this ends.
    """
    ours, theirs = socket.socketpair()
    with theirs:
        process = ChildProcess(module, theirs, environment or {})
    _children.add(process)
    return process, Link(ours)


def running_children() -> list[ChildProcess]:
    """The processes that `spawn` started, and that have not been found to have ended."""
    return [child for child in list(_children) if child.returncode is None]


def attach() -> Link:
    """Set up a child process, and return the link to its parent."""
    descriptor, shared, parent = map(int, sys.argv[1:4])
    # A service manager signals every process at once; a background process that logs to a terminal may get SIGTTOU.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGTTOU):
        signal.signal(number, signal.SIG_IGN)
    signal_on_parent_exit(parent, signal.SIGKILL)  # on other systems, the closed link ends a child unless it hangs
    heartbeat = Heartbeat(shared)
    os.close(shared)
    return Link(socket.socket(fileno=descriptor), heartbeat)


def run_and_exit(work: Callable[[Link], None]) -> NoReturn:
    """Run a child process: `attach`, call ``work`` with the link, and exit.

    It skips the interpreter's clean-up, which is slow and can hang on an open socket.
    """
    try:
        with contextlib.suppress(LinkClosed):
            work(link := attach())
            link.drain()
    except Exception:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)


def signal_on_parent_exit(parent: int, number: signal.Signals) -> None:
    """On Linux, have this process signalled when the thread that started it ends.

    On any system, exit at once if the parent has already gone.
    """
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, number)
    if os.getppid() != parent:
        sys.exit(1)


def describe_exit(status: int) -> str:
    """An exit status in words: ``was killed by signal 9`` or ``ended with status 1``."""
    return f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
