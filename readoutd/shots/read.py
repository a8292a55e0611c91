"""Read shots from the files that labs save."""

import warnings

from readoutd.shots.options import ReadOptions
from readoutd.shots.reader import Paths, Reader, parse_data_paths
from readoutd.shots.shots import Shots


def read_shots(
    path: Paths,
    *,
    axes: str | None = None,
    columns: str | None = None,
    prepared: str | None = None,
    channel: str | int | None = None,
    sample_period: float | str | None = None,
) -> Shots:
    """The shots in a NumPy, HDF5, netCDF or MATLAB file or a text table, or in a list of them.

    path: a file, or ``FILE:NAME[INDEX]`` for one array in it and a slice of that.
    axes: what each axis is, as ``"state,shot,iq"`` or ``"shot,iq.sample"``.
    columns: what each column is, as ``"i0,i1,q0,q1"``, ``"-,i,q,state"`` or ``"i=ch1,q=ch2"``.
    prepared: where the states are: ``"alternate"``, ``"blocks"``, ``"files"``, or a column's name.
    channel: which qubit, in a file of several. Without it, a multiplexed record keeps all its ``channels``.
    sample_period: seconds, or text such as ``"2ns"``.

    ``source`` of the result says how the file was read. A file that can be read in more ways than one raises
    `DataError`, which names the option to add. Dropped rows and signs of a wrong reading are warned of.
    The traces of a large file are a read-only view of it, so leave the file unchanged while they are in use.
    """
    request = ReadOptions(axes, columns, prepared, None if channel is None else str(channel), sample_period)
    with Reader() as reader:
        reading = reader.read(parse_data_paths(path), request)
    for remark in [*reading.remarks, *([reading.shots.source] if reading.kept is not None else [])]:
        warnings.warn(remark, stacklevel=2)
    return reading.shots
