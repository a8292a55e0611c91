"""Adapters for labs' control software. Each one's ``read`` turns that stack's result into a `StackShots`.

They load on first use, and need only NumPy. ``docs/stacks.md`` has a recipe for each.
"""

from importlib import import_module
from types import ModuleType

from readoutd.stacks.joining import by_state, join_labels, join_shots
from readoutd.stacks.stack_shots import StackShots

__all__ = ["StackShots", "by_state", "join_labels", "join_shots"]

ADAPTERS = ("laboneq", "qblox", "qcodes", "qibolab", "qick", "qiskit", "qm")


def __getattr__(name: str) -> ModuleType:
    if name not in ADAPTERS:
        raise AttributeError(f"there is no adapter {name!r}; choose from {', '.join(ADAPTERS)}")
    return import_module(f"{__name__}.{name}")


def __dir__() -> list[str]:
    return [*__all__, *ADAPTERS]
