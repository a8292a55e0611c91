"""Group a file's arrays by their names into the sets that could each be the shots of one qubit."""

from collections import defaultdict
from dataclasses import dataclass, replace

from readoutd.shots.layout.evidence import is_counter
from readoutd.shots.layout.plan import SampleArray
from readoutd.shots.names import FILLER, ParsedName, folded, parse_name, role_of
from readoutd.shots.options import AmbiguousFile, ReadOptions, listing
from readoutd.shots.variable import Variable, side_by_side

_FEWEST_SAMPLES = 16
"""Fewer numbered columns than this may as well be qubits."""

Member = tuple[Variable, ParsedName]


@dataclass(frozen=True, eq=False)
class ArrayGroup:
    """``words`` are those of its names that said nothing; ``numbers`` says that ``channel`` is a mere digit."""

    parts: list[SampleArray]
    channel: str | None
    words: tuple[str, ...]
    axes: str | None = None
    numbers: bool = False

    @property
    def size(self) -> int:
        return sum(part.variable.size for part in self.parts)

    @property
    def key(self) -> tuple[str, ...]:
        return tuple(word.lower() for word in self.words)


def name_of(variable: Variable) -> str:
    """Its title where its own name says nothing, as Quantify's ``x0`` and ``y0`` do not."""

    def says(name: str) -> bool:
        return bool(role_of(name)) or replace(parse_name(name), rest=()) != ParsedName()

    return variable.title if variable.title and not says(variable.leaf) and says(variable.title) else variable.leaf


def find_groups(signals: list[Variable], request: ReadOptions, *, has_states: bool) -> list[ArrayGroup]:
    """``has_states`` says that an array or an option gives the states, so that a digit in a name does not."""
    names = defaultdict(list)
    for variable in signals:
        names[variable.group].append(folded(name_of(variable)))
    siblings = {group: frozenset(each) for group, each in names.items()}
    groups: dict[tuple, list[Member]] = defaultdict(list)
    for variable in signals:
        meaning = parse_name(name_of(variable), siblings[variable.group], group=variable.group)
        if variable.dtype.kind == "c":
            meaning = replace(meaning, quadrature=None)
        if meaning.number is not None and meaning.quadrature is None and not _may_count(meaning):
            meaning = replace(meaning, number=None, rest=(*meaning.rest, str(meaning.number)))
        said = (value is None for value in (meaning.quadrature, meaning.state, meaning.number))
        groups[meaning.channel, tuple(word.lower() for word in meaning.rest), *said].append((variable, meaning))
    return [family for members in groups.values() for family in _by_number(members, request, has_states)]


def _may_count(meaning: ParsedName) -> bool:
    """``iq0``, ``shots_1`` and ``ground_2`` number states or qubits; ``run_0`` and ``0`` may number anything."""
    words = {word.lower() for word in meaning.rest}
    return meaning.state is not None or bool(words & {"iq", "shots"} and words <= FILLER)


def _by_number(members: list[Member], request: ReadOptions, has_states: bool) -> list[ArrayGroup]:
    """The digit in ``I0`` is a state, a qubit or a sample, by what else is known."""
    first = members[0][1]
    numbers = sorted({meaning.number for _, meaning in members if meaning.number is not None})
    if len(numbers) < 2:
        return [ArrayGroup(_parts(members), first.channel, first.rest)]
    if (
        not has_states
        and first.state is None
        and numbers in ([0, 1], [0, 1, 2])
        and "sample" not in _axes_of(request, members)
    ):
        stated = [(variable, replace(meaning, state=meaning.number)) for variable, meaning in members]
        return [ArrayGroup(_parts(stated), first.channel, first.rest)]
    vectors = len({variable.extent for variable, _ in members}) == 1 and len(members[0][0].extent) == 1
    many = len(numbers) >= _FEWEST_SAMPLES and (request.channel is None or first.channel is not None)
    if vectors and (many or "sample" in _axes_of(request, members)):
        parts = _as_traces(members)
        return [ArrayGroup(parts, first.channel, first.rest, axes="shot,sample" if parts[0].paired else None)]
    numbered = defaultdict(list)
    for variable, meaning in members:
        numbered[meaning.number].append((variable, meaning))
    prefix = f"{first.channel}_" if first.channel else ""
    return [ArrayGroup(_parts(numbered[n]), f"{prefix}{n}", first.rest, numbers=True) for n in numbers]


def _axes_of(request: ReadOptions, members: list[Member]) -> str:
    """``--axes``, if it can only be about the columns taken together."""
    return (request.axes or "") if len(members[0][0].extent) == 1 else ""


def _parts(members: list[Member]) -> list[SampleArray]:
    parts = [SampleArray(variable, meaning.quadrature, meaning.state) for variable, meaning in members]
    if len({(part.quadrature, part.state) for part in parts}) < len(parts):  # a loop's i beside the signal's I
        parts = [
            part for part in parts if len(part.variable.shape) > 1 or not is_counter(part.variable.load())
        ] or parts
    return parts


def _as_traces(members: list[Member]) -> list[SampleArray]:
    slots = defaultdict(list)
    for variable, meaning in sorted(members, key=lambda member: member[1].number or 0):
        slots[meaning.quadrature, meaning.state].append(variable)
    return [SampleArray(side_by_side(columns), *slot) for slot, columns in slots.items()]


def require_complete(parts: list[SampleArray]) -> None:
    """Each state needs the same quadratures, once each."""
    slots = [(part.state, part.quadrature) for part in parts]
    states, quadratures = {state for state, _ in slots}, {quadrature for _, quadrature in slots}
    mixed = any(None in each and len(each) > 1 for each in (states, quadratures))
    if mixed or len(set(slots)) != len(slots) or len(slots) != len(states) * len(quadratures):
        names = listing([part.variable.shown for part in parts])
        raise AmbiguousFile(
            f"{names} do not give each state's I and Q once",
            fix="say which is which, as in --columns i=NAME,q=NAME,state=NAME or i0=NAME,q0=NAME,i1=NAME,q1=NAME",
        )
