"""The figures of a diagnosis: the paper's, drawn from the user's shots."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, PercentFormatter
from scipy.ndimage import uniform_filter1d

from readoutd.analysis.separation import Separation
from readoutd.analysis.subclasses import TYPICAL, Clusters, Subclass
from readoutd.analysis.time_sweep import PLAIN_FILTER, TimeSweep
from readoutd.analysis.trajectories import Trajectories
from readoutd.display.figures import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    SKY,
    STATE_COLOURS,
    STATE_LINES,
    STATE_MARKERS,
    TRACE_UNIT,
    VERMILION,
    new_figure,
    time_axis,
)

SMOOTHED_OVER = 20
"""Single shots and subclasses are drawn as running means over the window's length divided by this."""


def trajectories_figure(paths: Trajectories) -> Figure:
    """Draw the mean and one single shot of each state: in the I-Q plane, and against time."""
    figure = new_figure(4.2)
    panels = figure.subplot_mosaic([["plane", "I"], ["plane", "Q"]] if paths.quadratures == 2 else [["I"]])
    time, time_label = time_axis(np.arange(paths.samples) + 0.5, paths.sample_period)
    for state, (mean, singles) in enumerate(zip(paths.means, paths.singles, strict=True)):
        single = _smoothed(singles[0])
        for trace, name, width, alpha in ((mean, "mean", 2.2, 1.0), (single, "one shot", 0.9, 0.6)):
            style: dict[str, Any] = {
                "color": STATE_COLOURS[state],
                "ls": STATE_LINES[state],
                "lw": width,
                "alpha": alpha,
            }
            for index, quadrature in enumerate("IQ"[: paths.quadratures]):
                panels[quadrature].plot(time, trace[:, index], label=f"|{state}⟩, {name}", **style)
                panels[quadrature].set_ylabel(f"{quadrature} ({TRACE_UNIT})")
            if "plane" in panels:
                _draw_path(panels["plane"], paths, trace, **style)
    panels["IQ"[paths.quadratures - 1]].set_xlabel(time_label)
    figure.legend(*panels["I"].get_legend_handles_labels(), loc="outside upper center", ncols=6, handlelength=3)
    return figure


def blobs_figure(paths: Trajectories) -> Figure:
    """Draw integrated shots in the I-Q plane."""
    figure = new_figure(4.2)
    axes = figure.subplots()
    for state, (mean, points) in enumerate(zip(paths.means, paths.singles, strict=True)):
        style: dict[str, Any] = {"color": STATE_COLOURS[state], "marker": STATE_MARKERS[state], "ls": ""}
        axes.plot(*points[:, 0].T, ms=2.5, mew=0, alpha=0.45, **style)
        axes.plot(*mean[0], ms=9, mec="white", zorder=3, label=f"|{state}⟩ and its mean", **style)
    _label_plane(axes)
    axes.set_aspect("equal", adjustable="datalim")
    axes.legend()
    return figure


def subclasses_figure(paths: Trajectories, clusters: Clusters) -> Figure:
    """Draw the mean trace of each subclass, the check with one more cluster, and jumps that only the search found."""
    k = clusters.subclasses[0].k
    panels: list[tuple[str, Sequence[Subclass]]] = [
        (f"|{state}⟩, k = {k}", [each for each in clusters.subclasses if each.prepared == state])
        for state in range(len(paths.means))
    ]
    panels.append((f"|1⟩, k = {k + 1}", clusters.finer))
    shown = {(each.prepared, each.name) for each in clusters.subclasses}
    for state, cluster in clusters.jumped.items():
        if (state, cluster.name) not in shown:
            panels.append((f"|{state}⟩, found by the search at k = {cluster.k}", [cluster]))
    rows = -(-len(panels) // 2)
    figure = new_figure(3.3 * rows)
    for place, (title, subclasses) in enumerate(panels, 1):
        axes = figure.add_subplot(rows, 2, place, title=title)
        _draw_subclasses(axes, paths, subclasses)
    return figure


def _draw_subclasses(axes: Axes, paths: Trajectories, subclasses: Sequence[Subclass]) -> None:
    for state, mean in enumerate(paths.means):
        _draw_path(axes, paths, mean, color="#cccccc", lw=4, zorder=1)
        end = tuple(np.asarray(axes.lines[-1].get_xydata())[-1])
        axes.annotate(f"|{state}⟩", end, xytext=(5, 5), textcoords="offset points", color="#333333", zorder=4)
    typical = zip(cycle([BLUE, SKY, GREEN]), cycle(["--", "-.", ":", (0, (6, 1))]), strict=False)
    special = cycle([VERMILION, ORANGE, PURPLE, "black"])
    for subclass in subclasses:
        colour, line = next(typical) if subclass.name == TYPICAL else (next(special), "-")
        label = f"{subclass.name}\n{len(subclass.members):,} shots"
        _draw_path(axes, paths, _smoothed(paths.of_subclass[subclass]), color=colour, ls=line, lw=1.6, label=label)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), ncols=1 + (len(subclasses) - 1) // 7, handlelength=2.4)


