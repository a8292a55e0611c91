"""How full the model store is."""

from dataclasses import dataclass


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
