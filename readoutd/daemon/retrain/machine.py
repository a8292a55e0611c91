"""How many trainer processes this machine has room for, from its cores and memory and any control group's limits."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from readoutd.daemon.settings.config import TrainerConfig

MOST_BY_DEFAULT = 8
_MEMORY_PER_PROCESS = 2**30
"""Bytes, beside ``trainer.memory``: enough for a trainer with a large fit, and its part of the daemon's rest."""


def trainer_processes(config: TrainerConfig, root: Path = Path("/")) -> int:
    """``trainer.processes``, or else its default here. ``root`` holds ``proc`` and ``sys``."""
    return config.processes or default_processes(usable_cores(root), usable_memory(root) - config.memory)


def default_processes(cores: float, memory: float) -> int:
    """Both of two cores, all but one of up to four, and all but two of more; fewer if ``memory`` (bytes) is short.

    Trainers run at a low priority, so they can share two cores with the shot loop.
    """
    whole = math.floor(cores)
    spared = 0 if whole <= 2 else 1 if whole <= 4 else 2
    return max(1, int(min(whole - spared, memory / _MEMORY_PER_PROCESS, MOST_BY_DEFAULT)))


def usable_cores(root: Path) -> float:
    """The cores that this process may run on, or its control group's quota of processor time if that is less."""
    cores = float(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)
    for group in _control_groups(root, "cpu"):
        match _numbers(group / "cpu.max") or _numbers(group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us"):
            case [quota, period]:
                cores = min(cores, quota / period)
    return cores


def usable_memory(root: Path) -> int:
    """The machine's memory in bytes, or the limit of this process's control group if that is less."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for group in _control_groups(root, "memory"):
        limits += _numbers(group / "memory.max") + _numbers(group / "memory.limit_in_bytes")
    return min(limits)


def _control_groups(root: Path, controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of those above it, in cgroup v2 and v1."""
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text("utf-8", "replace").splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                mount, own = root / "sys/fs/cgroup" / (controllers and controller), Path(name.lstrip("/"))
                yield from (mount / each for each in (own, *own.parents))


def _numbers(*files: Path) -> list[int]:
    """The positive numbers in these files. No limit is written as ``max`` or -1, or has no file."""
    try:
        words = [word for file in files for word in file.read_text("ascii").split()]
    except OSError:
        return []
    return [int(word) for word in words if word.isdecimal() and int(word)]
