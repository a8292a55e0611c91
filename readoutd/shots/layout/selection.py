"""Select one array, table or group of a file, and a slice of it, with ``FILE:NAME[INDEX]``."""

import ntpath
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from readoutd.errors import DataError
from readoutd.files import on_windows
from readoutd.shots.names import parse_name, role_of
from readoutd.shots.options import listing, printable
from readoutd.shots.shell import matching_files
from readoutd.shots.variable import Axis, Contents, Variable

Index = tuple[int | slice, ...]

_INDEXED = re.compile(r"(.*)\[([^\[\]]*)\]", re.S)
_SLICE = re.compile(r"([-+]?\d{1,18})?(?::([-+]?\d{1,18})?(?::([-+]?\d{1,18})?)?)?")


@dataclass(frozen=True)
class DataPath:
    """A file, and the ``NAME[INDEX]`` that follows it, if any."""

    path: Path
    selector: str = ""

    @classmethod
    def of(cls, given: str | os.PathLike[str]) -> "DataPath":
        """Split ``FILE:NAME[INDEX]`` into the file and the selector.

        Names of files and arrays may have colons and brackets too, so the longest prefix that exists is the file.
        """
        text = os.fspath(given)
        if "\0" in text:
            raise DataError(f"{text!r} is no file name")
        for path, rest in _splits(text):
            if os.path.exists(path):
                return cls(Path(path), rest.removeprefix(":"))
        raise DataError(f"there is no file {text}; check its name and folder")

    def __str__(self) -> str:
        return f"{self.path}:{self.selector}" if self.selector else str(self.path)


def expand_wildcards(given: Iterable[str | os.PathLike[str]]) -> list[str]:
    """Replace each ``run*.h5:NAME`` that names no file by those that it matches, as a Windows shell does not."""
    texts = []
    for text in (os.fspath(each) for each in given):
        splits = [] if "\0" in text else list(_splits(text))
        matches = ([file + rest for file in matching_files(pattern)] for pattern, rest in splits)
        texts += [text] if any(os.path.exists(path) for path, _ in splits) else next(filter(None, matches), [text])
    return texts


def _splits(text: str) -> Iterator[tuple[str, str]]:
    """Each way to split ``FILE:NAME[INDEX]`` into a file and the rest, from the longest file to the shortest.

    On Windows the colon of a drive belongs to the file, and no other can.
    """
    start = len(ntpath.splitdrive(text)[0]) if on_windows() else 0
    end = f"{text}:".index(":", start) if on_windows() else len(text)
    for cut in (end, *reversed([match.start() for match in re.compile(r"[:\[]").finditer(text, start, end)])):
        yield os.path.expanduser(text[:cut]), text[cut:]


@dataclass(frozen=True)
class Selection:
    """The variables that may hold the samples, and all of the file's, among which the states are looked for."""

    chosen: list[Variable]
    everything: list[Variable]

    def without(self, variables: list[Variable]) -> "Selection":
        """The selection with these variables left out."""
        gone = set(variables)
        return Selection(*([each for each in some if each not in gone] for some in (self.chosen, self.everything)))


def select(contents: Contents, selector: str) -> Selection:
    """Apply ``NAME[INDEX]`` to a file's variables. An empty name selects all that are not auxiliary."""
    name, index_text = selector.strip("/"), None
    if not _named(contents, name) and (match := _INDEXED.fullmatch(name)):
        name, index_text = match[1].strip("/"), match[2]
    chosen = _named(contents, name)
    if not chosen:
        raise DataError(_absent(contents, name))
    if index_text is None:
        return Selection(chosen, contents.variables)
    index = _parse_index(index_text, max(len(variable.shape) for variable in chosen))
    if len(index) == 2 and all(variable.tabular and len(variable.shape) == 1 for variable in chosen):
        chosen, index = _some_columns(chosen, index[1]), index[:1]
    deepest = max(chosen, key=lambda variable: (len(variable.shape), variable.size))
    _check(index, deepest)
    inside = set(chosen)
    cut = {
        variable: _sliced(variable, index[: _shared_axes(variable, deepest, variable in inside)])
        for variable in contents.variables
    }
    return Selection([cut[variable] for variable in chosen], list(cut.values()))


