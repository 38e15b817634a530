"""The steps that choose an analysis's close-ups, and map each from its galaxies."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from massmap.clusters.sources import arcmin_between
from massmap.core.binning import footprint_of
from massmap.core.catalogue import Catalogue, concatenated
from massmap.core.errors import ConvergenceWarning, MassmapError, quietly
from massmap.core.maps import ShearMap
from massmap.geometry.footprint import round_up
from massmap.geometry.plane import Plane
from massmap.geometry.projection import displaced, offsets, within_square
from massmap.io.products import write_map
from massmap.methods.glimpse import glimpse
from massmap.support.arrays import Array
from massmap.survey.catalogues import mark_screened
from massmap.survey.cluster_list import listed_clusters
from massmap.survey.jobs import CLOSE_UP, WINDOWS
from massmap.survey.map import map_record
from massmap.survey.outline import Window, write_windows
from massmap.survey.plan import Plan
from massmap.survey.runs import Run
from massmap.survey.tiles import tile_results

_PIXELS_PER_SPACING = 2
_RADIUS = 5
"""The usual radius of a close-up in arcmin, which is about 1.3 Mpc at z = 0.3."""
_SPACINGS = (24, 70)
"""The radius is held within these many galaxy spacings. Fewer leave the wavelets no room, and more
take long."""
_LEAST_SNR = 3
"""A known cluster that is weaker would have a blank map."""
_PATIENT_ITERATIONS = 1000


def galaxy_spacing(shear: ShearMap) -> float:
    """The usual distance between galaxies, in arcmin."""
    assert shear.counts is not None
    counts = shear.counts.astype(float)
    # The other galaxies in a galaxy's pixel tell the density, however empty the map is.
    others = max(np.sum(counts * (counts - 1)), 1) / counts.sum()
    return shear.geometry.pixel_size / math.sqrt(others)


def _box(offset: Array) -> tuple[complex, float, float]:
    """The middle, height and width of the box that holds some offsets."""
    low = complex(offset.real.min(), offset.imag.min())
    high = complex(offset.real.max(), offset.imag.max())
    return (low + high) / 2, (high - low).imag, (high - low).real


def galaxies_in(plan: Plan, window: Window) -> Catalogue:
    """The galaxies in the square that holds a window's clusters, with its radius to spare."""
    first = window.places[0]
    ra, dec = np.transpose(window.places)
    middle, height, width = _box(offsets(ra, dec, first)[0])
    centre, side = displaced(first, middle), max(height, width) + 2 * window.radius
    parts = []
    for chunk, _ in plan.galaxies(window.tile, plan.survey.convention):
        inside = within_square(chunk.ra, chunk.dec, centre, side)
        if inside.any():
            parts.append(chunk.select(inside))
    return mark_screened(concatenated(parts), [])


def plane_over(galaxies: Catalogue, near: tuple[float, float]) -> Plane:
    """The plane that holds them, whose pixels are finer than their spacing."""
    pixel = round_up(1 / math.sqrt(footprint_of(galaxies).density) / _PIXELS_PER_SPACING)
    middle, height, width = _box(offsets(galaxies.ra, galaxies.dec, near)[0])
    ny, nx = (max(math.ceil(side / pixel) + 2, 8) for side in (height, width))
    return Plane((ny, nx), pixel, displaced(near, middle))


def choose_windows(run: Run) -> None:
    """Give each of the strongest clusters a window. One inside a stronger one's shares that."""
    request, plan = run.request, run.plan
    if not plan.has_galaxies:
        raise MassmapError("A close-up needs galaxies, and the survey is binned.")
    found = [result.clusters for result in tile_results(run)]
    with quietly():  # the last step gives the cautions about a list of known clusters
        clusters = listed_clusters(request, plan, found)
    snr = np.array([cluster.columns.get("snr", 0) for cluster in clusters])
    radius = float(np.clip(_RADIUS, *np.multiply(_SPACINGS, galaxy_spacing(plan.survey.shear))))
    windows: list[Window] = []
    for index in np.argsort(-snr, kind="stable")[: request.close_ups].tolist():
        if snr[index] < _LEAST_SNR:
            break
        cluster = clusters[index]
        place = cluster.columns["ra"], cluster.columns["dec"]
        window = next((w for w in windows if arcmin_between(w.places[0], place) < radius), None)
        if window is None:
            windows.append(window := Window([], [], radius, cluster.tile))
        window.rows.append(index + 1)
        window.places.append(place)
    write_windows(windows, run.path(WINDOWS()))


def map_close_up(run: Run, number: int) -> None:
    """Map a window by GLIMPSE, which does best on a cluster, and write it as `map.fits` is."""
    request, plan, windows = run.request, run.plan, run.decided(WINDOWS())
    if number > len(windows):
        raise MassmapError(f"The survey has {len(windows)} close-ups. Ask for one of those.")
    window = Window(**windows[number - 1])
    galaxies = galaxies_in(plan, window)
    plane = plane_over(galaxies, window.places[0])
    reduced = request.reduced_shear is not False
    solve = partial(glimpse, galaxies, plane, reduced_shear=reduced, seed=request.seed)
    with quietly():
        try:
            mass = solve()
        except ConvergenceWarning:
            mass = solve(iterations=_PATIENT_ITERATIONS)
    survey = replace(plan.survey, record=replace(plan.survey.record, inputs=[plan.shear_path]))
    record = map_record(request, survey).noting({"method": "glimpse", "geometry": str(plane)})
    choices = {label: fact for label, fact in record.choices.items() if label != "spectrum"}
    mass = replace(mass, parameters=mass.parameters | {"clusters": window.rows})
    write_map(mass, run.path(CLOSE_UP(number=number)), replace(record, choices=choices))
