"""Open the files that the user named, and read them as asked, as often as needed."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from readoutd.errors import ConfigError, DataError
from readoutd.shots import multiple_files
from readoutd.shots.formats.detect import open_file
from readoutd.shots.formats.open_files import OpenFiles
from readoutd.shots.layout.assembly import ShotAssembler
from readoutd.shots.layout.axes import parse_axes
from readoutd.shots.layout.columns import plan_columns, split_columns, take_edge_column, variable_named
from readoutd.shots.layout.misreading import order_warnings
from readoutd.shots.layout.recognition import recognise
from readoutd.shots.layout.selection import DataPath, Selection, select
from readoutd.shots.layout.states import Prepared
from readoutd.shots.options import AmbiguousFile, ReadOptions, choose_channel, listing, printable
from readoutd.shots.reading import Reading
from readoutd.shots.variable import Contents, Variable
from readoutd.units import parse_time

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


def parse_data_paths(paths: Paths) -> list[DataPath]:
    """Parse one ``FILE:NAME[INDEX]`` or several. Raises `DataError` for a missing or repeated file."""
    given = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if not given:
        raise DataError("no file was given; name at least one")
    data_paths = [DataPath.of(path) for path in given]
    multiple_files.refuse_repeats(data_paths)
    return data_paths


class Reader(OpenFiles):
    """Reads shots from files. Within its context each file is parsed once, however many qubits are read from it."""

    def __init__(self) -> None:
        super().__init__()
        self._contents: dict[os.PathLike[str], Contents] = {}

    def contents(self, data_path: DataPath) -> Contents:
        """The variables of a file, which is opened on first use."""
        if data_path.path not in self._contents:
            with _naming_file(str(data_path.path)):
                self._contents[data_path.path] = open_file(data_path.path, self)
        return self._contents[data_path.path]

    def read(self, data_paths: list[DataPath], options: ReadOptions) -> Reading:
        """Read the files as one set of shots."""
        period = _checked(options)
        prepared = Prepared.of(options.prepared)
        data_paths, channel = multiple_files.files_of_one_qubit(data_paths, options.channel)
        with np.errstate(all="ignore"):  # the user's values may be NaN or infinite, or overflow
            readings = self._read_each(data_paths, options, prepared)
            reading = multiple_files.join_readings(readings, self.storage)
        shots = replace(reading.shots, sample_period=period or reading.shots.sample_period)
        reading = replace(reading, shots=shots, channel=reading.channel or channel)
        if shots.channels is not None and options.channel is not None:
            with _naming_file(listing(data_paths, 4)):
                name = shots.channels[choose_channel(shots.channels, options.channel)]
            reading = replace(reading, shots=shots.channel(name), channel=name, line=shots)
        return replace(reading, shots=replace(reading.shots, source=reading.summary))

    def read_channels(self, data_paths: list[DataPath], options: ReadOptions) -> dict[str, Reading]:
        """Each qubit's shots, by its name. Those on a multiplexed line share their traces."""
        try:
            reading = self.read(data_paths, options)
        except AmbiguousFile as ambiguity:
            if not ambiguity.channels:
                raise
            return {name: self.read(data_paths, replace(options, channel=name)) for name in ambiguity.channels}
        if reading.shots.channels is not None:
            return dict.fromkeys(reading.shots.channels, reading)
        if (name := reading.channel or options.channel) is None:
            raise DataError(
                f"{listing(data_paths)} holds one qubit, and does not name it; drop --all-channels, or give one model"
            )
        return {name: reading}

    def _read_each(self, data_paths: list[DataPath], options: ReadOptions, prepared: Prepared) -> list[Reading]:
        if (pooled := self._as_one_file(data_paths, options)) is not None:
            with _naming_file(label := listing(data_paths, 4)):
                return [self._read_one(Selection(pooled, pooled), options, label, state_from_file=False)]
        states = None
        if prepared.pattern == "files" or not prepared:
            states = multiple_files.states_of_files(data_paths, in_order=bool(prepared))
        readings = []
        for position, data_path in enumerate(data_paths):
            contents = self.contents(data_path)
            with _naming_file(str(data_path.path)):
                reading = self._read_one(
                    select(contents, data_path.selector), options, str(data_path), state_from_file=bool(states)
                )
            remarks = [printable(f"{data_path}: {remark}") for remark in (*contents.remarks, *reading.remarks)]
            reading = replace(reading, remarks=remarks)
            readings.append(multiple_files.with_state(reading, states[position]) if states else reading)
        return readings

    def _as_one_file(self, data_paths: list[DataPath], options: ReadOptions) -> list[Variable] | None:
        """The files' arrays as the variables of one file, if each holds one and only together they make up shots."""
        assigned = options.columns is not None and len(split_columns(options.columns)) == len(data_paths) > 1
        if not assigned and not multiple_files.hold_parts_of_shots(data_paths):
            return None
        variables = []
        for data_path, name in zip(data_paths, multiple_files.distinctive_names(data_paths), strict=True):
            contents = self.contents(data_path)
            with _naming_file(str(data_path.path)):
                chosen = select(contents, data_path.selector).chosen
            if len(chosen) > 1 or (assigned and len(chosen[0].extent) > 1):
                return None
            variables.append(replace(chosen[0], group="", leaf=name or str(data_path), tabular=False))
        return variables

    def _read_one(self, selection: Selection, options: ReadOptions, label: str, *, state_from_file: bool) -> Reading:
        prepared = Prepared.of(options.prepared)
        selection, states = self._named_states(selection, prepared.name)
        if options.columns is None:
            plan = recognise(selection, options, states)
        else:
            plan = plan_columns(selection, options.columns)
            plan = replace(plan, states=states) if prepared else plan
        reading = ShotAssembler(plan, selection.everything, options, self.storage, state_from_file).reading()
        remarks = reading.remarks
        if prepared.pattern in ("alternate", "blocks") and reading.kept is None:
            remarks = [*remarks, *order_warnings(reading.shots, prepared.pattern, prepared.states)]
        return replace(reading, how=f"{label} ({reading.how})", remarks=remarks)

    def _named_states(self, selection: Selection, name: str) -> tuple[Selection, Variable | None]:
        """The array that ``--prepared`` names: in this file, at a table's edge, or in a file of its own."""
        if not name:
            return selection, None
        try:
            return selection, variable_named(name, selection.everything)
        except DataError as absent:
            if name in ("first", "last"):
                return take_edge_column(selection, name)
            try:
                data_path = DataPath.of(name)
            except DataError:
                raise DataError(f"{absent}, or give --prepared alternate, blocks or files") from None
        states = select(self.contents(data_path), data_path.selector).chosen
        if len(states) > 1:
            raise AmbiguousFile(
                f"{data_path} holds several arrays", [{"prepared": f"{data_path.path}:{each.name}"} for each in states]
            )
        return selection, replace(states[0], group="", leaf=name)


def _checked(options: ReadOptions) -> float | None:
    """Refuse a wrong option before any file is parsed. Returns the sample period."""
    if options.axes is not None:
        parse_axes(options.axes)
    if options.sample_period is None:
        return None
    period = parse_time(options.sample_period)
    if not 0 < period < 1:
        raise ConfigError(f"a sample period of {period:g} s is not plausible; give it with its unit, as in 2ns")
    return period


@contextmanager
def _naming_file(name: str) -> Iterator[None]:
    """Put the file's name in each error."""
    try:
        yield
    except AmbiguousFile as ambiguity:
        raise ambiguity.with_path(name) from None
    except DataError as error:
        raise DataError(printable(f"{name}: {error}".replace("FILE:", f"{name}:"))) from error
    except OSError as error:
        raise DataError(f"cannot read {name}: {error.strerror or error}") from error
    except MemoryError as error:
        raise DataError(f"{name}: there is not enough memory to read it; take a part with {name}:[INDEX]") from error
