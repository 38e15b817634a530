"""The plot and the page of a map's statistics."""

import math
import re
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from massmap.inference.subsets import numbers_after
from massmap.measure.map_statistics import MapStatistics
from massmap.measure.options import USUAL_STATISTICS
from massmap.measure.statistics.table import TABLE
from massmap.report.maps import PAGE_WIDTH
from massmap.report.pages import Pictures, write_html
from massmap.support.arrays import Array, ratio
from massmap.support.colours import DATA_COLOUR
from massmap.support.words import stamp_of

_HEIGHT = 5.4
_TITLES = ("Peaks", r"$\ell_1$ norm [S/N]")
_BAND = "#e8a9a9"
_GROUP = re.compile(r"^\S+( bin \S+)?( scale \d+)? ?")
"""The part of an entry's label that names its statistic, its redshift bins and its scale."""
_ORDERS = {"snr": "S/N: ", "ell": "multipoles: "}
_MOST_LISTED, _MOST_IN_A_LINE = 7, 6
"""The entries whose ranges fit under a panel, and the bins whose redshifts fit beside them."""
_MOST_NAMED = 21
"""The groups whose names fit across a page: six bins and their pairs."""
PANEL_HEIGHT = 2.0
"""The height of each statistic's panel, in inches."""


def _shown(result: MapStatistics) -> Array:
    """The simulations of one cosmology or, if none has enough, all."""
    return result.simulated if np.isnan(result.p_value) else result.simulated[result.reference]


def _residuals(result: MapStatistics) -> Array:
    return ratio(result.data - _shown(result).mean(axis=0), _shown(result).std(axis=0))


def _is_usual(result: MapStatistics) -> bool:
    return result.noise_levels.ndim == 1 and tuple(dict.fromkeys(result.kinds)) == USUAL_STATISTICS


def _width_of(result: MapStatistics, scale: int) -> str:
    """A starlet scale's width in arcmin; empty if the pixels have no size."""
    return f"{result.pixel * 2 ** (scale + 1):.3g}′" if result.pixel else ""


def scale_names(result: MapStatistics) -> list[str]:
    """Each scale's number, and its width where the pixels have a size."""
    scales = result.first_scale + np.arange(result.noise_levels.shape[-1])
    return [f"{j} ({_width_of(result, j)})" if result.pixel else str(j) for j in scales.tolist()]


def _runs_of(values: list[Any]) -> tuple[Array, list[Any]]:
    """The borders between the runs of equal values, in entries, and each run's value."""
    runs = [(value, len(list(run))) for value, run in groupby(values)]
    return np.cumsum([0, *(length for _, length in runs)]) - 0.5, [value for value, _ in runs]


def _name_runs(axis: Any, borders: Array, names: list[str], most: int) -> None:
    named = np.s_[:: math.ceil(len(names) / most)]
    axis.set_ticks((borders[1:] + borders[:-1])[named] / 2, names[named])
    axis.set_tick_params(which="both", length=0)


def _bins_name(result: MapStatistics, bins: list[int]) -> str:
    """A bin's number with its mean redshift, or the numbers of a pair."""
    if len(bins) == 1 and len(result.redshifts) >= bins[0]:
        return f"{bins[0]} (z = {result.redshifts[bins[0] - 1]:.2f})"
    return "×".join(map(str, bins))


def _order_of(labels: list[str]) -> str:
    """What the entries of one group are, in their order, as in "S/N: < 0, 0 to 1, > 1"."""
    entries = [_GROUP.sub("", label) for label in labels]
    kinds = {entry.split()[0] for entry in entries}
    title = _ORDERS.get(kinds.pop(), "") if len(kinds) == 1 else ""
    words = [entry.partition(" ")[2] if title else entry for entry in entries]
    words = [re.sub(r"^-inf to (.*)", r"< \1", re.sub(r"(.*) to inf$", r"> \1", w)) for w in words]
    if len(words) > _MOST_LISTED:
        words = [*words[:2], "…", words[-1]]
    return title + ", ".join(words)


def _name_entries(axes: Any, result: MapStatistics, labels: list[str]) -> None:
    """Mark one statistic's redshift bins above its panel, and its scales and entries below."""
    groups = [(numbers_after("bin", label), numbers_after("scale", label)) for label in labels]
    borders, runs = _runs_of(groups)
    for border in borders[1:-1]:
        axes.axvline(border, color="0.75", linewidth=0.4)
    axes.set(xlim=borders[[0, -1]], xticks=[])
    order = f"In each column, {_order_of(labels[: round(borders[1] + 0.5)])}"
    if all(scales for _, scales in runs):
        names = [_width_of(result, scales[0]) or str(scales[0]) for _, scales in runs]
        _name_runs(axes.xaxis, borders, names, _MOST_NAMED)
        order = f"Scale. {order}"
    axes.set_xlabel(order, parse_math=False)
    borders, runs = _runs_of([bins for bins, _ in groups])
    if all(runs):
        for border in borders[1:-1]:
            axes.axvline(border, color="0.3", linewidth=0.7)
        names = [_bins_name(result, bins) for bins in runs]
        if len(names) > _MOST_IN_A_LINE:
            names = [name.replace(" (z = ", "\n").rstrip(")") for name in names]
        _name_runs(axes.secondary_xaxis("top").xaxis, borders, names, _MOST_NAMED)


