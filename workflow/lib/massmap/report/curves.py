"""The plots of curves with error bars: band powers, and the shear profiles of clusters."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from massmap.clusters.options import LISTED_RADII
from massmap.io.files import PathLike
from massmap.report.maps import COLUMN_WIDTH, figure
from massmap.report.objects import axes_or_new
from massmap.support.arrays import Array
from massmap.support.colours import DATA_COLOUR, MODEL_COLOUR
from massmap.support.words import counted, stamp_of

if TYPE_CHECKING:
    from massmap.clusters.stack import Stack
    from massmap.measure.power.result import BandPowers

_HEADROOM = 0.16
"""The room for one line of legend, as a share of the data's range."""
_UNIT = 1e-7
_LABELS = {"xlabel": r"Multipole $\ell$", "ylabel": r"$\ell\,C_\ell$ [$10^{-7}$]"}


def plain_log_ticks(axis: Any, digits: Sequence[float]) -> None:
    """Label a logarithmic axis with plain numbers, at these leading digits."""
    axis.set(
        major_locator=LogLocator(subs=digits),
        major_formatter=FormatStrFormatter("%g"),
        minor_formatter=NullFormatter(),
    )


def legend_above(axes: Any) -> None:
    """Put the legend on one line over the data. matplotlib's own choice ignores error bars."""
    low, high = axes.get_ylim()
    axes.set_ylim(low, high + _HEADROOM * (high - low), auto=None)  # later data may widen it
    count = len(axes.get_legend_handles_labels()[0])
    axes.legend(
        loc="upper center", ncols=count, fontsize="small", columnspacing=1, handletextpad=0.4
    )


def _draw_pair(axes: Any, power: "BandPowers", pair: int, colour: Any = None) -> None:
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


def size_of(power: "BandPowers") -> tuple[float, float]:
    """The figure's width and height, in inches."""
    bins = power.pairs[-1][1] + 1
    return (4.4, 3) if bins == 1 else (2.4 + 1.5 * bins, 1.4 + 1.2 * bins)


def draw_power(canvas: Any, power: "BandPowers") -> Any:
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


def plot_power(power: "BandPowers", ax: Any) -> Any:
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


def save_power(power: "BandPowers", path: PathLike) -> None:
    """Draw the band powers in a file."""
    with figure([path], size_of(power), stamp_of(power.simulated, power.blinded)) as canvas:
        draw_power(canvas, power)


def _draw(axes: Any, radius: Any, fit: Any, tangential: Any, cross: Any) -> None:
    """`tangential` and `cross` are each the values and their errors."""
    radius = np.asarray(radius)
    axes.axhline(0, color="0.7", linewidth=0.5)
    axes.plot(radius, fit, color=MODEL_COLOUR, label="NFW fit")
    axes.errorbar(radius, *tangential, fmt="o", ms=3, color=DATA_COLOUR, label="Tangential")
    axes.errorbar(1.05 * radius, *cross, fmt="x", ms=3, color="0.5", label="Cross")
    axes.set_xscale("log")
    plain_log_ticks(axes.xaxis, (1, 2, 5))
    legend_above(axes)


def plot_profile(rings: Any, ax: Any) -> Any:
    """Draw the reduced shear of one cluster."""
    axes, error = axes_or_new(ax), rings["error"]
    _draw(
        axes, rings["radius"], rings["fit"], (rings["tangential"], error), (rings["cross"], error)
    )
    axes.set(xlabel="Radius [arcmin]", ylabel="Reduced shear")
    return axes


def plot_enclosed(clusters: Any, axes: Any) -> None:
    """Draw the projected masses of some rows of the table of clusters."""
    for offset, (number, row) in enumerate(clusters.iterrows()):
        value, low, high = (
            np.array([row.get(name + end, np.nan) for name in LISTED_RADII], float) / 1e14
            for end in ("", "_low", "_high")
        )
        radii = np.array(list(LISTED_RADII.values())) + 0.01 * offset
        axes.errorbar(
            radii,
            value,
            (value - low, high - value),
            fmt="o-",
            ms=3,
            lw=0.8,
            label=f"Cluster {number + 1}",
        )
    axes.set(xlabel="$R$ [Mpc]", ylabel=r"Projected mass within $R$ [$10^{14}\,M_\odot$]")
    axes.legend()


def plot_stack(stack: "Stack", ax: Any) -> Any:
    """Draw a stack's ΔΣ."""
    axes = axes_or_new(ax)
    tangential, cross = (stack.delta_sigma, stack.error), (stack.cross, stack.cross_error)
    _draw(axes, stack.radius, stack.fit, tangential, cross)
    value, low, high = (mass / 1e14 for mass in (stack.m200, stack.m200_low, stack.m200_high))
    mass = rf"= {value:.2f}_{{-{value - low:.2f}}}^{{+{high - value:.2f}}}\times 10^{{14}}\,M_\odot"
    if stack.m200_limit:
        mass = rf"< {stack.m200_limit / 1e14:.2g}\times 10^{{14}}\,M_\odot"
    axes.set(
        xlabel="$R$ [Mpc]",
        ylabel=r"$\Delta\Sigma$ [$M_\odot\,\mathrm{pc}^{-2}$]",
        title=f"{counted(stack.count, 'cluster')}: $M_{{200}} {mass}$",
    )
    return axes


def save_stack(stack: "Stack", path: PathLike) -> None:
    """Draw a stack in a file."""
    with figure([path], (COLUMN_WIDTH, 2.8), stamp_of(stack.simulated, stack.blinded)) as canvas:
        plot_stack(stack, canvas.add_subplot())
