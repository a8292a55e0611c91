"""Print as JSON what programs may rely on: public names with their arguments, results' attributes, and flags."""

import inspect
import json
from collections.abc import Iterator
from typing import Any

import typer

import readoutd
from readoutd.cli.main import build_app


def arguments(name: str, function: Any) -> Iterator[str]:
    """A line for each way in which a call may give an argument or leave it out."""
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        yield f"{name} takes {each.name}"
        if each.kind is each.POSITIONAL_OR_KEYWORD:
            yield f"{name} takes {each.name} in place {place}"
        if each.default is not each.empty:
            yield f"{name} has {each.name} = {getattr(each.default, '__name__', each.default)!r}"
        elif each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            yield f"{name} requires {each.name}"


def members(name: str, value: Any) -> Iterator[str]:
    kind = value if inspect.isclass(value) else type(value)
    for member in dir(value):
        if not member.startswith("_"):
            yield f"{name}.{member}"
            method = getattr(kind, member, None)
            if inspect.isfunction(method) and method.__module__.startswith("readoutd"):
                yield from arguments(f"{name}.{member}", method)


def python_interface() -> Iterator[str]:
    for name in readoutd.__all__:
        value = getattr(readoutd, name)
        yield name
        if inspect.isclass(value) and issubclass(value, BaseException):
            yield from (f"{name} is a {base.__name__}" for base in value.__mro__)
            continue
        yield from arguments(name, value)
        if inspect.isclass(value):
            yield from members(name, value)
    shots = readoutd.simulate("integrated", 400)
    model, comparison, diagnosis = (
        readoutd.train(shots, "bank"),
        readoutd.compare(shots, "lda"),
        readoutd.diagnose(shots),
    )
    results = {"simulate()": shots, "train()": model, "train().info": model.info, "classify()": model.classify(shots)}
    for name, result in (results | {"compare()": comparison, "diagnose()": diagnosis}).items():
        yield from members(name, result)


def command_line(name: str, command: Any) -> Iterator[str]:
    yield name
    positional = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        spellings = [f"argument {positional.index(each)}"] if each in positional else each.opts + each.secondary_opts
        yield from (f"{name} takes {spelling}" for spelling in spellings)
        if each.required:
            yield f"{name} requires {spellings[0]}"
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from command_line(f"{name} {word}", subcommand)


print(json.dumps([*python_interface(), *command_line("readoutd", typer.main.get_command(build_app()))]))
