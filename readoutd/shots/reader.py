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
from readoutd.shots.layout.columns import plan_columns, split_columns, take_edge, variable_named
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
    given = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if not given:
        raise DataError("no file was given; name at least one")
    addresses = [DataPath.of(path) for path in given]
    multiple_files.refuse_repeats(addresses)
    return addresses


class Reader(OpenFiles):
    """A context in which each file is parsed once, however many qubits are read from it."""

    def __init__(self) -> None:
        super().__init__()
        self._contents: dict[os.PathLike[str], Contents] = {}

    def contents(self, address: DataPath) -> Contents:
        if address.path not in self._contents:
            with _about(str(address.path)):
                self._contents[address.path] = open_file(address.path, self)
        return self._contents[address.path]

    def read(self, addresses: list[DataPath], request: ReadOptions) -> Reading:
        period = _checked(request)
        prepared = Prepared.of(request.prepared)
        addresses, channel = multiple_files.files_of_one_qubit(addresses, request.channel)
        with np.errstate(all="ignore"):  # NaN, infinity and overflow are for the user's values to have
            readings = self._read_each(addresses, request, prepared)
            reading = multiple_files.joined(readings, self.storage)
        shots = replace(reading.shots, sample_period=period or reading.shots.sample_period)
        reading = replace(reading, shots=shots, channel=reading.channel or channel)
        if shots.channels is not None and request.channel is not None:
            with _about(listing(addresses, 4)):
                name = shots.channels[choose_channel(shots.channels, request.channel)]
            reading = replace(reading, shots=shots.channel(name), channel=name, line=shots)
        return replace(reading, shots=replace(reading.shots, source=reading.summary))

    def read_channels(self, addresses: list[DataPath], request: ReadOptions) -> dict[str, Reading]:
        """Each qubit's shots, by its name. Those on a multiplexed line share their traces."""
        try:
            reading = self.read(addresses, request)
        except AmbiguousFile as doubt:
            if not doubt.channels:
                raise
            return {name: self.read(addresses, replace(request, channel=name)) for name in doubt.channels}
        if reading.shots.channels is not None:
            return dict.fromkeys(reading.shots.channels, reading)
        if (name := reading.channel or request.channel) is None:
            raise DataError(
                f"{listing(addresses)} holds one qubit, and does not name it; drop --all-channels, or give one model"
            )
        return {name: reading}

    def _read_each(self, addresses: list[DataPath], request: ReadOptions, prepared: Prepared) -> list[Reading]:
        if (pooled := self._as_one(addresses, request)) is not None:
            with _about(label := listing(addresses, 4)):
                return [self._read_one(Selection(pooled, pooled), request, label, stated=False)]
        states = None
        if prepared.pattern == "files" or not prepared:
            states = multiple_files.states_of_files(addresses, in_order=bool(prepared))
        readings = []
        for position, address in enumerate(addresses):
            contents = self.contents(address)
            with _about(str(address.path)):
                reading = self._read_one(select(contents, address.selector), request, str(address), stated=bool(states))
            remarks = [printable(f"{address}: {remark}") for remark in (*contents.remarks, *reading.remarks)]
            reading = replace(reading, remarks=remarks)
            readings.append(multiple_files.in_state(reading, states[position]) if states else reading)
        return readings

    def _as_one(self, addresses: list[DataPath], request: ReadOptions) -> list[Variable] | None:
        """Files of one array each that only together make up shots, as the arrays of one file."""
        assigned = request.columns is not None and len(split_columns(request.columns)) == len(addresses) > 1
        if not assigned and not multiple_files.are_pieces(addresses):
            return None
        variables = []
        for address, name in zip(addresses, multiple_files.telling_names(addresses), strict=True):
            contents = self.contents(address)
            with _about(str(address.path)):
                chosen = select(contents, address.selector).chosen
            if len(chosen) > 1 or (assigned and len(chosen[0].extent) > 1):
                return None
            variables.append(replace(chosen[0], group="", leaf=name or str(address), tabular=False))
        return variables

    def _read_one(self, selection: Selection, request: ReadOptions, label: str, *, stated: bool) -> Reading:
        prepared = Prepared.of(request.prepared)
        selection, states = self._named_states(selection, prepared.name)
        if request.columns is None:
            plan = recognise(selection, request, states)
        else:
            plan = plan_columns(selection, request.columns)
            plan = replace(plan, states=states) if prepared else plan
        reading = ShotAssembler(plan, selection.everything, request, self.storage, stated).reading()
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
                return take_edge(selection, name)
            try:
                address = DataPath.of(name)
            except DataError:
                raise DataError(f"{absent}, or give --prepared alternate, blocks or files") from None
        states = select(self.contents(address), address.selector).chosen
        if len(states) > 1:
            raise AmbiguousFile(
                f"{address} holds several arrays", [{"prepared": f"{address.path}:{each.name}"} for each in states]
            )
        return selection, replace(states[0], group="", leaf=name)


def _checked(request: ReadOptions) -> float | None:
    """Refuse a wrong option before any file is parsed. Returns the sample period."""
    if request.axes is not None:
        parse_axes(request.axes)
    if request.sample_period is None:
        return None
    period = parse_time(request.sample_period)
    if not 0 < period < 1:
        raise ConfigError(f"a sample period of {period:g} s is not plausible; give it with its unit, as in 2ns")
    return period


@contextmanager
def _about(name: str) -> Iterator[None]:
    """Put the file's name in each error."""
    try:
        yield
    except AmbiguousFile as doubt:
        raise doubt.about(name) from None
    except DataError as error:
        raise DataError(printable(f"{name}: {error}".replace("FILE:", f"{name}:"))) from error
    except OSError as error:
        raise DataError(f"cannot read {name}: {error.strerror or error}") from error
    except MemoryError as error:
        raise DataError(f"{name}: there is not enough memory to read it; take a part with {name}:[INDEX]") from error
