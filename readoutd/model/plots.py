"""Pictures of a model: its held-out confusion matrix, and its matched filter or its regions in the IQ plane."""

from collections.abc import Callable

import numpy as np
from matplotlib.colors import ListedColormap

from readoutd.display.figures import (
    BLUE,
    STATE_COLOURS,
    TRACE_UNIT,
    VERMILION,
    Picture,
    confusion_picture,
    new_figure,
    time_axis,
)
from readoutd.labels import MAX_STATES, STATE_MASK
from readoutd.model.info import ModelInfo

_GRID_POINTS = 300


def model_pictures(info: ModelInfo, label: Callable[[np.ndarray], np.ndarray]) -> dict[str, Picture]:
    """Draw a model. ``label`` gives its labels for real ``[shots, samples, quadratures]`` at phase 0."""
    pictures = {"confusion": confusion_picture(info.confusion)}
    if info.samples > 1:
        pictures["filter"] = _filter_picture(info)
    elif info.quadratures == 2:
        pictures["regions"] = _regions_picture(info, label)
    return pictures


def _filter_picture(info: ModelInfo) -> Picture:
    weights = info.fallback.projection.weights[:, 0].reshape(info.samples, info.quadratures)
    time, time_label = time_axis(np.arange(info.samples) + 0.5, info.sample_period)
    figure = new_figure(2.6, 7.0)
    axes = figure.subplots()
    axes.axhline(0, color="#cccccc", lw=0.8)
    for values, name, colour, line in zip(weights.T, "IQ", (BLUE, VERMILION), ("-", "--"), strict=False):
        axes.plot(time, values / (np.abs(weights).max() or 1), color=colour, ls=line, lw=1.2, label=name)
    axes.set(xlabel=time_label, ylabel="weight (largest is 1)")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    caption = "The matched filter for |1⟩ against |0⟩, fitted to the same shots as the model."
    return Picture(figure, f"{caption} It undoes the noise's correlations, so it may look jagged.")


def _regions_picture(info: ModelInfo, label: Callable[[np.ndarray], np.ndarray]) -> Picture:
    """The check shots lie well inside each state's region, so they say which part of the plane to draw."""
    points = np.frombuffer(info.check_shots.traces, "<f4").reshape(-1, 2).astype(np.float64)
    centre, size = (points.min(axis=0) + points.max(axis=0)) / 2, np.ptp(points, axis=0).max() or 1.0
    i, q = centre[:, None] + size * np.linspace(-0.8, 0.8, _GRID_POINTS)
    grid = np.stack(np.meshgrid(i, q), axis=-1)
    states = (label(grid.reshape(-1, 1, 2)) & STATE_MASK).reshape(_GRID_POINTS, _GRID_POINTS)
    figure = new_figure(4.0, 4.6)
    axes = figure.subplots()
    shades = ListedColormap(STATE_COLOURS)
    axes.pcolormesh(i, q, np.ma.masked_greater(states, 2), cmap=shades, vmin=0, vmax=MAX_STATES - 1, alpha=0.35)
    axes.collections[0].set_rasterized(True)
    of_points = label(points[:, None]) & STATE_MASK
    for state in np.unique(of_points):
        x, y = np.median(points[of_points == state], axis=0)
        axes.text(x, y, f"|{state}⟩", size=14, ha="center", va="center")
    axes.set(xlabel=f"I ({TRACE_UNIT})", ylabel=f"Q ({TRACE_UNIT})", aspect="equal")
    axes.locator_params(nbins=5)
    return Picture(figure, "The state that the model assigns to each point of the IQ plane.")
