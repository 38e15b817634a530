"""Plots of one cluster's shear profile, and of a stack's."""

from typing import Any

import numpy as np

from massmap.clusters.enclosed import LISTED_RADII
from massmap.clusters.stack import Stack
from massmap.io.files import PathLike
from massmap.report.axes import legend_above, plain_log_ticks
from massmap.report.maps import COLUMN_WIDTH, figure
from massmap.report.objects import axes_or_new
from massmap.support.colours import DATA_COLOUR, MODEL_COLOUR
from massmap.support.words import counted, stamp_of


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


def plot_stack(stack: Stack, ax: Any) -> Any:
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


def save_stack(stack: Stack, path: PathLike) -> None:
    """Draw a stack in a file."""
    with figure([path], (COLUMN_WIDTH, 2.8), stamp_of(stack.simulated, stack.blinded)) as canvas:
        plot_stack(stack, canvas.add_subplot())
