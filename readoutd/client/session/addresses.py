"""Work out where a client reaches a daemon's sockets, from the addresses that the daemon bound."""

import os
import posixpath
import socket
from collections.abc import Callable
from contextlib import suppress

from readoutd.errors import DaemonError
from readoutd.wire.addresses import is_local

_IPC, _TCP = "ipc://", "tcp://"
_LOOPBACK_OF = {"0.0.0.0": "127.0.0.1", "*": "127.0.0.1", "[::]": "[::1]"}
_LONGEST_PATH = 103  # bytes in a Unix socket's address, on the strictest system


def is_this_machine(host: str) -> bool:
    """Whether a host is one of this machine's own addresses, which alone can be bound. Nothing is sent."""
    with suppress(OSError):
        for family, kind, _, _, address in socket.getaddrinfo(host.strip("[]"), 0, type=socket.SOCK_DGRAM):
            with suppress(OSError), socket.socket(family, kind) as trial:
                trial.bind(address)
                return True
    return False


def anchored(address: str) -> str:
    """An address that stays the same when this program changes its folder, where the path is short enough."""
    if not address.startswith(_IPC) or address.startswith(f"{_IPC}@"):
        return address
    return _ipc_address(os.path.abspath(address.removeprefix(_IPC)))


def is_forwarded(dialled: str, bound_control: str) -> bool:
    """Whether the control socket was reached through a tunnel or a mapped port."""
    return dialled.startswith(_TCP) and _port(dialled) != _port(bound_control)


def reachable(
    name: str,
    bound: dict[str, str],
    dialled: str,
    folder: str | None,
    is_here: Callable[[str], bool] = is_this_machine,
) -> str:
    """The address at which to connect to the daemon's ``shots`` or ``labels``.

    ``bound`` has the daemon's addresses by name, ``dialled`` is where its control socket answered, and ``folder`` is
    the daemon's working folder, if it said.
    """
    address, host = bound[name], _host(dialled)
    if host and address.startswith(_TCP) and _host(address) in (*_LOOPBACK_OF, _host(bound["control"])):
        is_other_family = _host(address) == "0.0.0.0" and host == "[::1]"
        return f"{_TCP}{'127.0.0.1' if is_other_family else host}:{_port(address)}"
    if host and is_local(address) and not (is_local(dialled) or is_here(host)):
        raise DaemonError(
            f"the daemon on {host} has its {name} at {address}, which only that machine can reach; "
            f"start it with --{name} tcp://0.0.0.0:PORT, or give connect() the address of a tunnel as {name}="
        )
    if address.startswith(_TCP):
        own = _host(address) or ""
        return f"{_TCP}{_LOOPBACK_OF.get(own, own)}:{_port(address)}"
    return _reachable_path(name, bound, dialled, folder)


def _reachable_path(name: str, bound: dict[str, str], dialled: str, folder: str | None) -> str:
    path, control = bound[name].removeprefix(_IPC), bound["control"].removeprefix(_IPC)
    if path.startswith("@"):
        return bound[name]
    places = [path] if posixpath.isabs(path) else [posixpath.join(folder, path)] if folder else []
    if dialled.startswith(_IPC) and posixpath.isabs(path) == posixpath.isabs(control):
        # It lies as it does from the control socket, also in a folder that a container has mounted elsewhere.
        beside = posixpath.relpath(path, posixpath.dirname(control) or ".")
        places.insert(0, os.path.normpath(os.path.join(os.path.dirname(dialled.removeprefix(_IPC)), beside)))
    for place in places:
        if os.path.exists(place):
            return _ipc_address(place)
    raise DaemonError(
        f"the daemon has its {name} at {bound[name]}, which is not to be found from here; "
        f"start it with an absolute path or a tcp:// address for --{name}, or give connect() the address as {name}="
    )


def _ipc_address(path: str) -> str:
    return _IPC + (path if len(os.fsencode(path)) <= _LONGEST_PATH else min(path, os.path.relpath(path), key=len))


def _host(address: str) -> str | None:
    return address.removeprefix(_TCP).rpartition(":")[0] if address.startswith(_TCP) else None


def _port(address: str) -> str:
    return address.rpartition(":")[2]
