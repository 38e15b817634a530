"""The `plot` methods of a catalogue, binned shear and a mass map."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from massmap.core.catalogue import Catalogue
from massmap.core.errors import MassmapError, check_choice
from massmap.core.maps import MassMap, ShearMap
from massmap.core.masks import fill_mask
from massmap.core.messages import Message
from massmap.core.partial_maps import held_whole
from massmap.geometry.base import Geometry
from massmap.geometry.plane import Plane
from massmap.report.maps import colour_range, method_in_words, quantity_of, show
from massmap.support.arrays import Array, ratio

_MOST_POINTS = 20_000
"""More galaxies than this only darken a plot, and slow it."""
_LAYERS = {
    "e": "E mode",
    "b": "B mode",
    "gaussian": "smooth part",
    "sparse": "peaks",
    "light": "light",
    "residual": "residual",
    "significance": "detections",
    "rms": "noise RMS",
    "std": "standard deviation",
    "snr": "signal-to-noise",
    "signed_snr": "signal-to-noise",
    "low90": "low end of the 90% interval",
    "high90": "high end of the 90% interval",
}
_CONTOUR_COLOUR = "#7dffff"
_SPHERE_SAMPLES = 400, 800
_STICKS = 20
"""The number of sticks along the longer side of a plot of the shear."""


def axes_or_new(ax: Any) -> Any:
    """The user's axes, or those of a new figure that a notebook will show."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def _show(ax: Any, noun: ShearMap | MassMap, values: Array, title: str, **style: Any) -> Any:
    field = fill_mask(noun.geometry, noun.mask) & np.isfinite(values)
    style.update(limits=style.get("limits") or colour_range(values, field), mask=field)
    if ax is not None:
        return show(ax.figure, ax, noun.geometry, values, title, **style)
    from matplotlib import pyplot

    canvas = pyplot.figure(layout="compressed")
    return show(canvas, canvas.add_gridspec()[0], noun.geometry, values, title, **style)


def _layer(mass: MassMap, name: str) -> Array:
    check_choice("layer", name, _LAYERS)
    values = getattr(mass, name)
    if values is None:
        present = ", ".join(each for each in _LAYERS if getattr(mass, each) is not None)
        cure = " Make it with errors=100, or by posterior." if "snr" in name else ""
        raise MassmapError(
            Message(
                "This {method} map has no {name}, but only {present}.{cure}",
                method=mass.method,
                name=name,
                present=present,
                cure=cure,
            )
        )
    return np.where(mass.mask, values, np.nan) if name == "snr" else values


def _draw_contours(axes: Any, geometry: Geometry, snr: Array, levels: Sequence[float]) -> None:
    """Draw contours over the image that `show` has drawn. Those below zero are dashed."""
    limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    left, right, bottom, top = axes.images[-1].get_extent()
    if axes.name == "mollweide":
        left, right, bottom, top, limits = -np.pi, np.pi, -np.pi / 2, np.pi / 2, {}
    rows, columns = snr.shape if isinstance(geometry, Plane) else _SPHERE_SAMPLES
    x, y = np.meshgrid(
        left + (right - left) * (np.arange(columns) + 0.5) / columns,
        bottom + (top - bottom) * (np.arange(rows) + 0.5) / rows,
    )
    if not isinstance(geometry, Plane):
        ra, dec = np.degrees([-x, y]) if axes.name == "mollweide" else (x, y)
        snr = snr[geometry.locate(ra.ravel() % 360, dec.ravel())[0]].reshape(x.shape)
    axes.contour(x, y, snr, sorted(set(levels)), colors=_CONTOUR_COLOUR, linewidths=0.7)
    axes.set(**limits)


def plot_mass(
    mass: MassMap,
    ax: Any,
    layer: str = "e",
    limits: tuple[float, float] | None = None,
    contours: Sequence[float] | None = None,
) -> Any:
    """Draw a layer, under any contours of signal-to-noise."""
    mass = held_whole(mass)
    values, levels = _layer(mass, layer), np.ravel([] if contours is None else contours).tolist()
    snr = _layer(mass, "signed_snr") if levels else None
    if limits is not None and not (np.shape(limits) == (2,) and limits[0] < limits[1]):
        raise MassmapError(f"The limits are {limits}. Give the low end and then the high.")
    symbol, title = quantity_of(mass), f"Convergence by {method_in_words(mass)}"
    if mass.method == "aperture_mass":
        title = f"Aperture mass at {mass.parameters['radius']:g}′"
    if layer != "e":
        title += f": {_LAYERS[layer]}"
    unit = {"snr": "|S/N|", "signed_snr": "S/N", "significance": "Scales"}.get(layer, symbol)
    axes = _show(
        ax, mass, values, title, unit=unit, limits=None if limits is None else tuple(limits)
    )
    if snr is not None:
        _draw_contours(axes, mass.geometry, snr, levels)
    return axes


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
