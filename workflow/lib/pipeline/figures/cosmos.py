"""Figure 7: COSMOS."""

from typing import Any

import numpy as np
from matplotlib.patheffects import withStroke

from massmap.core.masks import LONE_PIXELS, fill_mask
from massmap.io.bundles import bundled_values
from massmap.io.products import read_map, read_shear
from massmap.report.maps import PAGE_WIDTH, colour_range, figure, show
from pipeline.figures import Inputs, Outputs


def _label_place(ra: float, dec: float, field: dict[str, Any]) -> tuple[float, float]:
    """An offset in points: away from the cluster's neighbours, or inwards near the field's edge."""
    clusters, edge = field["clusters"], field["outline"]
    away = np.array([clusters[:, 0] - ra, dec - clusters[:, 1]])  # east is to the left
    distance = np.hypot(*away)
    push = (away[:, distance > 0] / distance[distance > 0] ** 3).sum(axis=1)
    middle, half = (edge.max(axis=0) + edge.min(axis=0)) / 2, np.ptp(edge, axis=0) / 2
    if abs(ra - middle[0]) > 0.85 * half[0]:
        push = np.array([ra - middle[0], 0])
    angle = np.arctan2(push[1], push[0])
    return 7.5 * np.cos(angle), 4.8 * np.sin(angle)


def _mark(axes: Any, field: dict[str, Any], redshifts: bool) -> None:
    sky, limits = axes.get_transform("world"), {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    axes.plot(*field["outline"].T, color="0.35", linewidth=0.5, transform=sky)
    axes.plot(*field["clusters"].T[:2], "o", ms=2, mfc="white", mec="k", mew=0.25, transform=sky)
    for ra, dec, redshift in field["clusters"] if redshifts else ():
        axes.annotate(
            f"{redshift:.2f}",
            (ra, dec),
            _label_place(ra, dec, field),
            xycoords=sky,
            textcoords="offset points",
            ha="center",
            va="center",
            color="white",
            fontsize=5,
            path_effects=[withStroke(linewidth=0.9, foreground="black")],
        )
    axes.set(**limits)


def cosmos(inputs: Inputs, outputs: Outputs) -> None:
    field, shear = bundled_values(inputs["field"]), read_shear(inputs["shear"])
    maps = {
        name: read_map(inputs[name]) for name in ("wiener", "kaiser_squires", "glimpse", "mcalens")
    }
    plane, mcalens = shear.geometry, maps["mcalens"]
    inside = fill_mask(plane, shear.mask, LONE_PIXELS)
    e = {name: mass.e - np.median(mass.e[inside]) for name, mass in maps.items()}
    scale = {"limits": colour_range(e["mcalens"], inside)}
    assert shear.counts is not None
    panels: list[tuple[Any, str, dict[str, Any]]] = [
        (shear.counts.astype(float), "Galaxies in a pixel", {"unit": "$N$", "colours": "viridis"}),
        (e["wiener"], "Wiener", scale),
        (e["kaiser_squires"], "Kaiser–Squires, FWHM 2.4′", scale),
        (e["glimpse"], "GLIMPSE", scale),
        (e["mcalens"], "MCALens, E mode", scale),
        (mcalens.b - np.median(mcalens.b[inside]), "MCALens, B mode", scale),
    ]
    with figure(outputs, (PAGE_WIDTH, 3.9), field.get("label", "")) as canvas:
        grid = canvas.add_gridspec(2, 3)
        for index, (values, name, options) in enumerate(panels):
            axes = show(canvas, grid[index], plane, values, name, mask=inside, **options)
            _mark(axes, field, redshifts=index > 0)
            for coordinate, outer in zip(axes.coords, (index >= 3, index % 3 == 0), strict=True):
                coordinate.set_ticklabel_visible(outer)
