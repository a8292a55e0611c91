"""Wake a shot loop that sleeps in ``recv`` when the supervisor has a command for it.

Sleeping in ``poll`` on both sockets would need no thread, but makes each round trip about a tenth longer.
"""

import select
import threading

import zmq

from readoutd.daemon.ipc.link import Link

_ADDRESS = "inproc://wake-up"
_LONGEST_SLEEP = 0.5


class WakeUp:
    """A thread that, once armed, sends ``topic`` to the shot socket as soon as the link can be read.

    A wake-up may be spurious. One comes after `_LONGEST_SLEEP` in any case: each signal starts the time limit of
    ``recv`` anew, so while ZeroMQ's thread reads a frame that arrives slowly, the shot loop would miss its heartbeat.
    """

    def __init__(self, link: Link, shots: zmq.Socket, prefix: bytes) -> None:
        # A subscription of its own would be seen by every digitizer. No stream can have this topic.
        self.topic = prefix + b"\0"
        self._socket = shots.context.socket(zmq.XPUB)
        self._socket.linger = 0
        self._socket.bind(_ADDRESS)
        shots.connect(_ADDRESS)
        self._socket.recv()
        self._armed, self._lock = threading.Event(), threading.Lock()
        threading.Thread(target=self._watch, args=(link.fileno(),), name="wake-up", daemon=True).start()

    def arm(self) -> None:
        """Ask for one wake-up when the link can next be read."""
        if not self._armed.is_set():
            self._armed.set()

    def close(self) -> None:
        with self._lock:
            self._socket.close()

    def _watch(self, descriptor: int) -> None:
        poller = select.poll()
        poller.register(descriptor, select.POLLIN)
        while self._armed.wait():
            poller.poll(1000 * _LONGEST_SLEEP)
            self._armed.clear()
            with self._lock:
                if self._socket.closed:
                    return
                self._socket.send(self.topic)
