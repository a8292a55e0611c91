"""The daemon's processes as the system shows them: their memory and descriptors, and signals to them."""

import contextlib
import signal
import time
from collections import Counter, defaultdict
from dataclasses import dataclass

import psutil

from readoutd.daemon.launch import Daemon


@dataclass(frozen=True)
class ResourceSample:
    """Resident bytes and open descriptors by role, at a ``share`` of the run, with the number of children."""

    share: float
    memory: Counter[str]
    descriptors: Counter[str]
    children: int


class ProcessFamily:
    """A daemon and its children, by role: ``supervisor``, ``loop``, ``worker`` and ``retrain``.

    faults: the signals sent. hangs: for each role, the seconds from each SIGSTOP until the process was gone.
    """

    def __init__(self, daemon: Daemon) -> None:
        self._supervisor = psutil.Process(daemon.process.pid)
        self.samples: list[ResourceSample] = []
        self.faults: Counter[str] = Counter()
        self.hangs: defaultdict[str, list[float]] = defaultdict(list)
        self._stopped: dict[psutil.Process, tuple[str, float]] = {}

    @property
    def stopped(self) -> int:
        """The processes that were stopped, and are still there."""
        for process, (role, since) in list(self._stopped.items()):
            if not process.is_running():
                self.hangs[role].append(time.monotonic() - since)
                del self._stopped[process]
        return len(self._stopped)

    def sample(self, share: float) -> None:
        memory: Counter[str] = Counter()
        descriptors: Counter[str] = Counter()
        members = self._members()
        for role, process in members:
            with contextlib.suppress(psutil.Error):
                memory[role] += process.memory_info().rss
                descriptors[role] = max(descriptors[role], process.num_fds())
        self.samples.append(ResourceSample(share, memory, descriptors, len(members) - 1))

    def strike(self, role: str, number: signal.Signals) -> None:
        """Send SIGKILL or SIGSTOP to a child with this role, if there is one."""
        for process in [process for its_role, process in self._members() if its_role == role][:1]:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.send_signal(number)
                self.faults[number.name] += 1
                if number == signal.SIGSTOP:
                    self._stopped[process] = role, time.monotonic()

    def _members(self) -> list[tuple[str, psutil.Process]]:
        found = [("supervisor", self._supervisor)]
        for child in self._supervisor.children():
            with contextlib.suppress(psutil.Error):
                modules = [word for word in child.cmdline() if word.startswith("readoutd.daemon.")]
                found += [(module.rpartition(".")[2], child) for module in modules]
        return found
