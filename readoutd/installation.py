"""Tell the light client from the whole product, and say what to install for a part that it lacks."""

from importlib.util import find_spec


def has_module(name: str) -> bool:
    """Whether this installation has a module of the package, such as ``learn.train``. The module is not run."""
    try:
        return find_spec(f"readoutd.{name}") is not None
    except ModuleNotFoundError:  # not even its folder is here
        return False


def is_light_client() -> bool:
    """Whether ``import readoutd`` found the distribution ``readoutd-client``."""
    return not has_module("cli")


def needs_whole_product(what: str) -> str:
    """The message for something that the light client lacks."""
    return (
        f"{what} needs the whole of readoutd, but only its light client, readoutd-client, is installed; "
        "on Python 3.11 or later, run `pip install .` at the top of a clone, or pip install the repository's git URL "
        "without #subdirectory"
    )
