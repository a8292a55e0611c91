"""The shot loop's process: bind, warm up, take the stored models, serve."""

import contextlib
import gc
import os
import resource
import time

import zmq

from readoutd.daemon.access import AccessControl
from readoutd.daemon.ipc.child import run_and_exit
from readoutd.daemon.ipc.link import Link
from readoutd.daemon.ipc.scheduling import SHORT_SLICE, request_time_slice
from readoutd.daemon.logs import log_to_stderr
from readoutd.daemon.loop.sockets import LabelSocket, ShotSocket
from readoutd.daemon.settings.config import Config
from readoutd.errors import ConfigError, ReadoutError

# ZeroMQ's peers retry every 0.1 to 0.2 s. With this delay, readers are back before a publisher can send a frame.
_READER_HEAD_START = 0.3


def serve(link: Link, context: zmq.Context) -> None:
    """Start the shot loop, and run it until the supervisor stops it.

    The shot socket opens last, on the command ``open``, once the kernel is warm and the stored models are installed.
    """
    config = Config.model_validate(link.wait()["config"])
    if config.cpus:
        _pin(config.cpus)
    access = AccessControl(config, context)
    label_socket = LabelSocket(config, context, access)
    bound = time.monotonic()

    # These load numba, which takes a second. A port that is in use has been reported by now.
    from readoutd.daemon.loop.process import ShotLoop
    from readoutd.daemon.loop.warm_up import warm_loop
    from readoutd.model.kernel.run import warm

    libzmq, why_not_compiled = warm_loop(config.compiled_loop)
    warm()  # last, as the supervisor may be compiling it meanwhile
    loop = ShotLoop(config, link, label_socket, libzmq)
    while (command := link.wait())["do"] != "open":
        loop.commands.execute(command)
    gc.collect()
    gc.freeze()  # or each full collection would walk through all of numba
    time.sleep(max(0.0, bound + _READER_HEAD_START - time.monotonic()))
    shot_socket = ShotSocket(config, context, access)
    opened = {"shots": shot_socket.address, "labels": label_socket.address, "why_not_compiled": why_not_compiled}
    link.send({"is": "done", "ticket": command["ticket"]} | opened)
    loop.run(shot_socket)
    label_socket.close()


def _pin(cpus: tuple[int, ...]) -> None:
    """Pin this thread to these processors. Threads that start later inherit that, ZeroMQ's among them."""
    if not hasattr(os, "sched_setaffinity"):
        raise ConfigError("this system cannot pin a process; leave out --cpus")
    allowed = os.sched_getaffinity(0)
    with contextlib.suppress(OSError):
        os.sched_setaffinity(0, cpus)
    if os.sched_getaffinity(0) != set(cpus):
        raise ConfigError(f"cannot pin the shot loop to processors {list(cpus)}; choose --cpus from {sorted(allowed)}")


def _allow_more_descriptors() -> None:
    """Raise the soft limit on open files to the hard one, since `Peers` takes a second for each connection."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


def main(link: Link) -> None:
    """Run the shot loop's process. A `ReadoutError` is sent to the supervisor, which reports it."""
    log_to_stderr()
    request_time_slice(SHORT_SLICE)
    _allow_more_descriptors()
    context = zmq.Context()
    try:
        serve(link, context)
    except ReadoutError as error:
        link.send({"is": "failed", "error": str(error)})
    else:
        context.term()  # waits for the last answers to leave


if __name__ == "__main__":
    run_and_exit(main)
