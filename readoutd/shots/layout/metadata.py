"""Find the arrays that go with a set of samples: its states, its qubits, its phase and its settings."""

from dataclasses import replace

import numpy as np

from readoutd.shots.layout.array_groups import ArrayGroup, name_of
from readoutd.shots.layout.evidence import looks_like_states
from readoutd.shots.layout.states import from_one_hot
from readoutd.shots.names import STATE_ROLES, lower_words, parse_name, qualifiers, role_of
from readoutd.shots.options import AmbiguousFile, listing
from readoutd.shots.variable import Variable, side_by_side

Roles = dict[Variable, str]
"""The variables that describe shots and hold no samples, each with its key in `names.ROLES`."""

_WHOLE_FILE = ("state", "prepared", "prepared_state")
"""The names under which a single number is every shot's state. ``n_states`` is not."""


def roles_of(variables: list[Variable]) -> Roles:
    """The role of each variable that describes shots and holds no samples."""
    roles = {}
    for variable in variables:
        role = role_of(name_of(variable))
        if role is None and (_is_sklearn_target(variable, variables) or _is_numbered_states(variable)):
            role = "label"
        wide = role in ("sample", "shot", "channel") and len(variable.extent) > 1
        if role is not None and not wide and variable.dtype.kind != "c":
            roles[variable] = role
    if any(variable.leaf == "p1" for variable in variables):  # then `labels` are readoutd's own answers
        roles = {variable: "answer" if role == "label" else role for variable, role in roles.items()}
    return roles


def _is_numbered_states(variable: Variable) -> bool:
    """Whether an array named like ``state1`` holds the states of qubit 1, and not the shots of |1⟩.

    Its values tell which.
    """
    parsed = parse_name(variable.leaf)
    if parsed.state is None or parsed.quadrature is not None or len(variable.extent) != 1:
        return False
    values = variable.peek() if variable.leaf.lower().startswith(("state", "prep")) else None
    return values is not None and looks_like_states(values)


def _is_sklearn_target(variable: Variable, variables: list[Variable]) -> bool:
    """Whether it is a ``y`` or ``y_train`` that has a larger ``X`` beside it, or only states in it."""
    first, *rest = lower_words(variable.leaf) or ("",)
    if first != "y" or not variable.extent or variable.size > 3 * max(variable.shape):
        return False
    twins = [each for each in variables if lower_words(each.leaf) == ("x", *rest)]
    return any(each.size > variable.size for each in twins) or looks_like_states(variable.load().ravel())


def join_one_hot(variables: list[Variable]) -> tuple[list[Variable], list[Variable]]:
    """Join one-hot columns such as ``state_0`` and ``state_1`` into one variable of states.

    Returns the variables with that one in their place, and the columns that were joined.
    """

    def flagged_state(variable: Variable) -> int | None:
        parsed = parse_name(variable.leaf)
        if not variable.tabular or parsed.quadrature is not None or len(variable.shape) != 1:
            return None
        numbered = role_of(variable.leaf) in STATE_ROLES or [word.lower() for word in parsed.rest] == ["y"]
        return parsed.number if numbered else parsed.state

    found = {state: variable for variable in variables if (state := flagged_state(variable)) is not None}
    columns = [found[state] for state in sorted(found)]
    if sorted(found) not in ([0, 1], [0, 1, 2]) or len({column.shape for column in columns}) > 1:
        return variables, []
    matrix = side_by_side([column if column.numeric else _as_flags(column) for column in columns])
    if from_one_hot(matrix.load()) is None:
        return variables, []
    joined = replace(matrix, leaf="one-hot columns", title="prepared")
    return [*(each for each in variables if each not in columns), joined], columns


def _as_flags(column: Variable) -> Variable:
    """Convert booleans, or the words True and False, to 1 and 0, and anything else to 2."""

    def flags(values: np.ndarray) -> np.ndarray:
        words = np.strings.lower(np.strings.strip(values.astype(str)))
        return np.select([words == "false", words == "true"], [0, 1], 2)

    return replace(column.derived(flags, column.shape), dtype=np.dtype(int))


def find_states(group: ArrayGroup, roles: Roles) -> list[Variable]:
    """The arrays most likely to hold a group's prepared states.

    ``measured_state`` is never one, and ``prepared`` goes before ``state``.
    """
    signal = group.parts[0].variable
    fitting = [each for each, role in roles.items() if role in STATE_ROLES and _belongs(each, group)]

    def rank(variable: Variable) -> tuple[object, ...]:
        parsed = parse_name(name_of(variable))
        specific = len(qualifiers(name_of(variable))) + (parsed.channel is not None) + (parsed.number is not None)
        nearness = len(variable.group) if _is_above(variable, signal) else -1
        return fits(variable, signal), variable.size > 3, nearness, roles[variable] == "prepared", specific

    best = max(map(rank, fitting), default=None)
    return [variable for variable in fitting if rank(variable) == best]


def unambiguous_states(states: list[Variable]) -> Variable | None:
    """The first of these arrays of states, or None. Raises `AmbiguousFile` if their values differ."""
    if any(not np.array_equal(other.load(), states[0].load()) for other in states[1:]):
        names = [variable.name for variable in states]
        raise AmbiguousFile(
            f"{listing(names)} may each hold the prepared states", [{"prepared": name} for name in names]
        )
    return states[0] if states else None


def fits(states: Variable, signal: Variable) -> bool:
    """Whether ``states`` has a value for each shot of ``signal``, going by lengths alone."""
    return states.size == signal.size or bool({max(states.shape, default=1), *states.shape[:1]} & set(signal.extent))


def _belongs(states: Variable, group: ArrayGroup) -> bool:
    signal, name = group.parts[0].variable, name_of(states)
    if states.auxiliary:  # a coordinate goes with its axis, unless that counts the shots
        return states.size > 3 and states.leaf in {axis.name for axis in signal.axes}
    if not _is_above(states, signal) and (states.tabular or not fits(states, signal)):
        return False
    if states.size <= 3 and not fits(states, signal) and name.lower() not in _WHOLE_FILE:
        return False
    parsed = parse_name(name, group=states.group)
    numbers = {group.channel, *(str(parse_name(part.variable.leaf).number) for part in group.parts)}
    own = parse_name(name)
    number = own.state if own.number is None else own.number
    same_number = number is None or bool({str(number), f"q{number}"} & numbers)
    same_qubit = parsed.channel is None or parsed.channel.lower() == (group.channel or parsed.channel).lower()
    return qualifiers(name) <= set(group.key) and same_qubit and same_number


def _is_above(variable: Variable, signal: Variable) -> bool:
    """Whether a variable is in the signal's group of the file, or in a parent of it."""
    return not variable.group or f"{signal.group}/".startswith(f"{variable.group}/")


def column_beside(signal: Variable, roles: Roles, role: str) -> Variable | None:
    """Find a vector with that role and a plain name, as long as the signal's rows, in the same table or group."""
    found = [
        variable
        for variable, given in roles.items()
        if given == role and variable.group == signal.group and variable.extent == signal.extent[:1]
        if not qualifiers(name_of(variable)) and variable.leaf != "channels"
    ]
    return max(found, key=lambda variable: bool({"qubit", "shot"} & set(lower_words(variable.leaf))), default=None)


def find_setting(name: str, signal: Variable, variables: list[Variable]) -> Variable | None:
    """The array or attribute of exactly that name in the signal's group of the file, or else in the nearest parent."""
    above = [each for each in variables if each.leaf == name and _is_above(each, signal)]
    return max(above, key=lambda variable: (len(variable.group), not variable.auxiliary), default=None)
