"""The style and colours of all figures, and those that several results share.

Colours are Okabe and Ito's, and never the only cue.
"""

import io
from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass

import matplotlib.style
import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from readoutd.display.tables import shown_labels
from readoutd.display.text import one_line
from readoutd.labels import Confusion

BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, GREY = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777",
)  # fmt: skip
STATE_COLOURS = BLUE, VERMILION, GREEN
STATE_LINES = "-", "--", "-."
STATE_MARKERS = "o", "s", "^"
TRACE_UNIT = "digitizer units"

_STYLE = {
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 4),
    "axes.formatter.use_mathtext": True,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "svg.hashsalt": "readoutd",
}
_PAGE_WIDTH = 10.0  # inches
_FAINTEST_SHARE = 1e-4
_MOST_ROWS = 100
_LONGEST_NAME = 32


class InlineFigure(Figure):
    """A figure that Jupyter shows as a picture. A plain one shows as text until pyplot has been used."""

    def _repr_png_(self) -> bytes:
        png = io.BytesIO()
        with figure_style():
            self.savefig(png, format="png", dpi=100)
        return png.getvalue()


@dataclass(frozen=True)
class Picture:
    """A figure with its caption."""

    figure: Figure
    caption: str


def figure_style() -> AbstractContextManager[None]:
    """The context in which figures are drawn and saved. It leaves the user's matplotlib settings as they were."""
    return matplotlib.style.context(["default", _STYLE])


def new_figure(height: float, width: float = _PAGE_WIDTH) -> Figure:
    """An empty figure of this size in inches, which pyplot does not keep alive."""
    return InlineFigure((width, height), layout="constrained")


def time_axis(samples: np.ndarray, sample_period: float | None) -> tuple[np.ndarray, str]:
    """Positions in samples as times in a handy unit, and the label of their axis."""
    if sample_period is None:
        return samples, "time (samples)"
    size, unit = (1e-6, "µs") if samples.max() * sample_period > 0.9e-6 else (1e-9, "ns")
    return samples * sample_period / size, f"time ({unit})"


def confusion_picture(confusion: Confusion) -> Picture:
    """Draw a confusion matrix as shares of each prepared state."""
    columns, states = shown_labels(confusion), np.flatnonzero(confusion.counts.sum(axis=1))
    counts = confusion.counts[states][:, list(columns)]
    shares = counts / counts.sum(axis=1, keepdims=True)
    figure = new_figure(0.9 + 0.6 * len(states), 1.2 + 1.1 * len(columns))
    axes = figure.subplots()
    if len(states):
        axes.imshow(np.maximum(shares, _FAINTEST_SHARE), cmap="Blues", norm=LogNorm(_FAINTEST_SHARE, 1), aspect="auto")
    for (row, column), share in np.ndenumerate(shares):
        axes.text(column, row, f"{share:.2%}", ha="center", va="center", color="white" if share > 0.03 else "black")
    axes.set_xticks(range(len(columns)), list(columns.values()))
    axes.set_yticks(range(len(states)), [f"|{state}⟩" for state in states])
    axes.set(xlabel="label", ylabel="prepared")
    return Picture(figure, "The labels of each prepared state. The colour scale is logarithmic.")


def fidelities_picture(
    fidelities: Mapping[str, tuple[float | None, tuple[float, float] | None]], marked: str | None = None
) -> Picture:
    """Draw named fidelities with their intervals, one to a row. The row named ``marked`` stands out."""
    figure = new_figure(0.9 + 0.22 * min(len(fidelities), _MOST_ROWS), 7.0)
    axes = figure.subplots()
    for row, (name, (fidelity, interval)) in enumerate(fidelities.items()):
        if fidelity is None or interval is None:
            axes.text(0.01, row, "unknown", transform=axes.get_yaxis_transform(), va="center", color=GREY)
            continue
        colour, marker = (VERMILION, "D") if name == marked else (BLUE, "o")
        axes.plot(interval, (row, row), color=colour, lw=1.2)
        axes.plot(fidelity, row, color=colour, marker=marker, ms=4.5)
    step = -(-len(fidelities) // _MOST_ROWS)
    axes.set_yticks(
        range(0, len(fidelities), step),
        [one_line(name, _LONGEST_NAME) for name in list(fidelities)[::step]],
        parse_math=False,
    )
    axes.set(xlabel="fidelity", ylim=(len(fidelities) - 0.4, -0.6))
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.grid(axis="x", color="#e6e6e6")
    caption = "Each fidelity with its 95% interval."
    return Picture(figure, f"{caption} The diamond is the recommended one." if marked in fidelities else caption)
