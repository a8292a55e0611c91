"""How full the model store is, and the warning that comes before any model is removed."""

from dataclasses import dataclass

from readoutd.daemon.store.folder import Folder
from readoutd.units import format_size
from readoutd.wire.limits import MIB

DISK_LIMIT, MEMORY_LIMIT = 8192 * MIB, 256 * MIB
"""``limits.store`` by default, with a state folder and without."""
NEARLY_FULL = 0.8
_SHARE_OF_DISK = 0.75


@dataclass(frozen=True)
class StoreUsage:
    """The stored models' number and bytes, against ``limits.store``.

    removed: the models that have labelled shots and were removed for room, since the daemon started.
    warning: a sentence while the store is nearly full, on what will go and how to prevent that.
    """

    models: int
    size: int
    limit: int
    removed: int
    warning: str | None


def default_limit(folder: Folder) -> int:
    """``limits.store`` where none is given. It is less on a small disk, but never depends on what is free just now."""
    if folder.is_in_memory:
        return MEMORY_LIMIT
    space = folder.space()
    return min(DISK_LIMIT, int(_SHARE_OF_DISK * space.total)) if space else DISK_LIMIT


def is_nearly_full(size: int, room: int) -> bool:
    return size >= NEARLY_FULL * room


def room_warning(size: int, limit: int, removed: int, folder: Folder) -> str | None:
    """The warning for a store that is near its limit or the end of its disk."""
    if is_nearly_full(size, limit):
        fix = "give --state" if folder.is_in_memory else "copy the state folder's models/ elsewhere"
        so_far = f" ({removed:,} so far)" if removed else ""
        return (
            f"the model store holds {format_size(size)}, {size / max(limit, 1):.0%} of its limit of "
            f"{format_size(limit)}; beyond the limit, the models longest out of service are removed{so_far}, and "
            f"their labels can no longer be reproduced; raise limits.store, or {fix}"
        )
    if size and (space := folder.space()) and is_nearly_full(size, size + space.free):
        return (
            f"the model store holds {format_size(size)}, and its disk has only {format_size(space.free)} left; on a "
            "full disk no model can change; make room there, or lower limits.store"
        )
    return None
