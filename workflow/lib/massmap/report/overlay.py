"""The mass as contours over an X-ray or optical image."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import AsinhNorm

from massmap.core.errors import warn
from massmap.core.maps import MassMap
from massmap.core.masks import fill_mask
from massmap.core.messages import Message
from massmap.geometry.projection import to_icrs
from massmap.io.files import PathLike
from massmap.io.sky_maps import read_picture
from massmap.report.maps import figure, label_sky, mark, plot_map
from massmap.support.arrays import Array
from massmap.support.words import stamp_of

_SAMPLES, _MOST_PIXELS = 300, 1500
_COVERS = 0.8
"""A close-up stands in for the whole map if it shows this share of what that shows of an image."""
_COVER_SAMPLES = 40
"""The points along each side of the image at which that share is measured."""


def plot_overlay(
    mass: MassMap,
    image: PathLike,
    paths: Sequence[PathLike],
    simulated: bool = False,
    clusters: Any = None,
    blinded: bool = False,
) -> None:
    """The map is sampled on the image's own pixels, through both WCSs."""
    picture, wcs = read_picture(image)
    (ny, nx), field = picture.shape, fill_mask(mass.geometry, mass.mask)
    x, y = np.meshgrid(np.linspace(0, nx - 1, _SAMPLES), np.linspace(0, ny - 1, _SAMPLES))
    ra, dec = to_icrs(wcs, x.ravel(), y.ravel())
    kappa, inside = (
        mass.geometry.interpolator(values)(ra, dec).reshape(x.shape)
        for values in (mass.e - np.median(mass.e[field]), field.astype(float))
    )
    kappa = np.where(inside > 0.5, kappa, np.nan)
    finite, step = picture[np.isfinite(picture)], 1 + max(ny, nx) // _MOST_PIXELS
    low, high = np.percentile(finite, [2, 99.9]) if finite.size else (0, 1)
    span = high - low or 1.0
    with figure(
        paths, (4.6, 0.7 + 3.5 * np.clip(ny / nx, 0.5, 1.4)), stamp_of(simulated, blinded)
    ) as canvas:
        axes: Any = canvas.add_subplot(projection=wcs)
        norm, extent = AsinhNorm(0.4, vmin=0, vmax=1), (-0.5, nx - 0.5, -0.5, ny - 0.5)
        shown = axes.imshow(
            (picture[::step, ::step] - low) / span, "magma", norm, origin="lower", extent=extent
        )
        canvas.colorbar(
            shown,
            cax=axes.inset_axes((1.03, 0, 0.04, 1)),
            ticks=[0, 0.5, 1],
            format="%g",
            label="Image, over its brightest",
        )
        if np.any(kappa > 0):
            step_kappa = float(f"{np.nanmax(kappa) / 6:.1g}")
            levels = np.arange(step_kappa, np.nanmax(kappa), step_kappa)
            axes.contour(x, y, kappa, levels, colors="#7fe8ff", linewidths=0.8)
            axes.set_title(
                rf"Mass: contours of $\kappa$ above its median, in steps of {step_kappa:g}"
            )
        else:
            warn(
                Message(
                    "The image does not overlap any mass on the map, so it has no contours. Check "
                    "{--image}."
                ),
                about="image",
            )
        label_sky(axes, wcs, max(ny, nx))
        if clusters is not None:
            mark(axes, clusters.ra.to_numpy(), clusters.dec.to_numpy())


def plot_survey(
    mass: MassMap, image: PathLike | None, paths: Sequence[PathLike], simulated: bool, blinded: bool
) -> None:
    """The map's own panels, or its contours over an image."""
    if image:
        plot_overlay(mass, image, paths, simulated, blinded=blinded)
    else:
        plot_map(mass, paths, simulated, blinded)


def _share_covered(mass: MassMap, ra: Array, dec: Array) -> float:
    field = fill_mask(mass.geometry, mass.mask).astype(float)
    return float(np.mean(mass.geometry.interpolator(field)(ra, dec) > 0.5))


def map_under(image: PathLike, whole: MassMap, close_ups: Iterable[MassMap]) -> MassMap:
    """The map to draw over an image: the first close-up that covers it, or else the whole map."""
    picture, wcs = read_picture(image)
    y, x = np.meshgrid(*(np.linspace(0, side - 1, _COVER_SAMPLES) for side in picture.shape))
    places = to_icrs(wcs, x.ravel(), y.ravel())
    needed = _COVERS * _share_covered(whole, *places)
    return next((mass for mass in close_ups if _share_covered(mass, *places) > needed), whole)
