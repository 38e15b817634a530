"""A guided map and its parts, beside the maps that it is made from."""

from typing import Any

import numpy as np

from massmap.core.maps import MassMap
from massmap.core.masks import fill_mask
from massmap.report.maps import PAGE_WIDTH, colour_range, panel_height, show
from massmap.support.arrays import Array


def size_of_panels(mass: MassMap) -> tuple[float, float]:
    """In inches."""
    return PAGE_WIDTH, 1.4 * panel_height(mass.geometry, mass.mask)


def draw_panels(canvas: Any, alone: MassMap, guided: MassMap, galaxies: Array) -> None:
    """Above, three maps that are independent. `galaxies` is NaN beyond the tracers."""
    geometry, field = alone.geometry, fill_mask(alone.geometry, alone.mask)
    traced = field & np.isfinite(galaxies)
    panels: dict[str, tuple[Any, Array]] = {
        "E mode, from the shear alone": (alone.e, field),
        "The galaxies, if unbiased": (galaxies, traced),
        "B mode, from the shear alone": (alone.b, field),
        "Guided: assumes mass follows light": (guided.e, field),
        "Its light": (guided.light, traced),
        "Its residual": (guided.residual, field),
    }
    limits = colour_range(guided.e - np.median(guided.e[field]), field)
    grid = canvas.add_gridspec(2, 3)
    for index, (title, (values, mask)) in enumerate(panels.items()):
        level = np.median(values[mask])
        show(
            canvas, grid[index], geometry, values - level, title, limits=limits, mask=mask, unit=""
        )