def draw_by_entry(canvas: Any, result: MapStatistics, residuals: Array, title: str) -> Any:
    """Draw each entry's residual in σ, with a panel for each statistic. Returns the first."""
    names = list(dict.fromkeys(result.kinds))
    grid = canvas.subplots(len(names), squeeze=False)[:, 0]
    for name, axes in zip(names, grid, strict=True):
        own = result.kinds == name
        axes.axhspan(-2, 2, color=_BAND, linewidth=0)
        axes.plot(residuals[own], "o", ms=2.5, color=DATA_COLOUR)
        heading = TABLE[name].title if name in TABLE else ""
        by_bin = ", by redshift bin" if result.noise_levels.ndim > 1 else ""
        axes.set(title=heading + by_bin, ylabel=rf"{title} [$\sigma$]")
        _name_entries(axes, result, np.array(result.labels)[own].tolist())
    return grid[0]


def draw_statistics(canvas: Any, result: MapStatistics) -> Any:
    """Fill a figure with a column for each scale, and return its first panel."""
    if not _is_usual(result):
        return draw_by_entry(canvas, result, _residuals(result), "Off by")
    scales, inner = result.noise_levels.size, result.edges[1:-1]
    places = np.arange(inner.size + 1)
    data, residuals = (v.reshape(2, scales, -1) for v in (result.data, _residuals(result)))
    low, high = np.percentile(_shown(result), [2.5, 97.5], axis=0).reshape(2, *data.shape)
    grid = canvas.subplots(4, scales, sharex=True, squeeze=False, height_ratios=(2, 1, 2, 1))
    for kind, scale in np.ndindex(2, scales):
        axes, below = grid[2 * kind : 2 * kind + 2, scale]
        span = {"height": (high - low)[kind, scale], "bottom": low[kind, scale]}
        axes.bar(places, **span, color=_BAND, label="95% of the simulations")
        axes.plot(places, data[kind, scale], "o", ms=3, color=DATA_COLOUR, label="Data")
        axes.set_yscale("symlog", linthresh=1, linscale=0.3)
        axes.set_ylim(0, 2 * max(high[kind, scale].max(), data[kind, scale].max(), 1))
        below.axhspan(-2, 2, color=_BAND, linewidth=0)
        below.plot(places, residuals[kind, scale], "o", ms=3, color=DATA_COLOUR)
        below.set_ylim(np.array([-1.1, 1.1]) * max(3, np.abs(residuals[kind]).max()))
        if scale == 0:
            axes.set_ylabel(_TITLES[kind])
            below.set_ylabel(r"Off by [$\sigma$]")
    step = 1 + inner.size // 7
    for scale in range(scales):
        grid[0, scale].set_title(f"Scale {scale_names(result)[scale]}")
        grid[-1, scale].set_xticks(places[1::step] - 0.5, [f"{e:.3g}" for e in inner[::step]])
        grid[-1, scale].set_xlabel("Signal-to-noise")
    canvas.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return grid[0, 0]


def plot_statistics(result: MapStatistics, ax: Any) -> Any:
    """Draw in the user's axes, or in a new figure that a notebook will show."""
    if ax is None:
        from matplotlib import pyplot

        return draw_statistics(pyplot.figure(figsize=(10, 7.5), layout="constrained"), result)
    ax.axhspan(-2, 2, color=_BAND, linewidth=0)
    ax.plot(_residuals(result), "o", ms=3, color=DATA_COLOUR)
    ax.set(xlabel="Entry of the vector", ylabel=r"Data off by [$\sigma$]")
    return ax


def write_page(result: MapStatistics, title: str, command: str, path: Path) -> None:
    """Write the page that sets the data against the simulations."""
    pictures = Pictures(stamp_of(result.simulated_data or bool(result.skies), result.blinded))
    with pictures.drawn(
        "vectors", (PAGE_WIDTH, max(_HEIGHT, PANEL_HEIGHT * len(set(result.kinds))))
    ) as canvas:
        draw_statistics(canvas, result)
    cosmology = {}
    if result.parameters is not None:
        rows = result.parameters[result.reference]
        columns = zip(result.parameter_names, rows.T, strict=True)
        cosmology = {name: values[0] for name, values in columns if not np.ptp(values)}
    write_html(
        "statistics.html",
        path,
        title=title,
        command=command,
        pictures=pictures,
        result=result,
        judged=not np.isnan(result.p_value),
        shown=len(_shown(result)),
        cosmology=cosmology,
        is_usual=_is_usual(result),
        entries=zip(result.labels, result.data, _residuals(result), strict=True),
        levels=zip(scale_names(result), np.atleast_2d(result.noise_levels).T, strict=True),
    )
