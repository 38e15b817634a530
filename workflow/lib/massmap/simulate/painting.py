"""Haloes on a map: where they fall in a shell's field, and the mass that each one adds."""

import cmath
import math

import numpy as np

from massmap.geometry.base import Geometry
from massmap.geometry.sphere import Sphere
from massmap.support.arrays import Array
from massmap.support.compiled import compiled

_BATCH = 1024
"""The candidate haloes that are drawn at a time."""
_REACH = 3.7
"""A Gaussian is painted out to this many σ, which hold all but a thousandth of it."""
_STEPS_A_PIXEL = 16
"""The steps in radius of the table from which a profile is painted."""


@compiled
def _placed(
    field: Array, seeds: Array, counts: Array, bias: Array, offset: Array, cap: float
) -> tuple[Array, Array]:
    cells, pixels = [0][:0], [0][:0]
    heights, places, values = np.empty(_BATCH), np.empty(_BATCH, np.int64), np.empty(_BATCH)
    for cell in range(counts.size):
        np.random.seed(seeds[cell])  # noqa: NPY002 (numba's own generator, and not NumPy's)
        height, top = 0.0, counts[cell] * cap
        while height < top:
            count = 0
            while count < _BATCH and (height := height - math.log(1 - np.random.rand())) < top:  # noqa: NPY002
                heights[count], places[count] = height, np.random.rand() * field.size  # noqa: NPY002
                count += 1
            for n in range(count):  # apart, so that the processor fetches many pixels at once
                values[n] = field[places[n]]
            for n in range(count):
                if heights[n] < counts[cell] * math.exp(bias[cell] * values[n] + offset[cell]):
                    cells.append(cell)
                    pixels.append(places[n])
    return np.array(cells), np.array(pixels)


def placed(
    field: Array, seeds: Array, counts: Array, bias: Array, offset: Array, cap: float
) -> tuple[Array, Array]:
    """Draw haloes, and return the cell and the flat pixel index of each.

    A cell's haloes are a Poisson process over the map, with the mean number
    `counts`·min(exp(`bias`·`field` + `offset`), `cap`). It is drawn by thinning (Lewis & Shedler
    1979): candidates come in the order of a height, and a pixel keeps those that lie below its own
    rate. Each cell has its own seed, so a slightly different cosmology keeps nearly the same ones.
    """
    return _placed(field.ravel(), seeds, counts, bias, offset, float(cap))


@compiled
def _radial_table(widths: Array, heights: Array) -> Array:
    """The sum of the Gaussians at each step in radius. The last two entries are zero."""
    reach = _REACH * np.max(widths * (heights != 0))
    table = np.zeros(int(reach * _STEPS_A_PIXEL) + 2)
    for step in range(table.size - 2):
        for width, height in zip(widths[1:], heights[1:]):  # noqa: B905 (numba has no `strict`)
            if height:
                table[step] += height * math.exp(-((step / _STEPS_A_PIXEL / width) ** 2) / 2)
    return table


@compiled
def _at_radius(table: Array, squared: float) -> float:
    place = min(math.sqrt(squared) * _STEPS_A_PIXEL, table.size - 2)
    step = int(place)
    return table[step] + (place - step) * (table[step + 1] - table[step])


@compiled
def _on_plane(image: Array, cells: Array, pixels: Array, widths: Array, heights: Array) -> None:
    (ny, nx), stamp, reach = image.shape, np.zeros((1, 1), image.dtype), 0
    for halo, cell in enumerate(cells):
        if halo == 0 or cell != cells[halo - 1]:  # a cell's haloes come together
            table = _radial_table(widths, heights[cell])
            reach = (table.size - 2) // _STEPS_A_PIXEL
            stamp = np.empty((2 * reach + 1, 2 * reach + 1), image.dtype)
            for row in range(len(stamp)):
                for column in range(len(stamp)):
                    squared = float((row - reach) ** 2 + (column - reach) ** 2)
                    stamp[row, column] = _at_radius(table, squared)
            stamp[reach, reach] += heights[cell, 0]
        y, x = divmod(pixels[halo], nx)
        for row in range(len(stamp)):
            line, place = image[(y + row - reach) % ny], (x - reach) % nx
            for value in stamp[row]:
                line[place] += value
                place = place + 1 if place + 1 < nx else 0


@compiled
def _on_sphere(
    sky: Array, cells: Array, pixels: Array, widths: Array, heights: Array, rings: Array
) -> None:
    colatitude, first_longitude, starts, lengths = rings[0], rings[1], rings[2], rings[3]
    sine, pixel_size, table = np.sin(colatitude), math.sqrt(4 * math.pi / sky.size), np.zeros(2)
    half_steps = np.exp(1j * np.pi / lengths)
    for halo, cell in enumerate(cells):
        if halo == 0 or cell != cells[halo - 1]:
            table = _radial_table(widths, heights[cell])
        sky[pixels[halo]] += heights[cell, 0]
        reach = (table.size - 2) / _STEPS_A_PIXEL * pixel_size
        if not reach:
            continue
        own = np.searchsorted(starts, pixels[halo], side="right") - 1
        longitude = first_longitude[own] + (pixels[halo] - starts[own]) * 2 * math.pi / lengths[own]
        ring = own
        while ring > 0 and colatitude[own] - colatitude[ring - 1] < reach:
            ring -= 1
        while ring < colatitude.size and colatitude[ring] - colatitude[own] < reach:
            # The chord between two pixels is given by the haversine formula.
            across, scale = (colatitude[ring] - colatitude[own]) ** 2, 4 * sine[ring] * sine[own]
            half_width = 2 * math.asin(min(math.sqrt(max(reach**2 - across, 0) / scale), 1))
            step, length = 2 * math.pi / lengths[ring], int(lengths[ring])
            first = math.ceil((longitude - half_width - first_longitude[ring]) / step)
            last = math.floor((longitude + half_width - first_longitude[ring]) / step)
            # The sine of half the angle to each next pixel follows by a rotation.
            turn = cmath.exp(0.5j * (first_longitude[ring] + first * step - longitude))
            row, place = sky[int(starts[ring]) :], first % length
            for _ in range(min(last + 1 - first, length)):
                row[place] += _at_radius(table, (across + scale * turn.imag**2) / pixel_size**2)
                turn, place = turn * half_steps[ring], place + 1 if place + 1 < length else 0
            ring += 1


def paint(
    geometry: Geometry, field: Array, cells: Array, pixels: Array, widths: Array, heights: Array
) -> None:
    """Add haloes to a field, each at the centre of its pixel. A flat field is periodic.

    `widths` and `heights` are those of `Profiles`, and the haloes are in the order of their cells.
    """
    if isinstance(geometry, Sphere):
        _on_sphere(field, cells, pixels, widths, heights, geometry.ring_table)
    else:
        _on_plane(field, cells, pixels, widths, heights)


@compiled
def add_to_each(totals: Array, gains: Array, shell: Array) -> None:
    """Add a shell to each row of `totals`, times that row's gain."""
    for row, gain in enumerate(gains):
        total = totals[row]
        for pixel in range(shell.size if gain else 0):
            total[pixel] += gain * shell[pixel]
