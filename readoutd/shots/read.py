"""Read shots from the files that labs save."""

import warnings

from readoutd.errors import ReadoutWarning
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
    """Read shots from a NumPy, HDF5, netCDF or MATLAB file or a text table, or from a list of them.

    Dropped rows and signs of a wrong reading get a `ReadoutWarning`. The traces of a large file are a read-only view
    of it, so leave the file unchanged while they are in use.

    Args:
        path: A file, or ``FILE:NAME[INDEX]`` for one array in it and a slice of that; or a list of such.
        axes: What each axis is, as ``"state,shot,iq"`` or ``"shot,iq.sample"``.
        columns: What each column is, as ``"i0,i1,q0,q1"``, ``"-,i,q,state"`` or ``"i=ch1,q=ch2"``.
        prepared: Where the states are: ``"alternate"``, ``"blocks"``, ``"files"``, or a column's name.
        channel: Which qubit, in a file of several. Without it, a multiplexed record keeps all its ``channels``.
        sample_period: In seconds, or as ``"2ns"``.

    Returns:
        The shots. Their ``source`` says how the file was read.

    Raises:
        DataError: The file is unreadable, or can be read in more ways than one. The message names the option to add.
        ConfigError: An option is malformed.

    Examples:
        >>> np.save("blobs.npy", np.random.default_rng(0).normal(size=(2, 500, 2)))
        >>> blobs = readoutd.read_shots("blobs.npy", axes="state,shot,iq")
        >>> blobs.traces.shape, np.bincount(blobs.prepared)
        ((1000, 1, 2), array([500, 500]))
    """
    options = ReadOptions(axes, columns, prepared, None if channel is None else str(channel), sample_period)
    with Reader() as reader:
        reading = reader.read(parse_data_paths(path), options)
    for remark in [*reading.remarks, *([reading.shots.source] if reading.kept is not None else [])]:
        warnings.warn(remark, ReadoutWarning, stacklevel=2)
    return reading.shots
