"""The plot of band powers."""

from typing import Any

import numpy as np

from massmap.io.files import PathLike
from massmap.measure.power.result import BandPowers
from massmap.report.axes import plain_log_ticks
from massmap.report.maps import figure
from massmap.support.arrays import Array
from massmap.support.colours import DATA_COLOUR, MODEL_COLOUR
from massmap.support.words import stamp_of

_UNIT = 1e-7
_LABELS = {"xlabel": r"Multipole $\ell$", "ylabel": r"$\ell\,C_\ell$ [$10^{-7}$]"}


def _draw_pair(axes: Any, power: BandPowers, pair: int, colour: Any = None) -> None:
    """With a `colour`, the pair shares its axes with others."""
    ell, scale = power.ell, power.ell / _UNIT

    def row(values: Array) -> Array:
        return scale * values.reshape(len(power.pairs), -1)[pair]

    e_error, b_error = (row(np.sqrt(c.diagonal())) for c in (power.covariance, power.bb_covariance))
    name = f"E, bin {power.pairs[pair][0] + 1}" if colour else "E"
    axes.axhline(0, color="0.7", linewidth=0.5)
    axes.errorbar(
        ell, row(power.ee), e_error, fmt="o", ms=3, color=colour or DATA_COLOUR, label=name
    )
    label = None if colour and pair else "B"
    axes.errorbar(1.04 * ell, row(power.bb), b_error, fmt="x", ms=3, color="0.5", label=label)
    if power.theory is not None:
        label = None if colour else "The given cosmology"
        axes.plot(ell, row(power.theory), "--", color=colour or MODEL_COLOUR, label=label)
    if power.best_fit is not None and not colour:
        label = rf"$S_8 = {power.S8:.3f} \pm {power.S8_error:.3f}$"
        axes.plot(ell, row(power.best_fit), color=MODEL_COLOUR, label=label)
    axes.set_xscale("log")
    plain_log_ticks(axes.xaxis, (1, 3))


def size_of(power: BandPowers) -> tuple[float, float]:
    """The figure's width and height, in inches."""
    bins = power.pairs[-1][1] + 1
    return (4.4, 3) if bins == 1 else (2.4 + 1.5 * bins, 1.4 + 1.2 * bins)


def draw_power(canvas: Any, power: BandPowers) -> Any:
    """Fill a figure with a panel for each pair of bins, and return the first."""
    bins = power.pairs[-1][1] + 1
    grid = canvas.subplots(bins, bins, sharex=True, sharey="row", squeeze=False)
    for pair, (a, b) in enumerate(power.pairs):
        _draw_pair(grid[b, a], power, pair)
        if bins > 1:
            grid[b, a].set_title(f"Bins {a + 1} × {b + 1}", fontsize="small", pad=2)
        if a != b:
            grid[a, b].set_axis_off()
    for index in range(bins):
        grid[-1, index].set_xlabel(_LABELS["xlabel"])
        grid[index, 0].set_ylabel(_LABELS["ylabel"])
    grid[0, -1].legend(*grid[0, 0].get_legend_handles_labels(), fontsize="small")
    return grid[0, 0]


def plot_power(power: BandPowers, ax: Any) -> Any:
    """Draw in the user's axes, or in a new figure that a notebook will show."""
    if ax is None:
        from matplotlib import pyplot

        size = 1.4 * np.array(size_of(power))
        return draw_power(pyplot.figure(figsize=size, layout="constrained"), power)
    for pair, (a, b) in enumerate(power.pairs):
        if a == b:
            _draw_pair(ax, power, pair, f"C{a}" if len(power.pairs) > 1 else None)
    ax.set(**_LABELS)
    ax.legend(fontsize="small")
    return ax


def save_power(power: BandPowers, path: PathLike) -> None:
    """Draw the band powers in a file."""
    with figure([path], size_of(power), stamp_of(power.simulated, power.blinded)) as canvas:
        draw_power(canvas, power)
