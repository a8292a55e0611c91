"""Start a child process with a `Link` to it. A child is a fresh interpreter, and never outlives its parent."""

import contextlib
import ctypes
import os
import signal
import socket
import subprocess
import sys
import traceback
from collections.abc import Callable, Mapping
from typing import NoReturn

from readoutd.daemon.ipc.link import Link, LinkClosed

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_PR_SET_PDEATHSIG = 1


def spawn(module: str, environment: Mapping[str, str] | None = None) -> tuple[subprocess.Popen[bytes], Link]:
    """Start ``python -m module``, which must call `attach`, and return the process and the link to it.

    On Linux the child is killed when the thread that called this ends.
    """
    ours, theirs = socket.socketpair()
    with theirs:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", module, str(theirs.fileno()), str(os.getpid())],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            pass_fds=[theirs.fileno()],
            env={**os.environ, **_ONE_THREAD, **(environment or {})},
            process_group=0,  # Ctrl-C is for the parent, which stops its children in order
        )
    return process, Link(ours)


def attach() -> Link:
    """Set up a child process, and return the link to its parent."""
    descriptor, parent = map(int, sys.argv[1:3])
    # A service manager signals every process at once; a background process that logs to a terminal may get SIGTTOU.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGTTOU):
        signal.signal(number, signal.SIG_IGN)
    signal_on_parent_exit(parent, signal.SIGKILL)  # on other systems, the closed link ends a child unless it hangs
    return Link(socket.socket(fileno=descriptor))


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
