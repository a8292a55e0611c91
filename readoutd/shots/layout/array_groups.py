"""Group a file's arrays by their names into the sets that could each be the shots of one qubit."""

from collections import defaultdict
from dataclasses import dataclass, replace

from readoutd.shots.layout.evidence import is_counter
from readoutd.shots.layout.plan import SampleArray
from readoutd.shots.names import FILLER, ParsedName, lower_words, parse_name, role_of
from readoutd.shots.options import AmbiguousFile, ReadOptions, listing
from readoutd.shots.variable import Variable, side_by_side

_FEWEST_SAMPLES = 16
"""The fewest numbered columns that are taken for the samples of a trace. Fewer could also be qubits."""

Member = tuple[Variable, ParsedName]


@dataclass(frozen=True, eq=False)
class ArrayGroup:
    """Arrays whose names say that they belong together, as ``I_g``, ``Q_g``, ``I_e`` and ``Q_e`` do.

    ``words`` are the unrecognised words of their names. ``channel_is_number`` says that ``channel`` comes from a bare
    number in the names, which may also count something else.
    """

    parts: list[SampleArray]
    channel: str | None
    words: tuple[str, ...]
    axes: str | None = None
    channel_is_number: bool = False

    @property
    def size(self) -> int:
        return sum(part.variable.size for part in self.parts)

    @property
    def key(self) -> tuple[str, ...]:
        """``words`` in lower case."""
        return tuple(word.lower() for word in self.words)


def name_of(variable: Variable) -> str:
    """A variable's own name, or its title if only that is recognised, as with Quantify's ``x0`` and ``y0``."""

    def says(name: str) -> bool:
        return bool(role_of(name)) or replace(parse_name(name), rest=()) != ParsedName()

    return variable.title if variable.title and not says(variable.leaf) and says(variable.title) else variable.leaf


def find_groups(signals: list[Variable], options: ReadOptions, *, has_states: bool) -> list[ArrayGroup]:
    """Group arrays of samples by their names.

    ``has_states`` says that an array or an option gives the states, so that a digit in a name does not.
    """
    names = defaultdict(list)
    for variable in signals:
        names[variable.group].append(lower_words(name_of(variable)))
    siblings = {group: frozenset(each) for group, each in names.items()}
    groups: dict[tuple, list[Member]] = defaultdict(list)
    for variable in signals:
        parsed = parse_name(name_of(variable), siblings[variable.group], group=variable.group)
        if variable.dtype.kind == "c":
            parsed = replace(parsed, quadrature=None)
        if parsed.number is not None and parsed.quadrature is None and not _numbers_states_or_qubits(parsed):
            parsed = replace(parsed, number=None, rest=(*parsed.rest, str(parsed.number)))
        said = (value is None for value in (parsed.quadrature, parsed.state, parsed.number))
        groups[parsed.channel, tuple(word.lower() for word in parsed.rest), *said].append((variable, parsed))
    return [group for members in groups.values() for group in _by_number(members, options, has_states)]


def _numbers_states_or_qubits(parsed: ParsedName) -> bool:
    """Whether a name's number counts states or qubits, as in ``iq0``, ``shots_1`` and ``ground_2``.

    ``run_0`` and ``0`` may number anything.
    """
    words = {word.lower() for word in parsed.rest}
    return parsed.state is not None or bool(words & {"iq", "shots"} and words <= FILLER)


def _by_number(members: list[Member], options: ReadOptions, has_states: bool) -> list[ArrayGroup]:
    """Group numbered arrays, deciding whether the digit in ``I0`` is a state, a qubit or a sample."""
    first = members[0][1]
    numbers = sorted({parsed.number for _, parsed in members if parsed.number is not None})
    if len(numbers) < 2:
        return [ArrayGroup(_parts(members), first.channel, first.rest)]
    if (
        not has_states
        and first.state is None
        and numbers in ([0, 1], [0, 1, 2])
        and "sample" not in _axes_of(options, members)
    ):
        stated = [(variable, replace(parsed, state=parsed.number)) for variable, parsed in members]
        return [ArrayGroup(_parts(stated), first.channel, first.rest)]
    vectors = len({variable.extent for variable, _ in members}) == 1 and len(members[0][0].extent) == 1
    many = len(numbers) >= _FEWEST_SAMPLES and (options.channel is None or first.channel is not None)
    if vectors and (many or "sample" in _axes_of(options, members)):
        parts = _as_traces(members)
        return [ArrayGroup(parts, first.channel, first.rest, axes="shot,sample" if parts[0].paired else None)]
    numbered = defaultdict(list)
    for variable, parsed in members:
        numbered[parsed.number].append((variable, parsed))
    prefix = f"{first.channel}_" if first.channel else ""
    return [ArrayGroup(_parts(numbered[n]), f"{prefix}{n}", first.rest, channel_is_number=True) for n in numbers]


def _axes_of(options: ReadOptions, members: list[Member]) -> str:
    """The ``--axes`` option if the members are vectors, as it then describes them side by side; else empty."""
    return (options.axes or "") if len(members[0][0].extent) == 1 else ""


def _parts(members: list[Member]) -> list[SampleArray]:
    parts = [SampleArray(variable, parsed.quadrature, parsed.state) for variable, parsed in members]
    if len({(part.quadrature, part.state) for part in parts}) < len(parts):  # a loop's i beside the signal's I
        parts = [
            part for part in parts if len(part.variable.shape) > 1 or not is_counter(part.variable.load())
        ] or parts
    return parts


def _as_traces(members: list[Member]) -> list[SampleArray]:
    slots = defaultdict(list)
    for variable, parsed in sorted(members, key=lambda member: member[1].number or 0):
        slots[parsed.quadrature, parsed.state].append(variable)
    return [SampleArray(side_by_side(columns), *slot) for slot, columns in slots.items()]


def require_complete(parts: list[SampleArray]) -> None:
    """Raise `AmbiguousFile` unless each state has the same quadratures, once each."""
    slots = [(part.state, part.quadrature) for part in parts]
    states, quadratures = {state for state, _ in slots}, {quadrature for _, quadrature in slots}
    mixed = any(None in each and len(each) > 1 for each in (states, quadratures))
    if mixed or len(set(slots)) != len(slots) or len(slots) != len(states) * len(quadratures):
        names = listing([part.variable.shown for part in parts])
        raise AmbiguousFile(
            f"{names} do not give each state's I and Q once",
            fix="say which is which, as in --columns i=NAME,q=NAME,state=NAME or i0=NAME,q0=NAME,i1=NAME,q1=NAME",
        )
