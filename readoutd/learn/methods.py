"""The table of methods. Each is imported when it is first used."""

from functools import partial
from importlib import import_module

from readoutd.errors import ConfigError
from readoutd.learn.fit import Method

AUTO = "auto"
FALLBACK = "matched-filter"

METHODS = {
    "bank": "readoutd.learn.bank.fit",
    "svm": "readoutd.learn.svm.fit",
    "matched-filter": "readoutd.learn.matched_filter",
}
"""Modules with a function ``fit``, which is a `Method`."""

PAPER_METHODS = (
    *("lda-diagonal", "lda", "qda-diagonal", "qda", "linear-svm", "rbf-svm"),
    *("multi-lda", "multi-svm", "totalboost", "rusboost"),
)

METHOD_NAMES = (AUTO, *METHODS, *PAPER_METHODS)


def method_named(name: str) -> Method:
    """Import a method and return its fit function. Raises `ConfigError` for an unknown name."""
    if name in METHODS:
        return import_module(METHODS[name]).fit
    if name in PAPER_METHODS:
        return partial(import_module("readoutd.learn.paper.serving").fit, name)
    raise ConfigError(f"there is no method {name!r}; choose from {', '.join(METHOD_NAMES)}")
