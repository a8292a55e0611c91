"""Results as a few lines of text, for reprs and the terminal."""

from collections.abc import Sequence

import numpy as np

from readoutd.labels import LABEL_NAMES, Confusion

_MOST_LINES = 4
_LONGEST_LINE = 240


def short_repr(headline: str, lines: Sequence[str] = (), warnings: Sequence[str] = ()) -> str:
    """A repr of bounded size: the headline, then the first few lines and the first few warnings."""
    rest = [*_first_few(lines), *_first_few([f"warning: {warning}" for warning in warnings])]
    return "<" + "\n  ".join(one_line(line) for line in (headline, *rest)) + ">"


def _first_few(lines: Sequence[str]) -> Sequence[str]:
    if len(lines) <= _MOST_LINES:
        return lines
    return [*lines[: _MOST_LINES - 1], f"and {len(lines) - _MOST_LINES + 1:,} more"]


def one_line(text: str, longest: int = _LONGEST_LINE) -> str:
    """A user's text without control characters, and cut short if it is long."""
    plain = "".join(character if character.isprintable() else " " for character in text[:longest])
    return plain if len(text) <= longest else f"{plain}…"


def counted(count: int, noun: str) -> str:
    """A count with its noun: ``1 shot``, ``2,000 shots``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def describe_fidelity(confusion: Confusion) -> str:
    """A fidelity with its interval: ``0.9830 (95% interval 0.9814 to 0.9845, 25,600 shots)``."""
    if confusion.fidelity is None or confusion.interval is None:
        return "unknown (it needs answered shots of two prepared states)"
    low, high = confusion.interval
    return f"{confusion.fidelity:.4f} (95% interval {low:.4f} to {high:.4f}, {confusion.answered.sum():,} shots)"


def describe_labels(labels: np.ndarray) -> str:
    """How often each label occurs: ``256 shots, 130 as 0, 120 as 1, 6 as t1``."""
    counts = {name: np.count_nonzero(labels == label) for label, name in LABEL_NAMES.items()}
    return ", ".join([counted(labels.size, "shot"), *(f"{n:,} as {name}" for name, n in counts.items() if n)])
