"""The layers of an analysis's report: its maps as their files hold them, its depth, and more."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from massmap.core.errors import quietly
from massmap.io.map_names import MapName, map_names
from massmap.io.products import read_map
from massmap.reading.trends import property_maps
from massmap.report.layers import Layer
from massmap.report.viewer import FOLDER, Source, layers_of, snr_layers, viewer_of
from massmap.survey import jobs
from massmap.survey.outputs import BLOCKS
from massmap.survey.running import result_folder
from massmap.survey.runs import Run

_MOST_IN_ONE_FILE = 8_000_000
"""The pixels of all the maps. They take about 40 MB of a page, which still opens in a second."""


def _of_map(run: Run, name: MapName) -> Iterator[Layer]:
    mass = read_map(run.path(jobs.MERGE(map=name)))
    yield from layers_of(mass, name.ending, name.title(list(run.plan.bins)))
    if name == MapName():
        yield from snr_layers(mass)


def _of_the_survey(run: Run) -> Iterator[Layer]:
    """On the survey's own grid, which is the coarse sphere if it is tiled."""
    shear = run.plan.survey.shear
    geometry, pixels = shear.geometry, np.flatnonzero(shear.mask)
    depth, unit = 1 / shear.variance[shear.mask], "1 / variance"
    if shear.counts is not None:
        depth, unit = shear.counts[shear.mask] / geometry.pixel_size**2, "galaxies / arcmin²"
    yield Layer("depth", "Depth", unit, geometry, pixels, depth)
    with quietly():  # the reading has given its warnings
        maps = property_maps(run.request)
    for number, (name, each) in enumerate(maps.items(), 1):
        values = each.at(*geometry.sky(pixels))
        yield Layer(f"property_{number}", f"Property: {name}", "value", geometry, pixels, values)


def viewer_for(run: Run, clusters: pd.DataFrame, workers: int) -> dict[str, Any]:
    """What the page's map takes. A tiled or large survey's pixels are written beside the page."""
    plan = run.plan
    names = map_names(len(plan.bins), bool(run.request.tracers))
    sources: list[Source] = [partial(_of_map, run, name) for name in names]
    is_large = plan.tiling or plan.survey.shear.mask.sum() * len(names) > _MOST_IN_ONE_FILE
    sources.append(partial(_of_the_survey, run))
    if not is_large:
        return viewer_of(sources, clusters, None, workers)
    with result_folder(run, run.out / FOLDER, BLOCKS) as folder:
        return viewer_of(sources, clusters, folder, workers)