def _named(contents: Contents, name: str) -> list[Variable]:
    if not name:
        return [variable for variable in contents.variables if not variable.auxiliary]
    if exact := [variable for variable in contents.variables if variable.name == name]:
        return exact
    inside = [variable for variable in contents.variables if variable.name.startswith(f"{name}/")]
    if inside:
        return [variable for variable in inside if not variable.auxiliary] or inside
    # As messages show it: with the spaces or slashes at its ends gone, by its last part, or by its title.
    for spelling in (lambda each: each.name.strip("/"), lambda each: each.leaf, lambda each: each.title):
        if (
            len(alike := [each for each in contents.variables if printable(spelling(each)).strip() == name.strip()])
            == 1
        ):
            return alike
    return []


def _absent(contents: Contents, name: str) -> str:
    if name in contents.skipped:
        return f"{name} is {contents.skipped[name]}"
    if name:
        names = _selectable(contents.variables)
        return f"there is no array {name!r}; give the file alone" + (
            f", or name one of {listing(names)}" if names else ""
        )
    passed = listing([f"{each} is {reason}" for each, reason in contents.skipped.items()], 3)
    return f"it holds no arrays of numbers{f' ({passed})' if passed else ''}; save the shots as plain arrays"


def _selectable(variables: list[Variable]) -> list[str]:
    """The arrays and groups that may be shots by themselves, as a column of states or an I without its Q is not."""
    arrays = [each for each in variables if each.numeric and each.size > 3 and not each.auxiliary and each.name]
    arrays = [each for each in arrays if len(each.extent) > 1 or each.dtype.kind == "c" or not role_of(each.leaf)]
    whole = [
        each.dtype.kind == "c" or (parse_name(each.leaf).quadrature is None and not each.tabular) for each in arrays
    ]
    return list(
        filter(
            None, dict.fromkeys(each.name if alone else each.group for each, alone in zip(arrays, whole, strict=True))
        )
    )


def _parse_index(text: str, axes: int) -> Index:
    items = text.replace(" ", "").removesuffix(",").split(",")
    if items.count("...") == 1:
        at = items.index("...")
        items[at : at + 1] = [":"] * (axes - len(items) + 1)
    index: list[int | slice] = []
    for item in items:
        match = _SLICE.fullmatch(item)
        if not item or not match or (match[3] and not int(match[3])):
            raise DataError(f"[{text}] is no index; write numbers and slices as NumPy does, such as [:,11] or [:5000]")
        index.append(slice(*(part and int(part) for part in match.groups())) if ":" in item else int(item))
    return tuple(index)


def _check(index: Index, variable: Variable) -> None:
    outside = any(
        isinstance(at, int) and not -length <= at < length for at, length in zip(index, variable.shape, strict=False)
    )
    if outside or len(index) > len(variable.shape):
        raise DataError(f"the index does not fit {variable.shown}, of shape {list(variable.shape)}; count from 0")


def _some_columns(columns: list[Variable], which: int | slice) -> list[Variable]:
    some = columns[which] if isinstance(which, slice) else columns[which:][:1] if which >= -len(columns) else []
    if not some:
        raise DataError(f"the index takes none of the table's {len(columns)} columns; count from 0")
    return some


def _shared_axes(variable: Variable, deepest: Variable, chosen: bool) -> int:
    """How many of the index's items apply, so that the states and phases beside an array are sliced with it."""
    if chosen and len(variable.shape) == len(deepest.shape):
        return len(variable.shape)
    same = [own == other for own, other in zip(variable.shape, deepest.shape, strict=False)]
    return 0 if variable.leaf in ("adc_range", "channels") else [*same, False].index(False)


def _sliced(variable: Variable, index: Index) -> Variable:
    if not index or any(isinstance(at, int) and not -n <= at < n for at, n in zip(index, variable.shape, strict=False)):
        return variable
    index += (slice(None),) * (len(variable.shape) - len(index))
    kept = [(axis, at) for axis, at in enumerate(index) if isinstance(at, slice)]
    shape = tuple(len(range(variable.shape[axis])[at]) for axis, at in kept)
    axes = tuple(_sliced_axis(variable.axes[axis], at) for axis, at in kept if variable.axes)
    return replace(variable.derived(lambda values: np.asarray(values[index]), shape), axes=axes)


def _sliced_axis(axis: Axis, at: slice) -> Axis:
    labels = axis.labels
    return axis if labels is None else replace(axis, labels=lambda: labels()[at])
