"""Suggest the options that would make a file read as calibration shots."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from readoutd.errors import ReadoutError
from readoutd.shots.layout.evidence import looks_like_states
from readoutd.shots.layout.misreading import orders_by_fit
from readoutd.shots.layout.selection import DataPath
from readoutd.shots.options import AmbiguousFile, ReadOptions, listing
from readoutd.shots.reader import Reader
from readoutd.shots.reading import Reading

_CHANCE = 25.0
"""The variance that a wrong order of states can explain by chance, in `orders_by_fit`'s units."""
_MOST_STEPS = 4


@dataclass(frozen=True)
class SuggestedReading:
    """Paths and options that read the files, and the result. ``caveats`` say where a choice was only an example."""

    data_paths: list[DataPath]
    options: ReadOptions
    reading: Reading
    caveats: tuple[str, ...] = ()

    @property
    def arguments(self) -> list[str]:
        """The paths and options as command-line arguments."""
        flags = {f"--{key.replace('_', '-')}": value for key, value in vars(self.options).items()}
        pairs = [(flag, str(value)) for flag, value in flags.items() if value is not None]
        return [*map(str, self.data_paths), *(word for pair in pairs for word in pair)]


def missing_states_error(reader: Reader, data_paths: list[DataPath], reading: Reading) -> AmbiguousFile:
    """The error for shots that have no prepared states, with the likeliest value of ``--prepared`` first."""
    cause, label = "nothing says which state each shot was prepared in", listing(data_paths, 4)
    if len(data_paths) > 1:
        fix = "add CHOICES if the files are |0⟩, |1⟩ (and |2⟩) in this order, or else --prepared alternate or blocks"
        return AmbiguousFile(cause, [{"prepared": "files"}], fix, label)
    count = len(reading.shots) if reading.kept is None else len(reading.kept)
    columns = [
        each for each in reader.contents(data_paths[0]).variables if each.extent == (count,) and not each.auxiliary
    ]
    peeked = {column.name: column.peek() for column in columns[:32] if column.name}
    choices = [name for name, values in peeked.items() if values is not None and looks_like_states(values)]
    fits = orders_by_fit(reading.shots) if len(reading.shots) >= 12 else {}
    choices += [name for name, fit in list(fits.items())[:1] if fit > _CHANCE]
    fix = "add --prepared with alternate, blocks, a column's name, or files for one file per state, or use --columns"
    fix += " (the values suggest CHOICES)" if choices else ""
    return AmbiguousFile(cause, [{"prepared": choice} for choice in choices], fix, label)


def suggest_readings(
    reader: Reader, data_paths: list[DataPath], options: ReadOptions, steps: int = _MOST_STEPS
) -> Iterator[SuggestedReading]:
    """Yield the readings reached by trying the choices of each `AmbiguousFile`, the likeliest first.

    At most ``steps`` choices are made one after another.
    """
    caveats: tuple[str, ...] = ()
    try:
        reading = reader.read(data_paths, options)
    except AmbiguousFile as ambiguity:
        choices = ambiguity.choices
        caveats = (f"{ambiguity.cause}, so pick your own position",) if [*map(set, choices)] == [{"select"}] else ()
    except ReadoutError:
        return
    else:
        choices = (
            [] if reading.shots.prepared is not None else missing_states_error(reader, data_paths, reading).choices
        )
        if not choices:
            yield SuggestedReading(data_paths, options, reading)
    for choice in choices if steps else ():
        changes = {key: value for key, value in choice.items() if key != "select"}
        selected = [replace(each, selector=choice.get("select", each.selector)) for each in data_paths]
        for suggestion in suggest_readings(reader, selected, replace(options, **changes), steps - 1):
            yield replace(suggestion, caveats=caveats + suggestion.caveats)
