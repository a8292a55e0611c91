"""The options for reading a file, and the error that asks for more of them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from readoutd.errors import DataError
from readoutd.shots.shell import command_line

Choice = dict[str, str]
"""Values for fields of `ReadOptions`, and under ``select`` a ``NAME[INDEX]``, that would settle an ambiguity."""
WHICHEVER = "add whichever is true, such as CHOICES"
"""The ``fix`` of an `AmbiguousFile` whose choices are guesses."""


@dataclass(frozen=True)
class ReadOptions:
    """The reading options; docs/data.md explains them."""

    axes: str | None = None
    columns: str | None = None
    prepared: str | None = None
    channel: str | None = None
    sample_period: float | str | None = None
    herald: str | None = None
    second: str | None = None
    readout: str | None = None
    restart: str | None = None
    angle: str | None = None
    at: str | None = None


class AmbiguousFile(DataError):
    """The error for a file that can be read in more than one way.

    ``choices`` are options that would settle it. ``fix``, if given, is the advice to print; ``CHOICES`` in it stands
    for the first three choices, a part in braces is left out if there are none, and ``FILE:`` takes the file's name.
    ``caveat`` says what whoever takes a choice has to confirm.
    """

    def __init__(
        self, cause: str, choices: Sequence[Choice] = (), fix: str = "", path: str = "", caveat: str = ""
    ) -> None:
        self.cause, self.choices, self.fix, self.path, self.caveat = cause, list(choices), fix, path, caveat
        offered = " or ".join(format_choice(choice, path or "FILE") for choice in self.choices[:3])
        advice = re.sub(r"\{([^{}]*CHOICES[^{}]*)\}", r"\1" if offered else "", fix or "use CHOICES")
        if fix == WHICHEVER and len(self.choices) > 1:
            advice += " (the script that saved it will tell which, and `readoutd inspect` compares them)"
        if not offered and "CHOICES" in advice:
            advice = "no usual layout fits its values; if it holds single shots, say how with --axes or --columns"
        advice = advice.replace("FILE:", f"{path or 'FILE'}:").replace("CHOICES", offered)
        super().__init__(printable(f"{path}: {cause}; {advice}" if path else f"{cause}; {advice}"))

    def with_path(self, path: str) -> "AmbiguousFile":
        """The same error, with the file's name in it."""
        return AmbiguousFile(self.cause, self.choices, self.fix, path, self.caveat)

    def with_choices(self, choices: Sequence[Choice], more: str = "") -> "AmbiguousFile":
        """The same error, with other choices, and ``more`` after its advice."""
        return AmbiguousFile(self.cause, choices, (self.fix or "use CHOICES") + more, self.path, self.caveat)

    @property
    def channels(self) -> list[str]:
        """The qubits to choose from; empty if the ambiguity is about something else."""
        return [choice["channel"] for choice in self.choices if "channel" in choice]


def format_choice(choice: Choice, path: str = "FILE") -> str:
    """A choice as it is typed in a shell."""
    selected = [f"{path}:{choice['select']}"] if "select" in choice else []
    return command_line([*selected, *option_words({key: value for key, value in choice.items() if key != "select"})])


def option_words(options: Choice) -> list[str]:
    """Options as command-line arguments."""
    return [word for key, value in options.items() for word in (f"--{key.replace('_', '-')}", value)]


def printable(text: str) -> str:
    """The text on one line and without control characters, so that names from a file cannot steer the terminal."""
    return "".join(each if each.isprintable() else " " if each.isspace() else "?" for each in text)


def listing(names: Sequence[object], most: int = 12) -> str:
    """Join names for a message, showing at most ``most`` of them."""
    shown = ", ".join(str(name)[:255] for name in names[:most])  # whole, as the user is to type them
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def choose_channel(names: Sequence[str], wanted: str | None, otherwise: str = "") -> int:
    """The position in ``names`` of the wanted qubit, or of the only one.

    ``q1``, ``Q01`` and ``1`` match each other, if only one name fits. ``otherwise`` ends the error's advice.
    """
    ordered = sorted(names, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(9), name))
    if wanted is None:
        if len(names) == 1:
            return 0
        cause = f"it holds several qubits: {listing(ordered, 64)}"
        raise AmbiguousFile(
            cause, [{"channel": name} for name in ordered], f"add --channel with one of them{otherwise}"
        )
    for spelling in (str, str.casefold, _qubit_number):
        found = [position for position, name in enumerate(names) if spelling(name) == spelling(wanted)]
        if len(found) == 1:
            return found[0]
    raise DataError(f"there is no qubit {wanted!r}; give --channel one of {listing(ordered, 64)}")


def _qubit_number(name: str) -> str:
    return re.sub(r"^(?:qubit|qb|q)?[ _]?0*(?=\d+$)", "", name.casefold())
