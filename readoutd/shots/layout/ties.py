"""Several families look equally like shots: they are qubits to choose from, columns of one trace, or a question."""

from dataclasses import replace

from readoutd.shots.layout.array_groups import ArrayGroup
from readoutd.shots.layout.metadata import roles_of
from readoutd.shots.layout.plan import SampleArray
from readoutd.shots.layout.suggestions import NARROW, for_columns
from readoutd.shots.names import STATE_ROLES
from readoutd.shots.options import AmbiguousFile, ReadOptions, choose_channel, listing, spell
from readoutd.shots.variable import Variable, side_by_side


def resolve_tie(
    families: list[ArrayGroup], chosen: list[Variable], request: ReadOptions, *, states_known: bool
) -> ArrayGroup:
    """The one that was asked for. ``chosen`` are the variables that they were found among."""
    first = families[0]
    if len(families) == 1:
        if first.channel is not None:
            choose_channel([first.channel], request.channel)
        return first
    variables = [part.variable for family in families for part in family.parts]
    loose = len(variables) == len(families) and not any(family.channel for family in families)
    if loose and len({each.extent for each in variables}) == 1 == len(variables[0].extent):
        if _one_table(variables) and (request.axes or len(variables) > NARROW):
            return ArrayGroup([SampleArray(side_by_side(variables))], None, ())
        if variables[0].dtype.kind != "c" or variables[0].tabular:
            raise _which_columns(variables, chosen, states_known)
    names, otherwise = _distinct_names(families), _other_readings(families, states_known)
    if request.channel is None and not all(family.channel for family in families):
        cause = f"it holds several qubits or sets of shots: {listing(names, 64)}"
        raise AmbiguousFile(cause, [{"channel": name} for name in names], f"add --channel with one of them{otherwise}")
    position = choose_channel(names, request.channel, otherwise)
    return replace(families[position], channel=names[position])


def _one_table(variables: list[Variable]) -> bool:
    return all(each.tabular and each.group == variables[0].group for each in variables)


def _distinct_names(families: list[ArrayGroup]) -> list[str]:
    """For each family, its qubit and the words that the others do not all share."""
    shared = set.intersection(*(set(family.key) for family in families))
    names = [
        "_".join([*(word for word in family.words if word.lower() not in shared), *filter(None, [family.channel])])
        for family in families
    ]
    if all(names) and len(set(names)) == len(names):
        return names
    return [family.parts[0].variable.name for family in families]


def _other_readings(families: list[ArrayGroup], states_known: bool) -> str:
    """The end of the error's sentence, where what tells the families apart may be samples or states."""
    stateless = not states_known and all(part.state is None for family in families for part in family.parts)
    sure_qubits = all(family.channel and not family.numbers for family in families)
    if families[0].numbers and (not stateless or len(families) > 3):
        return ", or --axes shot,sample if the numbers count samples"
    if sure_qubits or not stateless:
        return ""
    if len(families) > 3 or any(len(family.parts) > 2 for family in families):
        return ", or give one for each state as FILE:NAME, with --prepared files"
    roles = [
        f"{'iq' if part.quadrature is None else 'iq'[part.quadrature]}{state}={part.variable.name}"
        for state, family in enumerate(families)
        for part in family.parts
    ]
    return f", or if they are the states in this order, {spell({'columns': ','.join(roles)})}"


def _which_columns(signals: list[Variable], chosen: list[Variable], states_known: bool) -> AmbiguousFile:
    cause = f"nothing says which of {listing([each.shown for each in signals])} are I and Q"
    beside = [each for each in chosen if each.group == signals[0].group and each.extent == signals[0].extent]
    roles = roles_of(beside)
    columns = [each for each in beside if each in signals or not each.numeric or roles.get(each) in STATE_ROLES]
    if len(columns) > NARROW:
        return AmbiguousFile(cause, fix="add --columns i=NAME,q=NAME,state=NAME")
    choices = []
    for offer in for_columns([each.load().ravel() for each in columns], states_known=states_known):
        given = dict(zip(columns, offer["columns"].split(","), strict=True))
        by_position = [given.get(each, "-") for each in chosen]
        by_name = [f"{role}={each.name}" for each, role in given.items() if role != "-"]
        choices.append({"columns": ",".join(by_position if _one_table(chosen) else by_name)})
    fix = "add whichever is true, such as CHOICES" if choices else "add --columns i=NAME,q=NAME,state=NAME"
    return AmbiguousFile(cause, choices, fix)
