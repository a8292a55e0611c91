"""Find the unit that a file states for its samples, and bring arrays in different units to one."""

import re
from dataclasses import replace

from readoutd.errors import DataError
from readoutd.files import OR_CP1252
from readoutd.shots.layout.metadata import find_setting
from readoutd.shots.layout.plan import SampleArray
from readoutd.shots.signal_units import conversion_factor, is_signal_unit, stated_unit
from readoutd.shots.variable import Variable

_BRACKETED = re.compile(r"[(\[]([^()\[\]]{1,24})[)\]]")
_LAST_WORD = re.compile(r"[\s_/,.-]([^\W\d_]+)\s*$")


def unit_of(variable: Variable, variables: list[Variable]) -> str | None:
    """The unit of an array of samples: from its attribute, its name, or a text called ``unit`` beside it."""
    if unit := stated_unit(variable.unit):
        return unit
    for name in (variable.leaf, variable.title):
        for word in _BRACKETED.findall(name):
            if is_signal_unit(word):
                return stated_unit(word)
        if (last := _LAST_WORD.search(name)) and conversion_factor(last[1], "V"):  # in I_A, the A is a channel
            return stated_unit(last[1])
    for name in ("unit", "units"):
        setting = find_setting(name, variable, variables)
        if setting is not None and setting.size == 1 and setting.dtype.kind in "SU":
            text = setting.load().item()
            if is_signal_unit(text := text.decode("utf-8", OR_CP1252) if isinstance(text, bytes) else text):
                return stated_unit(text)
    return None


def in_one_unit(
    parts: list[SampleArray], variables: list[Variable], unit: str | None = None
) -> tuple[list[SampleArray], str | None]:
    """The parts in ``unit``, or else in the first unit that one of them states, and that unit.

    A part that states none is left as it is. Raises `DataError` for units of different quantities.
    """
    units = [unit_of(part.variable, variables) for part in parts]
    unit = unit or next(filter(None, units), None)

    def converted(part: SampleArray, own: str | None) -> SampleArray:
        factor = 1.0 if own is None or unit is None else conversion_factor(own, unit)
        if factor is None:
            raise DataError(
                f"{part.variable.shown} is in {own}, but the other samples are in {unit}; save them in one unit"
            )
        if factor == 1:
            return part
        scaled = part.variable.derived(lambda values: values * factor, part.variable.shape)
        return replace(part, variable=replace(scaled, axes=part.variable.axes))

    return [converted(part, own) for part, own in zip(parts, units, strict=True)], unit
