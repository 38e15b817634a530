"""The `plot` methods of a catalogue, binned shear and a mass map."""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from massmap.catalogue import Catalogue
from massmap.geometry.plane import Plane
from massmap.maps import MassMap, ShearMap
from massmap.masks import fill_mask
from massmap.report.maps import colour_range, method_in_words, show
from massmap.support.arrays import Array, ratio

_MOST_POINTS = 20_000
"""More galaxies than this only darken a plot, and slow it."""
_STICKS = 20
"""Along the longer side of a plot of the shear."""


def axes_or_new(ax: Any) -> Any:
    """The user's axes, or those of a new figure that a notebook will show."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def _show(ax: Any, noun: ShearMap | MassMap, values: Array, title: str, **style: Any) -> Any:
    field = fill_mask(noun.geometry, noun.mask)
    style.update(limits=colour_range(values, field), mask=field)
    if ax is not None:
        return show(ax.figure, ax, noun.geometry, values, title, **style)
    from matplotlib import pyplot

    canvas = pyplot.figure(layout="compressed")
    return show(canvas, canvas.add_gridspec()[0], noun.geometry, values, title, **style)


def plot_mass(mass: MassMap, ax: Any) -> Any:
    """Draw the E map."""
    return _show(ax, mass, mass.e, f"Convergence by {method_in_words(mass)}")


def plot_shear(shear: ShearMap, ax: Any) -> Any:
    """Draw the size of the smoothed shear and, on a plane, sticks along its direction."""
    geometry = shear.geometry
    step = max(max(shear.mask.shape) // _STICKS, 1) if isinstance(geometry, Plane) else 2
    weight = 1 / shear.variance
    first, second, total = (
        geometry.smooth(weight * part, step / 2, "constant")
        for part in (shear.gamma.real, shear.gamma.imag, 1)
    )
    gamma = ratio(first + 1j * second, total)
    axes = _show(ax, shear, np.abs(gamma), "Smoothed shear", unit=r"$|\gamma|$", colours="Blues")
    if isinstance(geometry, Plane):
        _draw_sticks(axes, gamma * fill_mask(geometry, shear.mask), step)
    return axes


def _draw_sticks(axes: Any, gamma: Array, step: int) -> None:
    left, right, bottom, _ = axes.images[-1].get_extent()
    pixel = (right - left) / gamma.shape[1]
    row, column = np.mgrid[step // 2 : gamma.shape[0] : step, step // 2 : gamma.shape[1] : step]
    picked = gamma[row, column].ravel()
    length = 1.2 * step * pixel * ratio(np.abs(picked), np.abs(picked).max())
    middle = complex(left, bottom) + pixel * (column + 0.5 + 1j * (row + 0.5)).ravel()
    ends = middle + np.outer([-0.5, 0.5], length * np.exp(0.5j * np.angle(picked)))
    axes.plot(ends.real, ends.imag, color="k", linewidth=0.8, scalex=False, scaley=False)


def plot_catalogue(catalogue: Catalogue, ax: Any) -> Any:
    """Draw the galaxies' positions, with east on the left."""
    axes = axes_or_new(ax)
    stride = 1 + len(catalogue) // _MOST_POINTS
    ra, dec = catalogue.ra[::stride], catalogue.dec[::stride]
    # A field across RA = 0 stays in one piece.
    middle = np.degrees(np.angle(np.exp(1j * np.radians(ra)).mean()))
    ra = middle + (ra - middle + 180) % 360 - 180
    axes.plot(ra, dec, ".", color="0.2", markersize=1, rasterized=True)
    axes.set(xlabel="RA [deg]", ylabel="Dec [deg]", title=f"{len(catalogue):,} galaxies")
    axes.set_aspect(1 / max(np.cos(np.radians(np.median(dec))), 0.2))
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.xaxis.set_major_formatter(lambda angle, _: f"{angle % 360:.7g}")
    axes.xaxis.set_inverted(True)
    return axes
