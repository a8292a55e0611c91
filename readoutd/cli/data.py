"""``DATA...`` and the options that say how to read it, for every command that takes shots."""

import functools
import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any

import typer

from readoutd.cli.console import say
from readoutd.errors import ConfigError, DataError
from readoutd.files import check_output_name
from readoutd.shots.advice import trying_advice
from readoutd.shots.arguments import refuse_sweep, select_channel
from readoutd.shots.layout.selection import DataPath, expand_wildcards
from readoutd.shots.missing_states import missing_states_error
from readoutd.shots.options import ReadOptions
from readoutd.shots.reader import Reader, parse_data_paths
from readoutd.shots.reading import Reading
from readoutd.shots.shots import Shots


def _option(example: str, text: str) -> Any:
    return typer.Option(metavar=example, help=text, rich_help_panel="Reading DATA", show_default=False)


@dataclass(frozen=True)
class DataOptions:
    """The files and reading options that the user gave."""

    paths: Annotated[
        list[str],
        typer.Argument(metavar="DATA", help="Files of shots; FILE:NAME picks one array.", show_default=False),
    ]
    axes: Annotated[
        str | None, _option("AXES", "What each axis is: state,shot,iq or sweep,shot or shot,iq.sample.")
    ] = None
    columns: Annotated[str | None, _option("COLUMNS", "What each column is: i0,i1,q0,q1 or i,q,state or -,i.")] = None
    prepared: Annotated[
        str | None, _option("WHERE", "Where the prepared states are: alternate, blocks, files, or a column's name.")
    ] = None
    channel: Annotated[str | None, _option("NAME", "Which qubit, in a file of several.")] = None
    sample_period: Annotated[str | None, _option("TIME", "The time step, such as 2ns.")] = None
    herald: Annotated[
        str | None, _option("NAME", "Keep the shots that this earlier readout found in |0⟩: pre, or I_pre,Q_pre.")
    ] = None
    second: Annotated[str | None, _option("NAME", "The readout straight after the main one, for QND figures.")] = None
    readout: Annotated[str | None, _option("POSITION", "The main readout on a readout axis, from 0.")] = None
    restart: Annotated[str | None, _option("ROWS", "The cycle of states starts again every so many rows.")] = None
    angle: Annotated[str | None, _option("UNIT", "The unit of the phase beside a magnitude: deg or rad.")] = None
    at: Annotated[str | None, _option("VALUE", "One point of a sweep: 0.5, or amplitude=0.5,frequency=7.1.")] = None

    @property
    def read_options(self) -> ReadOptions:
        return ReadOptions(**{field.name: getattr(self, field.name) for field in fields(ReadOptions)})

    def reading(self, *, calibration: bool = False) -> Reading:
        """Read the files, and print how. With ``calibration``, shots without prepared states are refused."""
        return self._read(calibration=calibration)

    def read_sweep(self) -> Reading:
        """Read calibration shots at the points of a sweep. Each of several files may be one point."""
        return self._read(calibration=True, file_per_point=True)

    def _read(self, *, calibration: bool, file_per_point: bool = False) -> Reading:
        data_paths, options = parse_data_paths(self.paths), self.read_options
        with Reader() as reader, trying_advice(reader, data_paths, options, states=calibration):
            reading = reader.read(data_paths, options, file_per_point=file_per_point)
            if calibration and reading.shots.prepared is None:
                raise missing_states_error(reader, data_paths, reading, options)
        _announce(reading)
        return reading

    def read(self, *, calibration: bool = False) -> Shots:
        """Read shots to be pooled, so no sweep. A multiplexed line keeps its ``channels`` without --channel."""
        shots = self.reading(calibration=calibration).shots
        refuse_sweep(shots)
        return shots

    def read_channel(self, *, calibration: bool = True) -> Shots:
        """Read one qubit's shots."""
        return select_channel(self.read(calibration=calibration), None)

    def read_all_channels(self) -> dict[str, Shots]:
        """Read each qubit's calibration shots. Those on a multiplexed line share one `Shots`, with its ``channels``."""
        return {name: reading.shots for name, reading in self.channel_readings().items()}

    def channel_readings(self, *, calibration: bool = True) -> dict[str, Reading]:
        """The readings that `read_all_channels` takes its shots from. Without ``calibration``, any shots will do."""
        data_paths, options = parse_data_paths(self.paths), self.read_options
        with Reader() as reader, trying_advice(reader, data_paths, options, states=calibration):
            readings = reader.read_channels(data_paths, options)
            for reading in dict.fromkeys(readings.values()):
                if calibration and reading.shots.prepared is None:
                    raise missing_states_error(reader, data_paths, reading, options)
                _announce(reading)
                if calibration:
                    refuse_sweep(reading.shots)
        return readings

    def protect(self, out: Path, *inputs: Path) -> None:
        """Refuse, before any work, an output that is one of these files or of ``inputs``, or that has no folder."""
        check_output_name(out)
        if out.suffix and not out.absolute().parent.is_dir():
            raise ConfigError(f"cannot write {out}, as there is no folder {out.parent}; create it first")
        paths = list(inputs)
        for given in (*self.paths, *filter(None, [self.prepared, self.herald, self.second])):
            with suppress(DataError):
                paths.append(DataPath.of(given).path)
        for path in paths:
            if out.exists() and path.exists() and out.samefile(path):
                raise ConfigError(f"writing {out} would overwrite the input {path}; choose another name")


def _announce(reading: Reading) -> None:
    say(f"read {reading.shots.source}")
    for remark in reading.remarks:
        say(f"warning: {remark}")


Command = Callable[..., None]


def takes_data(command: Command) -> Command:
    """Give a command ``DATA...`` and the reading options, in place of its parameter ``data: Data``."""
    return _with_parameters(command, list(inspect.signature(DataOptions).parameters.values()))


def takes_optional_data(command: Command) -> Command:
    """As `takes_data`, with the files as a repeatable option ``--data``. Without it, ``data.paths`` is empty."""
    paths, *options = inspect.signature(DataOptions).parameters.values()
    flag = typer.Option("--data", metavar="FILE", help="A file of shots; repeat it for several.", show_default=False)
    return _with_parameters(
        command, [paths.replace(annotation=Annotated[list[str] | None, flag], default=None), *options]
    )


def _with_parameters(command: Command, added: list[inspect.Parameter]) -> Command:
    own = inspect.signature(command, eval_str=True).parameters.values()
    parameters = [
        each.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for parameter in own
        for each in (added if parameter.name == "data" else [parameter])
    ]

    @functools.wraps(command)
    def run(**given: Any) -> None:
        given["paths"] = expand_wildcards(given["paths"] or [])
        data = DataOptions(**{field.name: given.pop(field.name) for field in fields(DataOptions)})
        command(data=data, **given)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run
