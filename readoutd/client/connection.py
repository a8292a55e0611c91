"""Set up ZeroMQ sockets: addresses, keys, keepalive, and plain errors when one cannot be opened."""

import errno
import math
import os
import reprlib
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real

import zmq

from readoutd.errors import ConfigError, DaemonError
from readoutd.wire.addresses import check_address, is_ipv6
from readoutd.wire.keys import KeyFile, KeyPair, read_key_pair, read_public_key
from readoutd.wire.limits import MAX_TEXT

KEY_VARIABLE = "READOUTD_KEY"
SERVER_KEY_VARIABLE = "READOUTD_SERVER_KEY"

Addresses = str | Iterable[str]

_BIND_ADVICE = {
    errno.EADDRINUSE: "stop the program that uses it, or choose another port",
    errno.EACCES: "choose a port above 1023, or a path that this user may write to",
    errno.ENOENT: "make its folder first",
}


@dataclass(frozen=True)
class ClientKeys:
    """A client's own key pair, and the public key of the daemons that it talks to."""

    own: KeyPair
    server: bytes


def client_keys(key: KeyFile | None = None, server_key: KeyFile | None = None) -> ClientKeys | None:
    """Read the keys in these files, or else in those that the environment names; None without any."""
    key = key or os.environ.get(KEY_VARIABLE)
    server_key = server_key or os.environ.get(SERVER_KEY_VARIABLE)
    if key and server_key:
        return ClientKeys(read_key_pair(key), read_public_key(server_key))
    if key:
        raise ConfigError(f"a key needs the daemon's public key too; give --server-key or set {SERVER_KEY_VARIABLE}")
    if server_key:
        raise ConfigError(f"the daemon's key needs this client's secret key too; give --key or set {KEY_VARIABLE}")
    return None


def as_addresses(addresses: Addresses) -> tuple[str, ...]:
    """Check one address or several, and drop repeats: a second connection to a daemon would double every frame."""
    checked = tuple(dict.fromkeys(map(check_address, [addresses] if isinstance(addresses, str) else addresses)))
    if not checked:
        raise ConfigError("the list of addresses is empty; give at least one")
    return checked


def check_timeout(timeout: float | None) -> float:
    """Check a timeout and return it in seconds, with infinity for None."""
    if timeout is None:
        return math.inf
    if not isinstance(timeout, (float, int, Real)) or not timeout >= 0:  # Real alone is slow to test
        raise ConfigError(f"timeout is {timeout!r}, but must be a number of seconds, or None for no limit")
    return float(timeout)


def check_run(run: str | None) -> None:
    """Raise `ConfigError` unless this can be a frame's ``run``."""
    if run is not None and not (isinstance(run, str) and len(run) <= MAX_TEXT):
        raise ConfigError(f"run is {reprlib.repr(run)}, but must be a str of at most {MAX_TEXT:,} characters")


def new_socket(context: zmq.Context, kind: int, keys: ClientKeys | None) -> zmq.Socket:
    """Make an unconnected socket, with keepalive and any keys, that closes without lingering."""
    socket = context.socket(kind)
    socket.linger = 0
    # ZeroMQ's own heartbeats can abort a process that subscribes, so TCP notices a vanished peer instead.
    socket.tcp_keepalive, socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl = 1, 30, 10
    if keys:
        socket.curve_publickey, socket.curve_secretkey = keys.own.public, keys.own.secret
        socket.curve_serverkey = keys.server
    return socket


def connect(socket: zmq.Socket, address: str) -> None:
    """Connect a socket, or raise `DaemonError`."""
    socket.ipv6 = is_ipv6(address)
    try:
        socket.connect(address)
    except zmq.ZMQError as error:
        raise DaemonError(
            f"cannot connect to {address}: {zmq.strerror(error.errno or 0)}; check the address"
        ) from error


def bind(socket: zmq.Socket, address: str) -> str:
    """Bind a socket, or raise `DaemonError`. Returns the address, with the port that was chosen for 0 or ``*``."""
    socket.ipv6 = is_ipv6(address)
    try:
        socket.bind(address.replace("tcp://localhost:", "tcp://127.0.0.1:"))  # libzmq binds no host name
    except zmq.ZMQError as error:
        advice = _BIND_ADVICE.get(error.errno or 0, "give an IP address or an interface of this machine")
        raise DaemonError(f"cannot bind {address}: {zmq.strerror(error.errno or 0)}; {advice}") from error
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def no_answer_advice(keys: ClientKeys | None) -> str:
    """The advice that ends an error about a daemon that does not answer.

    It mentions keys, because a daemon tells a client with the wrong keys nothing.
    """
    if keys:
        return "check that it runs at that address, with that server key, and allows this client's key"
    return "check that `readoutd serve` runs at that address, and give --key and --server-key if it has a key"
