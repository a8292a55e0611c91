"""Several files at once: what their names say, and their shots as one set."""

import os
from dataclasses import replace

import numpy as np

from readoutd.errors import DataError
from readoutd.labels import MAX_STATES, UNKNOWN
from readoutd.shots.layout.selection import DataPath
from readoutd.shots.layout.stacking import stack
from readoutd.shots.names import STATE_ROLES, ParsedName, folded, parse_name, role_of
from readoutd.shots.options import choose_channel, listing
from readoutd.shots.reading import Reading
from readoutd.shots.shots import Shots
from readoutd.shots.storage import Storage


def telling_names(addresses: list[DataPath]) -> list[str]:
    """Of each file's folder, name and array, those that are not the same for all."""
    paths = [address.path.absolute() for address in addresses]
    names = [
        (path.parent.name, os.path.splitext(path.name.removesuffix(".gz"))[0], address.selector.partition("[")[0])
        for path, address in zip(paths, addresses, strict=True)
    ]
    differing = [position for position in range(3) if len({name[position] for name in names}) > 1]
    return [" ".join(name[position] for position in differing) for name in names]


def name_meanings(addresses: list[DataPath]) -> list[ParsedName]:
    names = telling_names(addresses)
    siblings = frozenset(map(folded, names))
    return [parse_name(name, siblings) for name in names]


def are_pieces(addresses: list[DataPath]) -> bool:
    """Whether the names say that the files hold the same shots' I and Q, or their samples and their states."""
    states = [role_of(name) in STATE_ROLES or folded(name)[:1] == ("y",) for name in telling_names(addresses)]
    return {0, 1} <= {meaning.quadrature for meaning in name_meanings(addresses)} or 0 < sum(states) < len(states)


def refuse_repeats(addresses: list[DataPath]) -> None:
    seen = set()
    for address in addresses:
        if (key := (address.path.resolve(), address.selector)) in seen:
            raise DataError(f"{address} is given twice, so held-out shots would also be trained on; give it once")
        seen.add(key)


def files_of_one_qubit(addresses: list[DataPath], wanted: str | None) -> tuple[list[DataPath], str | None]:
    """Where the files' names say different qubits, as in ``q1_g.npy q2_g.npy``, the files of one, and its name."""
    channels = [meaning.channel for meaning in name_meanings(addresses)]
    names = list(dict.fromkeys(channel for channel in channels if channel))
    if len(names) < 2 or None in channels:
        return addresses, None
    name = names[choose_channel(names, wanted)]
    return [address for address, channel in zip(addresses, channels, strict=True) if channel == name], name


def states_of_files(addresses: list[DataPath], *, in_order: bool) -> list[int] | None:
    """A state for each file: by their order if the user said so, or else if all their names say one."""
    named = [meaning.state for meaning in name_meanings(addresses)]
    states = [state for state in named if state is not None]
    if not in_order:
        return states if len(states) == len(addresses) and len(set(states)) > 1 else None
    if not 2 <= len(addresses) <= MAX_STATES:
        raise DataError(f"--prepared files needs two or three files, for |0⟩, |1⟩ and |2⟩, but got {len(addresses)}")
    if len(set(states)) == len(addresses) and states != sorted(states):
        raise DataError(
            f"--prepared files takes {listing(addresses)} for |0⟩, |1⟩ in that order, but their names say otherwise; "
            "reorder them, or drop --prepared to go by the names"
        )
    return list(range(len(addresses)))


def in_state(reading: Reading, state: int) -> Reading:
    """The reading with that state for every shot, unless its file gives states itself."""
    shots = reading.shots
    if shots.prepared is not None:
        return reading
    if shots.channels is not None:
        raise DataError(f"{reading.how} carries several qubits, so its name cannot give their states; save them in it")
    return replace(
        reading, shots=replace(shots, prepared=np.full(len(shots), state)), how=f"{reading.how} in |{state}⟩"
    )


def joined(readings: list[Reading], storage: Storage) -> Reading:
    if len(readings) == 1:
        return readings[0]
    sets = [reading.shots for reading in readings]
    facts: dict[str, list[object]] = {
        "samples per shot": [shots.samples for shots in sets],
        "quadratures": [shots.quadratures for shots in sets],
        "sample period": [float(f"{shots.sample_period:.6g}") if shots.sample_period else None for shots in sets],
        "ADC range": [shots.adc_range for shots in sets],
        "qubit": [reading.channel for reading in readings],
        "qubits on the line": [shots.channels or () for shots in sets],
        "having a phase": [shots.phase is not None for shots in sets],
    }
    for fact, values in facts.items():
        if len(stated := list(dict.fromkeys(value for value in values if value is not None))) > 1:
            one, other = (f"{value} in {readings[values.index(value)].how}" for value in stated[:2])
            raise DataError(f"the files differ in {fact}: {one}, but {other}; give only files of one kind")
    first = sets[0]
    per_shot = (len(first.channels),) if first.channels else ()
    states = [np.full((len(each), *per_shot), UNKNOWN) if each.prepared is None else each.prepared for each in sets]
    shots = Shots(
        stack([[each.traces] for each in sets], storage),
        np.concatenate(states) if any(each.prepared is not None for each in sets) else None,
        next((each.sample_period for each in sets if each.sample_period), None),
        None if first.phase is None else np.concatenate([each.phase for each in sets if each.phase is not None]),
        next((each.adc_range for each in sets if each.adc_range), None),
        first.channels,
    )
    kept = np.concatenate([np.ones(len(each.shots), bool) if each.kept is None else each.kept for each in readings])
    hows = [reading.how for reading in readings]
    return Reading(
        shots,
        " + ".join(hows) if len(hows) <= 4 else f"{' + '.join(hows[:3])} + {len(hows) - 3} more",
        next((reading.channel for reading in readings if reading.channel), None),
        None if kept.all() else kept,
        [remark for reading in readings for remark in reading.remarks],
    )
