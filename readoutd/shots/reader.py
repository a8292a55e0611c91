"""Open the files that the user named, and read them as asked, as often as needed."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from readoutd.errors import ConfigError, DataError
from readoutd.shots import multiple_files
from readoutd.shots.file_points import as_points
from readoutd.shots.filtering import apply_heralds, at_point
from readoutd.shots.formats.detect import open_file
from readoutd.shots.formats.open_files import OpenFiles
from readoutd.shots.layout.assembly import ShotAssembler
from readoutd.shots.layout.axes import parse_axes
from readoutd.shots.layout.columns import (
    only_settings,
    plan_columns,
    settings_named,
    split_columns,
    take_edge_column,
    variable_named,
)
from readoutd.shots.layout.cycles import in_whole_cycles
from readoutd.shots.layout.inference import NATIVE
from readoutd.shots.layout.metadata import roles_of
from readoutd.shots.layout.plan import Plan
from readoutd.shots.layout.readouts import OTHERS, NamedReadout, find_readout, is_position, match_readout
from readoutd.shots.layout.recognition import recognise
from readoutd.shots.layout.selection import DataPath, Selection, expand_wildcards, select
from readoutd.shots.layout.states import Prepared
from readoutd.shots.layout.sweeps import mark_setpoints
from readoutd.shots.native import RESERVED, reserved_fields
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
    data_paths = [DataPath.of(path) for path in expand_wildcards(given)]
    multiple_files.refuse_repeats(data_paths)
    return data_paths


class Reader(OpenFiles):
    """Reads shots from files. Within its context each file is parsed once, however many qubits are read from it."""

    def contents(self, data_path: DataPath) -> Contents:
        """The variables of a file, which is opened on first use."""
        with _naming_file(str(data_path.path)):
            contents = open_file(data_path.path, self, data_path.selector)
        return replace(contents, variables=mark_setpoints(contents.variables))

    def read(self, data_paths: list[DataPath], options: ReadOptions, *, file_per_point: bool = False) -> Reading:
        """Read the files as one set of shots. With ``file_per_point``, each is a point of a sweep."""
        (reading,) = apply_heralds([self._before_herald(data_paths, options, file_per_point)])
        return _finished(reading, data_paths, options.channel)

    def read_channels(self, data_paths: list[DataPath], options: ReadOptions) -> dict[str, Reading]:
        """Each qubit's shots, by its name. Those on a multiplexed line share their traces."""
        try:
            reading = self.read(data_paths, options)
        except AmbiguousFile as ambiguity:
            if not (names := ambiguity.channels):
                raise
            readings = apply_heralds([self._before_herald(data_paths, replace(options, channel=n)) for n in names])
            return {name: _finished(each, data_paths, name) for name, each in zip(names, readings, strict=True)}
        if reading.shots.channels is not None:
            return dict.fromkeys(reading.shots.channels, reading)
        if (name := reading.channel or options.channel) is None:
            raise DataError(
                f"{listing(data_paths)} holds one qubit, and does not name it; drop --all-channels, or give one model"
            )
        return {name: reading}

    def _before_herald(self, data_paths: list[DataPath], options: ReadOptions, file_per_point: bool = False) -> Reading:
        period = _checked(options)
        prepared = Prepared.of(options.prepared)
        data_paths, channel = multiple_files.files_of_one_qubit(data_paths, options.channel)
        with np.errstate(all="ignore"):  # the user's values may be NaN or infinite, or overflow
            readings = self._read_each(data_paths, options, prepared)
            if (file_per_point or options.at is not None) and len(readings) > 1:
                readings = as_points(readings, multiple_files.distinctive_names(data_paths))
            reading = multiple_files.join_readings(readings, self.storage)
        shots = replace(reading.shots, sample_period=period or reading.shots.sample_period)
        reading = replace(reading, shots=shots, channel=reading.channel or channel)
        return reading if options.at is None else at_point(reading, options.at)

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
        assigned = assigned and not only_settings(options.columns or "")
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
        native = reserved_fields(selection.everything)
        selection = selection.without([each for each in selection.everything if each.leaf.startswith(RESERVED)])
        selection = in_whole_cycles(selection, options)
        plan = self._plan(selection, options)
        reading = ShotAssembler(plan, selection.everything, options, self.storage, state_from_file).reading()
        if native and plan.first.leaf == NATIVE and reading.kept is None:
            native["sweep"] = native.get("sweep", {}) | (reading.shots.sweep or {})
            native |= {} if options.second is None else {"second": reading.shots.second}
            reading = replace(reading, shots=replace(reading.shots, **native))
        return replace(reading, how=f"{label} ({reading.how})")

    def _plan(self, selection: Selection, options: ReadOptions) -> Plan:
        prepared = Prepared.of(options.prepared)
        by_position = options.columns is not None and "=" not in options.columns and "state" in options.columns.lower()
        unnamed = by_position and bool(prepared.values) and bool(re.fullmatch(r"state|(column|row)\d+", prepared.name))
        selection, states = self._named_states(selection, "" if unnamed else prepared.name)
        if options.columns is None or only_settings(options.columns):
            swept, skipped = settings_named(selection, options.columns) if options.columns else ((), ())
            named = self._named_readouts(selection.everything, options)
            rest = selection.without([*swept, *skipped, *(each for one in named for each in one.variables)])
            if named and not any(each.numeric and each.size > 3 and not roles_of([each]) for each in rest.chosen):
                raise DataError(f"--{named[0].option} {named[0].name} leaves no main readout; name the other one")
            plan = replace(recognise(rest, options, states), swept=swept, skipped=skipped)
        else:
            plan, marked = plan_columns(selection, options)
            plan = replace(plan, states=states) if prepared and not unnamed else plan
            named = self._named_readouts(marked or selection.everything, options)
        return replace(plan, others={each.option: match_readout(each, plan) for each in named})

    def _named_readouts(self, variables: list[Variable], options: ReadOptions) -> list[NamedReadout]:
        """The arrays that ``--herald`` and ``--second`` name, in this file or in one of their own."""
        found = []
        for option in OTHERS:
            name = getattr(options, option)
            if name is None or (is_position(name) and "readout" in (options.axes or "").lower()):
                continue
            named = find_readout(option, name, variables)
            if named is None and not is_position(name):
                with suppress(DataError):
                    data_path = DataPath.of(name)
                    chosen = select(self.contents(data_path), data_path.selector).chosen
                    named = NamedReadout(option, name, [replace(each, group=data_path.path.name) for each in chosen])
            found += [named] if named else []
        return found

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


def _finished(reading: Reading, data_paths: list[DataPath], channel: str | None) -> Reading:
    """The reading with its summary as the shots' source, and on a multiplexed line, of the wanted qubit."""
    shots = reading.shots
    if shots.channels is not None and channel is not None:
        with _naming_file(listing(data_paths, 4)):
            name = shots.channels[choose_channel(shots.channels, channel)]
        reading = replace(reading, shots=shots.channel(name), channel=name, line=shots)
    return replace(reading, shots=replace(reading.shots, source=reading.summary))


def _checked(options: ReadOptions) -> float | None:
    """Refuse a wrong option before any file is parsed. Returns the sample period."""
    if options.axes is not None:
        parse_axes(options.axes)
    if options.restart is not None and not re.fullmatch(r"[1-9]\d{0,11}", options.restart):
        raise ConfigError(f"--restart is {options.restart!r}, but must be the number of rows in a buffer, as in 4094")
    if options.angle is not None and options.angle.lower() not in ("deg", "degrees", "rad", "radians"):
        raise ConfigError(f"--angle is {options.angle!r}, but must be deg or rad")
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
