"""Run the real Prometheus on a free loopback port, and ask its API."""

import json
import socket
import subprocess
import time
from contextlib import contextmanager
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

PATIENCE = 120


class PrometheusApi:
    def __init__(self, address):
        self._address = address

    def ask(self, path, **parameters):
        url = f"http://{self._address}/api/v1/{path}?{urlencode(parameters)}"
        with build_opener(ProxyHandler({})).open(url, timeout=PATIENCE) as response:
            return json.load(response)["data"]

    def query(self, expression, **parameters):
        """The labels and the value of each series, in the server's order."""
        result = self.ask("query", query=expression, **parameters)["result"]
        return [(series["metric"], float(series["value"][1])) for series in result]


def await_value(read, expected):
    deadline = time.monotonic() + PATIENCE
    while (found := read()) != expected:
        assert time.monotonic() < deadline, f"{found} is not {expected}"
        time.sleep(0.1)


@contextmanager
def running_prometheus(executable, config):
    """The API of a server that keeps its data, and its log, beside this configuration file."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    data, log = config.with_name("data"), config.with_name("log")
    line = [executable, f"--config.file={config}", f"--storage.tsdb.path={data}", f"--web.listen-address={address}"]
    with log.open("w") as stream, subprocess.Popen(line, stderr=stream) as server:

        def is_ready():
            if server.poll() is not None:
                raise ChildProcessError(log.read_text())
            return "ready to receive web requests" in log.read_text()

        try:
            await_value(is_ready, True)
            yield PrometheusApi(address)
        finally:
            server.kill()
