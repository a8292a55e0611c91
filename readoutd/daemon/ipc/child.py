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
    """Run ``python -m module``, which calls `attach`. Linux ties the child's life to the thread that calls this."""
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
    """In a child: the link to its parent."""
    descriptor, parent = map(int, sys.argv[1:3])
    # A service manager signals every process at once; a background process that logs to a terminal may get SIGTTOU.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGTTOU):
        signal.signal(number, signal.SIG_IGN)
    end_with(parent, signal.SIGKILL)  # where that cannot be had, the closed link ends a child unless it hangs
    return Link(socket.socket(fileno=descriptor))


def run_and_exit(work: Callable[[Link], None]) -> NoReturn:
    """A child's whole life. It skips the interpreter's clean-up, which is slow and can hang on an open socket."""
    try:
        with contextlib.suppress(LinkClosed):
            work(link := attach())
            link.drain()
    except Exception:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)


def end_with(parent: int, number: signal.Signals) -> None:
    """On Linux, have this process signalled when the thread that started it ends."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, number)
    if os.getppid() != parent:
        sys.exit(1)


def describe_exit(status: int) -> str:
    """``was killed by signal 9`` or ``ended with status 1``."""
    return f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
