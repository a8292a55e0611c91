"""Build the light client from the whole product's source: its entry modules, and all that they import.

The wheel keeps the package under a folder of its own, which ``readoutd_client.pth`` appends to ``sys.path``. So it
shares no file with the whole product, and pip can install, upgrade or remove either without touching the other.
"""

import ast
import runpy
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from hatchling.metadata.plugin.interface import MetadataHookInterface

ENTRY_FILES = (
    "__init__.py",
    "client/control.py",
    "client/publisher.py",
    "client/subscriber.py",
    "client/session/**/*.py",
    "results/**/*.py",
    "shots/native.py",
    "stacks/**/*.py",
)
INSTALLED_PACKAGE = "readoutd_client_files/readoutd"


class VersionHook(MetadataHookInterface):
    """Gives the light client the version of the whole product."""

    def update(self, metadata: dict[str, Any]) -> None:
        metadata["version"] = runpy.run_path(str(find_package(Path(self.root)) / "version.py"))["__version__"]


class FilesHook(BuildHookInterface):
    """Adds the package's light files to a wheel or an sdist."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable":
            raise ValueError("the light client is a copy, so it cannot be editable; install it without -e")
        package = find_package(Path(self.root))
        target = INSTALLED_PACKAGE if self.target_name == "wheel" else "readoutd"
        for file in [*light_modules(package), package / "py.typed"]:
            build_data["force_include"][str(file)] = f"{target}/{file.relative_to(package).as_posix()}"
        if self.target_name == "wheel":
            build_data["force_include"]["no_commands.py"] = f"{target}/__main__.py"


def find_package(project: Path) -> Path:
    """The folder of the source: inside an sdist, and beside this project in a clone."""
    package = (project if (project / "PKG-INFO").exists() else project.parent) / "readoutd"
    if not (package / "version.py").is_file():
        raise FileNotFoundError(
            f"the light client is built from the folder readoutd beside its own, but there is no {package}; "
            "install it from a whole clone, with pip 21.3 or later"
        )
    return package


def light_modules(package: Path) -> list[Path]:
    """The entry files, and every file of the package that running them can import."""
    waiting = [file for pattern in ENTRY_FILES for file in package.glob(pattern)]
    found: set[Path] = set()
    while waiting:
        file = waiting.pop()
        if file in found or not file.is_file() or ".ipynb_checkpoints" in file.parts:
            continue
        found.add(file)
        waiting += [package / folder / "__init__.py" for folder in file.relative_to(package).parents]
        for name in imported_names(ast.parse(file.read_bytes(), str(file))):
            top, *rest = name.split(".")
            if top == "readoutd" and rest:
                waiting += [package.joinpath(*rest).with_suffix(".py"), package.joinpath(*rest, "__init__.py")]
    return sorted(found)


def imported_names(node: ast.AST) -> Iterator[str]:
    """The dotted names that this code may import as modules, in functions too, but not under ``if TYPE_CHECKING``."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom) and node.module:
        yield node.module
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    elif isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING"):
        for child in node.orelse:
            yield from imported_names(child)
    else:
        for each in ast.iter_child_nodes(node):
            yield from imported_names(each)
