"""The daemon's default addresses, and checks of addresses. No host name is resolved here."""

import ipaddress
import re

from readoutd.errors import ConfigError

SHOTS = "tcp://127.0.0.1:7401"
LABELS = "tcp://127.0.0.1:7402"
CONTROL = "tcp://127.0.0.1:7403"
HTTP = "127.0.0.1:9741"

_HOST_AND_PORT = r"(?P<host>\*|\[[0-9A-Fa-f:.]+(?:%[\w.-]+)?\]|\w[\w.-]{0,252}):(?P<port>[0-9]{1,5}|\*)"
_TCP = re.compile(f"tcp://{_HOST_AND_PORT}", re.ASCII)
_HTTP = re.compile(f"(?:http://)?{_HOST_AND_PORT}/?", re.ASCII)
_IPC = re.compile(r"ipc://[^\0]+")


def check_address(address: str) -> str:
    """Return a ZeroMQ address if it is ``tcp://HOST:PORT`` or ``ipc://PATH``, or raise `ConfigError`.

    To bind, port ``*`` or 0 asks for a free one.
    """
    if isinstance(address, str) and (_IPC.fullmatch(address) or _split(_TCP, address)):
        return address
    raise ConfigError(f"{address!r} is not a ZeroMQ address; write it like {SHOTS} or ipc:///run/readoutd/shots")


def split_http(address: str) -> tuple[str, int]:
    """The host, without brackets, and the port of ``HOST:PORT``."""
    if found := _split(_HTTP, address):
        host, port = found
        return "0.0.0.0" if host == "*" else host, port
    raise ConfigError(f"{address!r} is not an HTTP address; write it like {HTTP}")


def is_local(address: str) -> bool:
    """Whether an address is loopback or ``ipc``. Of host names, only ``localhost`` counts as loopback."""
    found = _split(_TCP, check_address(address))
    if found is None or found[0] == "localhost":
        return True
    try:
        return ipaddress.ip_address(found[0]).is_loopback
    except ValueError:
        return False


def is_ipv6(address: str) -> bool:
    """Whether a socket needs ZeroMQ's IPV6 option for this address."""
    return address.startswith("tcp://[")


def _split(pattern: re.Pattern[str], address: str) -> tuple[str, int] | None:
    match = pattern.fullmatch(address)
    if match is None:
        return None
    port = 0 if match["port"] == "*" else int(match["port"])
    return (match["host"].strip("[]"), port) if port < 2**16 else None
