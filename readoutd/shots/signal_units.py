"""The unit of a signal as a file states it, and the factor between two such units."""

import re
import unicodedata

_PREFIXES = {"": 0, "k": 3, "m": -3, "u": -6, "μ": -6, "n": -9, "p": -12, "f": -15}
_SPELLED_PREFIXES = {"kilo": "k", "milli": "m", "micro": "u", "nano": "n", "pico": "p"}
_SPELLED_BASES = {"volt": "V", "ampere": "A", "amp": "A", "watt": "W"}
_ARBITRARY = re.compile(
    r"a\.? ?u\.?|arb.*|none|null|nan|n/a|(?-i:NA|na)|units?|unitless|dimensionless|unknown|[-–—?#1]*", re.IGNORECASE
)
_CODES = re.compile(r"adc(?:[ _.]?(?:units?|codes?|counts?|levels?|u\.?))?|adu|lsb|codes?|counts?", re.IGNORECASE)
_SCALED = re.compile(r"([kmuμnpf]?)([VAWv])((?:[ *·.]?[mnuμ]?s|rms|pp|pk)?)")


def stated_unit(text: str | None) -> str | None:
    """The unit that a header or an attribute states, without brackets; None for an empty or arbitrary one."""
    unit = (text or "").strip()
    if unit[:1] + unit[-1:] in ("()", "[]"):
        unit = unit[1:-1].strip()
    if re.fullmatch(
        r"[munMUNµμ\N{GREEK CAPITAL LETTER MU}]?[vV]", unit
    ):  # a header in one letter case: no readout is in megavolts
        return unit[:-1].lower() + "V"
    return None if _ARBITRARY.fullmatch(unit) else unit


def conversion_factor(from_unit: str, to_unit: str) -> float | None:
    """What to multiply values in ``from_unit`` by to have them in ``to_unit``; None if no factor does that.

    From ``V`` to ``mV`` it is 1000. Two spellings of one unit, such as ``uV`` and ``microvolts``, give 1.
    """
    (one, exponent), (other, other_exponent) = _quantity(from_unit), _quantity(to_unit)
    return float(f"1e{exponent - other_exponent}") if one == other else None


def is_signal_unit(text: str) -> bool:
    """Whether a word is a unit that a digitizer's values come in, and so no part of a name."""
    return _quantity(text)[0][:1] == "="


def _quantity(unit: str) -> tuple[str, int]:
    """What a unit measures, after ``=`` if it is a known one, and its power of ten."""
    text = unicodedata.normalize("NFKC", stated_unit(unit) or "")
    if _CODES.fullmatch(text):
        return "=codes", 0
    spelled = re.fullmatch(rf"({'|'.join(_SPELLED_PREFIXES)})?[ -]?({'|'.join(_SPELLED_BASES)})s?", text.lower())
    if spelled:
        text = _SPELLED_PREFIXES.get(spelled[1], "") + _SPELLED_BASES[spelled[2]]
    if text.lower() in ("db", "dbm", "dbv"):
        return f"={text.lower()}", 0
    if match := _SCALED.fullmatch(text):
        return f"={match[2].upper()}{match[3].strip(' *·.')}", _PREFIXES[match[1]]
    return f" {text.casefold()}", 0
