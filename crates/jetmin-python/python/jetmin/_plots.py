"""The pictures of a fit. Only they need matplotlib."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ._calls import Array
from ._curve_fit import Misfit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POINTS = 400
"""The places at which a curve is drawn."""

_COLUMNS = 3


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("plots need matplotlib: pip install matplotlib") from error
    return pyplot


def abscissa(data: Misfit) -> Array | None:
    """The predictor, if it is one number for each observation."""
    try:
        x = np.asarray(data.xdata, dtype=np.float64)
    except (TypeError, ValueError):
        return None
    return x if x.shape == data.ydata.shape else None


def deviations(data: Misfit) -> Array:
    """The standard deviation of each observation, apart from any estimated scatter."""
    if data.spread is None:
        return np.ones(data.ydata.size)
    return np.asarray(np.linalg.norm(data.spread.reshape(data.ydata.size, -1), axis=1))


def grid(data: Misfit) -> Any:
    """Where to draw the curve. With several predictors, that is at the observations."""
    x = abscissa(data)
    return data.xdata if x is None else np.union1d(x, np.linspace(x.min(), x.max(), _POINTS))


def draw_fit(
    data: Misfit, curve: Array, bands: Mapping[str, tuple[Array, Array]], residuals: Array
) -> Figure:
    figure, (top, bottom) = _pyplot().subplots(
        2, sharex=True, height_ratios=(3, 1), layout="constrained"
    )
    x, label = abscissa(data), "x"
    places = grid(data)
    if x is None:
        places = x = np.arange(data.ydata.size, dtype=np.float64)
        label = "observation"
    bars = None if data.spread is None else deviations(data)
    dots = {"fmt": "o", "color": "black", "markersize": 3, "elinewidth": 0.6}
    top.errorbar(x, data.ydata, bars, label="data", **dots)
    top.plot(places, curve, color="C0", label="fit")
    for (name, (low, high)), alpha in zip(bands.items(), (0.3, 0.12), strict=False):
        top.fill_between(places, low, high, color="C0", alpha=alpha, linewidth=0, label=name)
    top.set_ylabel("y")
    top.legend()
    bottom.axhline(0, color="C0", linewidth=1)
    bottom.errorbar(x, residuals, bars, **dots)
    bottom.set(xlabel=label, ylabel="data − fit")
    return cast("Figure", figure)


@dataclass(frozen=True)
class Profile:
    name: str
    values: Array
    rises: Array
    best: float
    error: float
    lower: float
    upper: float


def draw_profiles(profiles: Sequence[Profile], level: float, threshold: float) -> Figure:
    columns, rows = min(len(profiles), _COLUMNS), math.ceil(len(profiles) / _COLUMNS)
    size = (max(3.4 * columns, 5), 2.8 * rows + 0.4)
    figure, grid = _pyplot().subplots(
        rows, columns, figsize=size, squeeze=False, layout="constrained"
    )
    for axes in grid.flat[len(profiles) :]:
        axes.remove()
    for axes, profile in zip(grid.flat, profiles, strict=False):
        first, last = profile.values[0], profile.values[-1]
        axes.plot(profile.values, profile.rises, "o-", color="C0", markersize=3, label="profile")
        fine = np.linspace(first, last, _POINTS)
        parabola = ((fine - profile.best) / (profile.error or math.inf)) ** 2
        axes.plot(fine, parabola, "--", color="grey", linewidth=1, label="by the standard error")
        axes.axhline(threshold, color="C3", linewidth=1, label=f"{100 * level:g}% level")
        axes.axvspan(max(profile.lower, first), min(profile.upper, last), color="C0", alpha=0.12)
        title = f"{profile.lower:.4g} to {profile.upper:.4g}"
        axes.set(ylim=(0, 1.6 * threshold), ylabel="rise in χ²", title=title)
        axes.set_xlabel(profile.name, parse_math=False)
        axes.locator_params(axis="x", nbins=4)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return cast("Figure", figure)
