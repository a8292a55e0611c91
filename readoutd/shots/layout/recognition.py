"""Choose, by their names, the arrays that hold one qubit's shots. Where two readings are as good, ask."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from readoutd.errors import DataError
from readoutd.shots.layout import metadata
from readoutd.shots.layout.array_groups import ArrayGroup, find_groups, name_of
from readoutd.shots.layout.columns import without_counter
from readoutd.shots.layout.evidence import is_counter, is_sweep
from readoutd.shots.layout.inference import NATIVE
from readoutd.shots.layout.metadata import Roles
from readoutd.shots.layout.plan import Plan
from readoutd.shots.layout.selection import Selection
from readoutd.shots.layout.ties import resolve_tie
from readoutd.shots.names import STATE_ROLES, folded, is_known, parse_name
from readoutd.shots.options import ReadOptions, listing
from readoutd.shots.variable import Variable

_DWARFED = 8
"""Beside an array this many times larger, a set with an unusual name is a mean, a weight or a fit."""
_MAGNITUDES = {"magn", "magnitude", "mag", "abs", "amplitude", "amp", "msr"}


def recognise(selection: Selection, request: ReadOptions, states: Variable | None) -> Plan:
    """``states`` is the array that ``--prepared`` names, if it does."""
    everything, one_hot = metadata.join_one_hot(selection.everything)
    roles = metadata.roles_of(everything)
    signals = _signals([each for each in selection.chosen if each is not states and each not in one_hot], roles)
    signals = _from_polar(signals, roles)
    if request.prepared is not None:
        roles = {variable: role for variable, role in roles.items() if role not in STATE_ROLES}
    stated = request.prepared is not None or any(
        role in STATE_ROLES and variable.size > 3 and not variable.aside for variable, role in roles.items()
    )
    merits = _merits(find_groups(signals, request, has_states=stated), roles)
    best = max(merits.values())
    family = resolve_tie(
        [each for each in merits if merits[each] == best], selection.chosen, request, states_known=stated
    )
    if states is None and len({part.state for part in family.parts}) < 2:
        states = metadata.one_of(metadata.find_states(family, roles))
    stateless = [each for each, merit in merits.items() if merit != best == merit._replace(has_states=True)]
    passed = tuple(part.variable for each in stateless for part in each.parts)
    return Plan(family.parts, states, channel=family.channel, axes=family.axes, passed_over=passed)


def _signals(chosen: list[Variable], roles: Roles) -> list[Variable]:
    """The variables that may hold samples. One that the user picked alone does, whatever it is called."""
    for each in chosen:  # or a Q with a word in most cells would be passed over, and I read alone
        if each.tabular and not each.numeric and is_known(each.leaf) and parse_name(each.leaf).quadrature is not None:
            words = listing([repr(word) for word in each.load().ravel()[:3].tolist()])
            raise DataError(f"{each.shown} holds text ({words}); save plain numbers, or use --columns")
    signals = [each for each in chosen if each.numeric and each.shape and each.size]
    if len(chosen) > 1:
        arrays = [each for each in signals if each.size > 1 or each.tabular or each.leaf == NATIVE]
        arrays = [each for each in arrays if each.leaf != "adc_range" and not _is_index(each)]
        signals = [each for each in arrays if each not in roles]
        if not signals and not any(each.leaf == NATIVE for each in chosen):  # then "channel A" or "samples" does
            signals = [each for each in arrays if roles[each] in ("channel", "sample") and not is_sweep(each.load())]
    if not signals:
        names = listing([f"{each.shown} {list(each.shape)}" for each in chosen])
        raise DataError(f"it holds no shots, only {names}; name the samples with FILE:NAME or --columns")
    return [without_counter(signal) for signal in signals]


def _is_index(variable: Variable) -> bool:
    unnamed = parse_name(name_of(variable)).quadrature is None
    values = variable.peek() if variable.tabular and len(variable.shape) == 1 and unnamed else None
    return values is not None and is_counter(values)


def _from_polar(signals: list[Variable], roles: Roles) -> list[Variable]:
    """A magnitude that has only a phase beside it, as a complex array."""
    phases = [variable for variable, role in roles.items() if role == "phase" and variable.dtype.kind == "f"]
    if len(signals) != 1 or len(phases) != 1 or phases[0].shape != signals[0].shape or signals[0].dtype.kind == "c":
        return signals
    (magnitude,), (phase,) = signals, phases
    if not _MAGNITUDES & set(folded(f"{magnitude.leaf} {magnitude.title}")):
        return signals

    def load() -> np.ndarray:
        if (magnitude.load() < 0).any():
            raise DataError(f"{magnitude.shown} has negative values, so it is no magnitude; save I and Q")
        unit, angle = f"{phase.leaf} {phase.title} {phase.unit}".lower(), phase.load()
        degrees = "deg" in unit or "°" in unit or ("rad" not in unit and (np.abs(angle) > 2 * np.pi).any())
        return magnitude.load() * np.exp(1j * (np.radians(angle) if degrees else angle)).astype(complex)

    leaf = f"{magnitude.leaf} and {phase.leaf}"
    return [replace(magnitude, leaf=leaf, title="", dtype=np.dtype(complex), load=cache(load))]


class _Merit(NamedTuple):
    """How much a family looks like a set of shots. Each field counts for more than all that follow it."""

    sizeable: bool
    has_states: bool
    native: bool
    two_quadratures: bool
    named: bool
    brevity: int


def _merits(families: list[ArrayGroup], roles: Roles) -> dict[ArrayGroup, _Merit]:
    """The qubits of one naming stand or fall together, with the largest of them."""
    largest = max(family.size for family in families)
    states = {variable: role for variable, role in roles.items() if role in STATE_ROLES}

    def merit(family: ArrayGroup) -> _Merit:
        signal = family.parts[0].variable
        meaning = parse_name(name_of(signal))
        quadratures = {part.quadrature for part in family.parts} - {None}
        has_states = len({part.state for part in family.parts}) > 1 or any(
            metadata.fits(each, signal) for each in metadata.find_states(family, states)
        )
        both = len(quadratures) == 2 or signal.dtype.kind == "c" or len(signal.extent) > 1
        named = len(quadratures) == 2 or (bool(quadratures) and not meaning.telling)
        sizeable = family.size * _DWARFED >= largest or (named and has_states and not meaning.telling)
        return _Merit(sizeable, has_states, signal.leaf == NATIVE, both, named, -len(meaning.rest) * named)

    naming = {family: (family.key, bool(family.channel) or family) for family in families}
    largest_of = {naming[family]: family for family in sorted(families, key=lambda family: family.size)}
    merits = {name: merit(family) for name, family in largest_of.items()}
    return {family: merits[naming[family]] for family in families}
