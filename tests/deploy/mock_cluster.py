"""A stand-in for a Kubernetes API server, on loopback: it lists and watches pods, and answers their scrapes."""

import copy
import json
import threading
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

NAMESPACE = "lab"


@contextmanager
def serving(answer):
    """The port of a server that sends, for each path, the pieces of text that ``answer`` yields."""

    class PieceHandler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "text/plain" if self.path == "/metrics" else "application/json")
            self.end_headers()
            for piece in answer(self.path):
                self.wfile.write(f"{piece}\n".encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), PieceHandler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()


class MockCluster(ExitStack):
    """Pods made from a StatefulSet's template. A port of its own stands for each pod's address."""

    def __init__(self, template):
        super().__init__()
        self._template, self._pods, self._events = template, {}, []
        self._changed, self._closed = threading.Condition(), False
        self.url = f"http://127.0.0.1:{self.enter_context(serving(self._answer))}"
        self.callback(self._end_watches)

    def start(self, name, ready=True, labels=None):
        """Add a pod, and return the address at which it is scraped."""
        pod = copy.deepcopy(self._template) | {"apiVersion": "v1", "kind": "Pod"}
        pod["metadata"] |= {"name": name, "namespace": NAMESPACE} | ({"labels": labels} if labels else {})
        condition = {"type": "Ready", "status": str(ready)}
        pod["status"] = {"phase": "Running", "podIP": "127.0.0.1", "conditions": [condition]}
        metrics = self.enter_context(serving(lambda _: [f"readoutd_ready {int(ready)}"]))
        others = self.enter_context(serving(lambda _: ["these are no metrics"]))
        for port in pod["spec"]["containers"][0]["ports"]:
            port["containerPort"] = metrics if port["containerPort"] == 9741 else others
        self._record("ADDED", pod)
        return f"127.0.0.1:{metrics}"

    def delete(self, name):
        self._record("DELETED", copy.deepcopy(self._pods[name]))

    def _record(self, kind, pod):
        with self._changed:
            pod["metadata"]["resourceVersion"] = str(len(self._events) + 1)
            self._events.append({"type": kind, "object": pod})
            self._pods[pod["metadata"]["name"]] = pod
            if kind == "DELETED":
                del self._pods[pod["metadata"]["name"]]
            self._changed.notify_all()

    def _end_watches(self):
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _answer(self, path):
        url = urlsplit(path)
        query = {key: values[0] for key, values in parse_qs(url.query).items()}
        wanted = dict(term.split("=") for term in query.get("labelSelector", "").split(",") if term)

        def is_selected(pod):
            return wanted.items() <= pod["metadata"]["labels"].items()

        with self._changed:
            pods, version = list(filter(is_selected, self._pods.values())), len(self._events)
        if url.path == "/targets":
            yield json.dumps([target for pod in pods for target in targets_of(pod)])
        elif "watch" not in query:
            listed = {"kind": "PodList", "apiVersion": "v1", "metadata": {"resourceVersion": str(version)}}
            yield json.dumps(listed | {"items": pods})
        elif "sendInitialEvents" not in query:  # a client that is given nothing for that falls back to a list
            seen = int(query["resourceVersion"])
            while event := self._event_after(seen):
                seen += 1
                if is_selected(event["object"]):
                    yield json.dumps(event)

    def _event_after(self, seen):
        with self._changed:
            self._changed.wait_for(lambda: self._closed or len(self._events) > seen)
            return None if self._closed else self._events[seen]


def targets_of(pod):
    """For HTTP discovery, the targets that Kubernetes discovery makes of a pod: one for each port."""
    for port in pod["spec"]["containers"][0]["ports"]:
        meta = {
            "namespace": pod["metadata"]["namespace"],
            "pod_name": pod["metadata"]["name"],
            "pod_ready": pod["status"]["conditions"][0]["status"].lower(),
            "pod_container_port_name": port["name"],
        }
        labels = {f"__meta_kubernetes_{key}": value for key, value in meta.items()}
        yield {"targets": [f"{pod['status']['podIP']}:{port['containerPort']}"], "labels": labels}
