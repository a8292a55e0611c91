"""Read the daemon's TOML file, lay the flags over it, and say in one sentence where either is wrong."""

import difflib
import os
import re
import reprlib
import tomllib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from readoutd.daemon.settings.config import ChannelConfig, ChannelSettings, Config, merged
from readoutd.errors import ConfigError
from readoutd.files import read_settings_text

Place = tuple[str, ...]
"""The tables around a key, and the key."""

_IN_TOML_WORDS = {
    "model_type": "must be a table",
    "dict_type": "must be a table",
    "tuple_type": "must be a list",
    "string_type": "must be text in quotes",
    "int_type": "must be a whole number, without quotes",
    "float_type": "must be a number, without quotes",
    "bool_type": "must be true or false, without quotes",
    "too_short": "must not be empty",
}


def load_config(
    path: str | os.PathLike[str] | None = None, *, models: Mapping[str, str | Path] | None = None, **flags: Any
) -> Config:
    """The settings in the file, if there is one, and over them the flags, which are named like top-level keys.

    A flag that is None, or an empty list, was not given. One that was given also overrides the channels' own tables.
    models: ``--model``, by channel.
    """
    settings: dict[str, Any] = {}
    if path is not None:
        settings = _read(path).model_dump(exclude_unset=True)
    given = {key: value for key, value in flags.items() if value is not None and value not in ([], ())}
    everywhere = {key: value for key, value in given.items() if key in ChannelSettings.model_fields}
    channels = dict.fromkeys(settings.get("channels", ()), everywhere)
    channels |= {name: everywhere | {"model": file} for name, file in (models or {}).items()}
    return _validated(merged(settings, given | {"channels": channels}), Path(), _flag_at)


def _read(path: str | os.PathLike[str]) -> Config:
    text = read_settings_text(path)
    try:
        settings = tomllib.loads(text)
    except RecursionError as error:
        raise ConfigError(f"{path} is nested too deeply to be a configuration file") from error
    except ValueError as error:
        raise ConfigError(f"{path} is not valid TOML: {error}{_toml_advice(text, str(error))}") from error

    def where(place: Place) -> str:
        line = _line_of(text, place)
        return f"{path}{f', line {line}' if line else ''}{': ' if place else ''}{'.'.join(place)}"

    return _validated(settings, Path(path).absolute().parent, where)


def _validated(settings: dict[str, Any], folder: Path, where: Callable[[Place], str]) -> Config:
    try:
        return Config.model_validate(settings, context={"folder": folder})
    except ValidationError as failure:
        # A wrong top-level value comes back once more from each channel that inherits it, so the shallowest is named.
        error = min(failure.errors(), key=lambda each: (each["loc"][:1] == ("channels",), each["loc"] != ("version",)))
        place = tuple(part for part in error["loc"] if isinstance(part, str) and part != "[key]")
        raise ConfigError(where(place) + _complaint(error, place)) from None


def _complaint(error: ErrorDetails, place: Place) -> str:
    if error["type"] == "extra_forbidden":
        return f" is not a setting; {_nearest(place)}"
    if error["type"] == "value_error":
        return f": {error['ctx']['error']}"
    if place == ("version",) and type(error["input"]) is int:
        return f" is {reprlib.repr(error['input'])}, but this readoutd reads version 1; update readoutd"
    demand = _IN_TOML_WORDS.get(error["type"]) or error["msg"].replace("Input should", "must")
    return f" is {reprlib.repr(error['input'])}, but {demand}"


def _nearest(place: Place) -> str:
    """The table in which this key would be valid, or else the most similar key of its own table."""
    table, spelt = place[:-1], place[-1].lower().replace("-", "_")
    places = list(all_places(table[1] if table[:1] == ("channels",) else "NAME"))
    siblings = [each[-1] for each in places if each[:-1] == table]
    homes = [each[:-1] for each in places if each[-1] == spelt]
    if homes and spelt not in siblings:
        home = min(homes, key=lambda each: (each[: len(table)] != table, len(each)))
        return f"it belongs under [{'.'.join(home)}]" if home else "it belongs at the top, above every [table]"
    if close := difflib.get_close_matches(spelt, siblings, 1, 0.5):
        return f"did you mean {close[0]}?"
    (nearest,) = difflib.get_close_matches(spelt, siblings, 1, 0)
    return f"the nearest is {nearest}, and the others here are {', '.join(sorted(set(siblings) - {nearest}))}"


def all_places(channel: str = "NAME") -> Iterator[Place]:
    """Every valid key, with those of one channel."""
    yield from _places(Config, ())
    yield from _places(ChannelConfig, ("channels", channel))


def _places(table: type[BaseModel], above: Place) -> Iterator[Place]:
    for key, field in table.model_fields.items():
        yield *above, key
        if isinstance(field.default, BaseModel):
            yield from _places(type(field.default), (*above, key))


def _line_of(text: str, place: Place) -> int | None:
    """The line that sets this key. tomllib keeps no positions, so the text is read up to each line that names it."""
    lines = text.split("\n")
    naming = [number for number, line in enumerate(lines, 1) if place and place[-1] in line]
    for number in naming[:300] if len(text) < 2**16 else ():
        for end in range(number, min(number + 20, len(lines)) + 1):  # a value may go on for some lines
            try:
                found: Any = tomllib.loads("\n".join(lines[:end]))
            except ValueError:
                continue
            for part in place:
                found = found.get(part) if isinstance(found, dict) else None
            if found is not None:
                return number
            break
    return None


def _toml_advice(text: str, message: str) -> str:
    """The fix for the usual slips, judged from the line that tomllib names."""
    number = re.search(r"at line (\d+)", message)
    line = text.rstrip("\n").split("\n")[-1] if number is None else text.split("\n")[int(number[1]) - 1]
    if re.search("[“”‘’]", line):
        return '; write plain quotes, as in budget = "1ms"'
    if re.search(r"[^\S \t]", line):
        return "; that line has a no-break space or another invisible character, so type it again"
    if "\\" in line:
        return "; put a path with backslashes in single quotes"
    if re.search(r"=\s*[^\s\"'\[{][^#]*[A-Za-z]", line) and "overwrite" not in message:
        return '; text and values with a unit need quotes, as in budget = "1ms", and true and false are in lower case'
    return ""


def _flag_at(place: Place) -> str:
    if place[:1] == ("channels",):
        return "--model"
    return "--" + place[0].replace("_", "-") if place else "the options"
