"""The guard of `make test-stacks` sees a connection, here to a socket of this test's own."""

import socket
import subprocess
import sys
from pathlib import Path

from tests.stacks.vendors.network_guard import addresses_in, traced

SCRIPT = """
import socket, sys, zmq
from tests.stacks.vendors.network_guard import refuse_python_sockets

attempts = refuse_python_sockets()
try:
    socket.socket().connect(("127.0.0.1", int(sys.argv[1])))
except OSError:
    print(attempts)
compiled = zmq.Context().socket(zmq.STREAM)
compiled.connect(f"tcp://127.0.0.1:{sys.argv[2]}")
assert compiled.poll(60_000)
"""


def test_python_is_refused_and_compiled_code_is_seen(program, tmp_path):
    program("strace")
    with socket.create_server(("127.0.0.1", 0)) as first, socket.create_server(("127.0.0.1", 0)) as second:
        refused, seen = (str(server.getsockname()[1]) for server in (first, second))
        command = traced([sys.executable, "-c", SCRIPT, refused, seen], tmp_path / "log")
        done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True, check=True)
    assert f"socket.connect ('127.0.0.1', {refused})" in done.stdout
    assert addresses_in(tmp_path / "log") == {f"127.0.0.1:{seen}"}
