"""Read the daemon's TOML file, lay the flags over it, and say in one sentence where either is wrong."""

import difflib
import os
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
from readoutd.toml_advice import toml_advice

KeyPath = tuple[str, ...]
"""The names of the tables around a key, and then the key."""

_EXAMPLE = 'budget = "1ms"'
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
    """Load the configuration from the file, if there is one, and override it with flags named like top-level keys.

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
        raise ConfigError(f"{path} is not valid TOML: {error}{toml_advice(text, str(error), _EXAMPLE)}") from error

    def where(key_path: KeyPath) -> str:
        line = _line_of(text, key_path)
        return f"{path}{f', line {line}' if line else ''}{': ' if key_path else ''}{'.'.join(key_path)}"

    return _validated(settings, Path(path).absolute().parent, where)


def _validated(settings: dict[str, Any], folder: Path, where: Callable[[KeyPath], str]) -> Config:
    try:
        return Config.model_validate(settings, context={"folder": folder})
    except ValidationError as failure:
        # A wrong top-level value comes back once more from each channel that inherits it, so the shallowest is named.
        error = min(failure.errors(), key=lambda each: (each["loc"][:1] == ("channels",), each["loc"] != ("version",)))
        key_path = tuple(part for part in error["loc"] if isinstance(part, str) and part != "[key]")
        raise ConfigError(where(key_path) + _describe_error(error, key_path)) from None


def _describe_error(error: ErrorDetails, key_path: KeyPath) -> str:
    if error["type"] == "extra_forbidden":
        return f" is not a setting; {_suggest_key(key_path)}"
    if error["type"] == "value_error":
        return f": {error['ctx']['error']}"
    if key_path == ("version",) and type(error["input"]) is int:
        return f" is {reprlib.repr(error['input'])}, but this readoutd reads version 1; update readoutd"
    demand = _IN_TOML_WORDS.get(error["type"]) or error["msg"].replace("Input should", "must")
    return f" is {reprlib.repr(error['input'])}, but {demand}"


def _suggest_key(key_path: KeyPath) -> str:
    """Advice for an unknown key: the table where it would be valid, or else the most similar key of its own table."""
    table, spelt = key_path[:-1], key_path[-1].lower().replace("-", "_")
    key_paths = list(all_key_paths(table[1] if table[:1] == ("channels",) else "NAME"))
    siblings = [each[-1] for each in key_paths if each[:-1] == table]
    homes = [each[:-1] for each in key_paths if each[-1] == spelt]
    if homes and spelt not in siblings:
        home = min(homes, key=lambda each: (each[: len(table)] != table, len(each)))
        return f"it belongs under [{'.'.join(home)}]" if home else "it belongs at the top, above every [table]"
    if close := difflib.get_close_matches(spelt, siblings, 1, 0.5):
        return f"did you mean {close[0]}?"
    (nearest,) = difflib.get_close_matches(spelt, siblings, 1, 0)
    return f"the nearest is {nearest}, and the others here are {', '.join(sorted(set(siblings) - {nearest}))}"


def all_key_paths(channel: str = "NAME") -> Iterator[KeyPath]:
    """The path of every valid key, including those in the table of one channel with this name."""
    yield from _key_paths(Config, ())
    yield from _key_paths(ChannelConfig, ("channels", channel))


def _key_paths(table: type[BaseModel], above: KeyPath) -> Iterator[KeyPath]:
    for key, field in table.model_fields.items():
        yield *above, key
        if isinstance(field.default, BaseModel):
            yield from _key_paths(type(field.default), (*above, key))


def _line_of(text: str, key_path: KeyPath) -> int | None:
    """The line that sets this key. tomllib keeps no positions, so the text is read up to each line that names it."""
    lines = text.split("\n")
    naming = [number for number, line in enumerate(lines, 1) if key_path and key_path[-1] in line]
    for number in naming[:300] if len(text) < 2**16 else ():
        for end in range(number, min(number + 20, len(lines)) + 1):  # a value may go on for some lines
            try:
                found: Any = tomllib.loads("\n".join(lines[:end]))
            except ValueError:
                continue
            for part in key_path:
                found = found.get(part) if isinstance(found, dict) else None
            if found is not None:
                return number
            break
    return None


def _flag_at(key_path: KeyPath) -> str:
    if key_path[:1] == ("channels",):
        return "--model"
    return "--" + key_path[0].replace("_", "-") if key_path else "the options"
