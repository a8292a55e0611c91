"""Access control for the daemon's ZeroMQ sockets: this machine only, or the holders of listed CURVE keys."""

import logging
import threading

import zmq
from zmq.utils import z85

from readoutd.client import connection
from readoutd.daemon.settings.config import Config
from readoutd.errors import ConfigError
from readoutd.wire.addresses import is_local
from readoutd.wire.keys import KeyPair, read_key_pair, read_public_keys

_ZAP_ADDRESS = "inproc://zeromq.zap.01"

log = logging.getLogger(__name__)


def check_access(config: Config) -> tuple[KeyPair | None, frozenset[bytes]]:
    """Check the access settings, and return the daemon's key pair and the allowed public keys.

    Settings that would open the daemon to the network by accident raise `ConfigError`.
    It opens no socket, so it can run before anything has started.
    """
    if config.key and not config.allow:
        raise ConfigError("--key alone would admit anybody who knows the public key; list the clients with --allow")
    if config.allow and not config.key:
        raise ConfigError("--allow needs the daemon's own key; make one with `readoutd keygen`, and give it with --key")
    for address in (config.shots, *config.shots_from, config.labels, config.control):
        _check_exposure(config, address)
    allowed = frozenset().union(*map(read_public_keys, config.allow))
    return read_key_pair(config.key) if config.key else None, allowed


def _check_exposure(config: Config, address: str) -> None:
    if not (is_local(address) or config.key or config.insecure):
        raise ConfigError(
            f"{address} is beyond loopback, where anybody on the network could change your results; "
            "give --key and --allow (see `readoutd keygen`), or --insecure on a network that you trust"
        )


class AccessControl:
    """Binds and connects the sockets of one ZeroMQ context. With a key, they admit only the allow-list.

    ZeroMQ asks an authentication thread once per connection. That thread sleeps in between, without the GIL, so it does
    not slow frames. It ends when the context is terminated.
    """

    def __init__(self, config: Config, context: zmq.Context) -> None:
        self._config = config
        self._keys, allowed = check_access(config)
        if self._keys:
            # Without a handler CURVE admits every key, so it is bound before any other socket can be. Made this way,
            # the socket is unknown to `Context.destroy`, which must not close it under the thread that uses it.
            handler: zmq.Socket = zmq.Socket(context, zmq.REP)
            handler.linger = 0
            handler.bind(_ZAP_ADDRESS)
            threading.Thread(target=_authenticate, args=(handler, allowed), name="access", daemon=True).start()

    def bind(self, socket: zmq.Socket, address: str) -> str:
        """Bind a socket, and return the address as bound, with the port that was chosen for 0 or ``*``."""
        self._secure(socket, address)
        return connection.bind(socket, address)

    def connect(self, socket: zmq.Socket, address: str) -> None:
        """Connect a socket. The daemon is still the CURVE server, so a digitizer that binds needs a client's keys."""
        self._secure(socket, address)
        connection.connect(socket, address)

    def _secure(self, socket: zmq.Socket, address: str) -> None:
        _check_exposure(self._config, address)
        if self._keys:
            socket.curve_secretkey, socket.curve_server = self._keys.secret, True
            socket.zap_domain = b"readoutd"


def _authenticate(handler: zmq.Socket, allowed: frozenset[bytes]) -> None:
    """Answer the requests of ZeroMQ's authentication protocol, ZAP (RFC 27)."""
    with handler:
        try:
            while True:
                version, request, _domain, peer, _identity, mechanism, *credentials = handler.recv_multipart()
                key = z85.encode(credentials[0]) if mechanism == b"CURVE" else b""
                status = b"200", b"OK"
                if key not in allowed:
                    status = b"400", b"unknown key"
                    log.warning("refused %s, whose key %s is not on the allow-list", peer.decode(), key.decode())
                handler.send_multipart((version, request, *status, b"", b""))
        except zmq.ContextTerminated:
            return
