"""Read shots from the files that labs save."""

import warnings

from readoutd.errors import ReadoutWarning
from readoutd.shots.advice import trying_advice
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
    herald: str | int | None = None,
    second: str | int | None = None,
    readout: str | int | None = None,
    restart: int | None = None,
    angle: str | None = None,
    at: str | float | None = None,
    file_per_point: bool = False,
) -> Shots:
    """Read shots from a NumPy, HDF5, netCDF, MATLAB, JSON or QCoDeS file or a text table, or a list of them.

    Dropped rows and signs of a wrong reading get a `ReadoutWarning`. The traces of a large file are a read-only view
    of it, so leave the file unchanged while they are in use.

    Args:
        path: A file, or ``FILE:NAME[INDEX]`` for one array in it and a slice of that; or a list of such.
            ``*`` and ``?`` match several files, in the order of their names.
        axes: What each axis is, as ``"state,shot,iq"``, ``"sweep,shot"`` or ``"shot,iq.sample"``.
        columns: What each column is, as ``"i0,i1,q0,q1"``, ``"-,i,q,state"`` or ``"i=ch1,q=ch2"``.
        prepared: Where the states are: ``"alternate"``, ``"blocks"``, ``"files"``, or a column's name.
        channel: Which qubit, in a file of several. Without it, a multiplexed record keeps all its ``channels``.
        sample_period: In seconds, or as ``"2ns"``.
        herald: The earlier readout, as ``"pre"``, ``"I_pre,Q_pre"`` or its position on a ``readout`` axis. Only the
            shots that it found in |0⟩ are kept.
        second: The readout straight after the main one, named in the same ways.
        readout: The main readout's position on a ``readout`` axis, if it is not next to those.
        restart: The number of rows after which the cycle of states and readouts starts again.
        angle: ``"deg"`` or ``"rad"``, for the phase beside a magnitude.
        at: One point of a sweep, as ``0.5`` or ``"amplitude=0.5,frequency=7.1"``.
        file_per_point: Each file is one point of a sweep, as `tune` takes them.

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
    given = {"channel": channel, "herald": herald, "second": second, "readout": readout, "restart": restart, "at": at}
    texts = {name: str(value) for name, value in given.items() if value is not None}
    options = ReadOptions(axes, columns, prepared, sample_period=sample_period, angle=angle, **texts)
    data_paths = parse_data_paths(path)
    with Reader() as reader, trying_advice(reader, data_paths, options):
        reading = reader.read(data_paths, options, file_per_point=file_per_point)
    for remark in [*reading.remarks, *([reading.shots.source] if reading.gaps else [])]:
        warnings.warn(remark, ReadoutWarning, stacklevel=2)
    return reading.shots