def histogram_figure(separation: Separation) -> Figure:
    """Draw the filter's output with its fit: on a linear scale, and on a logarithmic one for the tails."""
    figure = new_figure(3.4)
    edges = (separation.edges - separation.means[0]) / separation.deviation
    for axes in figure.subplots(1, 2):
        for state, (counts, fitted) in enumerate(zip(separation.counts, separation.fitted, strict=True)):
            colour = STATE_COLOURS[state]
            axes.stairs(counts, edges, fill=True, color=colour, alpha=0.35, label=f"prepared in |{state}⟩")
            axes.plot((edges[1:] + edges[:-1]) / 2, fitted, color=colour, ls=STATE_LINES[state], label="its fit")
        axes.set(xlabel="filter output S (standard deviations from |0⟩)", ylabel="shots per bin")
    axes.set(yscale="log", ylim=(0.6, 2 * separation.counts.max()))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4, handlelength=3)
    return figure


def sweep_figure(sweep: TimeSweep) -> Figure:
    """Draw fidelity against measurement time, on a scale that is logarithmic in the error."""
    figure = new_figure(3.8)
    axes = figure.subplots()
    marks = np.array([*sweep.samples, sweep.shortest_samples, sweep.best_samples])
    (*time, shortest, best), time_label = time_axis(marks, sweep.sample_period)
    for method, colour, marker in zip(sweep.fidelity, cycle([GREY, ORANGE, GREEN, PURPLE, BLUE]), cycle("xsD^o")):
        axes.plot(time, 1 - sweep.curve(method), color=colour, marker=marker, ms=4.5, label=method)
    axes.axhline(1 - sweep.plain_fidelity, color=ORANGE, ls=":", label=f"the best of {PLAIN_FILTER}")
    axes.axvline(shortest, color="black", ls="--", lw=0.9, label=f"{sweep.best_method} matches that")
    axes.axvline(best, color="black", lw=0.9, label="best time")
    if sweep.best_fidelity < 1:
        axes.set_yscale("log")
    low, high = axes.get_ylim()
    errors = [step * 10.0**power for power in range(-5, 0) for step in ((1, 2, 5) if high > 5 * low else range(1, 10))]
    if len(ticks := [error for error in errors if low <= error <= high]) > 1:
        axes.set_yticks(ticks)
    axes.yaxis.set_major_formatter(lambda error, _: f"{1 - error:.5g}")
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.set(xlabel=f"measurement {time_label}", ylabel="fidelity", ylim=(high, low), xlim=(0, None))
    axes.grid(axis="y", color="#e6e6e6")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def budget_figure(budget: dict[str, float]) -> Figure:
    """Draw the fidelity that is lost to each cause."""
    figure = new_figure(0.7 + 0.36 * len(budget))
    axes = figure.subplots()
    largest = max(budget.values())
    bars = axes.barh(
        list(budget), list(budget.values()), 0.65, color=[VERMILION if v == largest else BLUE for v in budget.values()]
    )
    axes.bar_label(bars, fmt="{:.2%}", padding=4)
    axes.invert_yaxis()
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.set(xlabel="fidelity lost", xlim=(0, 1.1 * largest or None))
    return figure


def _draw_path(axes: Axes, paths: Trajectories, trace: np.ndarray, **style: Any) -> None:
    """Draw a trace in the I-Q plane with a dot at its end; with one quadrature, against time."""
    if paths.quadratures == 2:
        axes.plot(*trace.T, marker="o", markevery=[-1], ms=3 + style["lw"], **style)
        _label_plane(axes)
    else:
        time, time_label = time_axis(np.arange(paths.samples) + 0.5, paths.sample_period)
        axes.plot(time, trace[:, 0], **style)
        axes.set(xlabel=time_label, ylabel=f"I ({TRACE_UNIT})")


def _smoothed(trace: np.ndarray) -> np.ndarray:
    return uniform_filter1d(trace, max(1, len(trace) // SMOOTHED_OVER), axis=0)


def _label_plane(axes: Axes) -> None:
    axes.set(xlabel=f"I ({TRACE_UNIT})", ylabel=f"Q ({TRACE_UNIT})")
    axes.locator_params(nbins=6)
