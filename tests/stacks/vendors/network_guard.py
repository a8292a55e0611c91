"""Notice any attempt to reach something other than the test's own daemon. It needs only the standard library."""

import re
import socket
import sys

_SENDING = "socket.connect", "socket.sendto", "socket.sendmsg"
_RESOLVING = "socket.getaddrinfo", "socket.gethostbyname", "socket.gethostbyaddr", "socket.getnameinfo"


def refuse_python_sockets():
    """From now on, refuse every address and look-up. Returns the list of attempts, as their errors may be swallowed.

    The daemon is reached through libzmq, so no socket of Python's has any business.
    """
    attempts = []

    def audit(event, arguments):
        if event in _RESOLVING or (event in _SENDING and arguments[0].family != socket.AF_UNIX):
            attempts.append(f"{event} {arguments[event in _SENDING]}")
            raise PermissionError(f"the tests allow no network: {attempts[-1]}")

    sys.addaudithook(audit)
    return attempts


def traced(command, log):
    """The command under strace, which also sees compiled code and child processes."""
    calls = "trace=connect,sendto,sendmsg,sendmmsg"
    return [
        "strace",
        "-f",
        "--seccomp-bpf",
        "-qq",
        "-e",
        calls,
        "-e",
        "signal=none",
        "-s",
        "0",
        "-o",
        str(log),
        *command,
    ]


def addresses_in(log):
    """Each IP address in such a log, as host:port."""
    pattern = r'sa_family=AF_INET6?, sin6?_port=htons\((\d+)\).*?"([^"]*)"'
    return {f"{host}:{port}" for port, host in re.findall(pattern, log.read_text("utf-8", "replace"))}
