"""The shapes against the PSF's ellipticity and the survey's properties, a chunk at a time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from massmap.core.binning import Binner, footprint_of, pixels_as_galaxies
from massmap.core.catalogue import Catalogue
from massmap.core.errors import MassmapError
from massmap.core.messages import Message
from massmap.geometry.base import Geometry
from massmap.geometry.footprint import GALAXIES_PER_PIXEL, Footprint
from massmap.reading.grouping import Bins
from massmap.reading.options import MOST_PROPERTIES, ReadingOptions
from massmap.reading.other_maps import SkyMap, read_sky_maps
from massmap.reading.selection import is_sentinel
from massmap.reading.survey import Survey
from massmap.support.arrays import Array, ratio
from massmap.support.compiled import compiled
from massmap.support.conventions import CONVENTIONS

_PSF_EDGES = np.linspace(-0.3, 0.3, 121)
"""The edges of the bins in one component of the PSF's ellipticity, for the plot."""
_PLOTTED_POINTS = 8
_CELLS_A_SIDE, _CELLS_NSIDE = 128, 128
_WIDEST_PLANE = 20
"""The radius of the widest field whose cells lie on a plane, in degrees."""
_PROPERTY_STEPS = 64
"""The quantiles of a property at which its profile is summed."""


@compiled
def _add_to_line(x: Array, shape: Array, weight: Array, step: Array, sums: Array) -> None:
    for i in range(x.size):
        w, row = weight[i], sums[step[i]]
        noise = (w * shape[i]) ** 2
        row[0] += w
        row[1] += w * x[i]
        row[2] += w * shape[i]
        row[3] += w * x[i] ** 2
        row[4] += w * x[i] * shape[i]
        row[5] += noise
        row[6] += noise * x[i]
        row[7] += noise * x[i] ** 2


class Line:
    """The sums behind a straight line of one shape component e on a quantity x.

    Attributes
    ----------
    sums
        In each step of x between the `edges`: Σw times 1, x, e, x² and xe; and Σw²e² times 1, x
        and x². x is counted from the middle edge, so that its spread keeps its digits.
    """

    def __init__(self, edges: Array) -> None:
        self._edges, self.origin = edges, float(edges[edges.size // 2])
        self.sums = np.zeros((edges.size + 1, 8))

    def add(self, x: Array, shape: Array, weight: Array) -> None:
        """Add some galaxies."""
        _add_to_line(x - self.origin, shape, weight, np.searchsorted(self._edges, x), self.sums)

    @property
    def mean(self) -> float:
        """The weighted mean of x."""
        weight, x = self.sums[:, :2].sum(axis=0)
        return self.origin + float(ratio(x, weight))

    def moments(self) -> Array:
        """With d = x − ⟨x⟩: Σw·d², Σw·d·e, and the variance of that from shape noise."""
        _, x, shape, squares, product, *noise = self.sums.sum(axis=0)
        mean = self.mean - self.origin
        spread = squares - mean * x
        if spread <= 1e-9 * squares:  # x never changes
            return np.zeros(3)
        variance = noise[2] - 2 * mean * noise[1] + mean**2 * noise[0]
        return np.array([spread, product - mean * shape, max(variance, 0)])


def profile(lines: Sequence[Line]) -> dict[str, list[float]]:
    """The mean `shape` and its `error`, in bins of `x` that hold like weights."""
    steps = np.sum([line.sums for line in lines], axis=0)[:, [0, 1, 2, 5]].T
    place = (np.cumsum(steps[0]) - steps[0] / 2) / steps[0].sum()
    point = np.minimum(place * _PLOTTED_POINTS, _PLOTTED_POINTS - 1).astype(int)
    sums = np.array([np.bincount(point, row) for row in steps])
    total, x, shape, squares = sums[:, sums[0] > 0]
    series = {
        "x": lines[0].origin + x / total,
        "shape": shape / total,
        "error": np.sqrt(squares) / total,
    }
    return {name: [float(f"{v:.6g}") for v in values] for name, values in series.items()}


class PsfSums:
    """Each shape component against the PSF's.

    Attributes
    ----------
    lines
        One for each component.
    binner
        The PSF's ellipticity on the survey's grid, with the galaxies' weights.
    counts
        The galaxies whose PSF is known, and all of them.
    """

    def __init__(self, geometry: Geometry) -> None:
        self.binner, self.lines = Binner(geometry), [Line(_PSF_EDGES), Line(_PSF_EDGES)]
        self.counts = np.zeros(2, int)

    def add(self, catalogue: Catalogue) -> None:
        """Add the galaxies whose PSF is known."""
        assert catalogue.psf_e1 is not None and catalogue.psf_e2 is not None
        known = np.hypot(catalogue.psf_e1, catalogue.psf_e2) < 1  # NaN and sentinels are not
        self.counts += np.count_nonzero(known), known.size
        if not known.any():
            return
        galaxies = catalogue if known.all() else catalogue.select(known)
        columns: dict[str, Any] = galaxies.columns
        for j, line in enumerate(self.lines, 1):
            line.add(columns[f"psf_e{j}"], columns[f"e{j}"], galaxies.weights)
        self.binner.add(replace(galaxies, e1=columns["psf_e1"], e2=columns["psf_e2"]))


def property_maps(options: ReadingOptions) -> dict[str, SkyMap]:
    """The properties that are given as maps, by the names of their files and columns."""
    maps = read_sky_maps(options.property_maps, options, every=True)
    if len(maps) + len(options.property_columns) > MOST_PROPERTIES:
        raise MassmapError(
            Message(
                "The files hold {count} maps, and the limit is {most} properties. Pick some with "
                "{--map-columns}.",
                count=len(maps),
                most=MOST_PROPERTIES,
            )
        )
    return maps


def property_facts(maps: Mapping[str, SkyMap]) -> dict[str, list[str]]:
    """The line of the record that says which maps' frames were assumed."""
    assumed = list(dict.fromkeys(each.assumed for each in maps.values() if each.assumed))
    return {"frame": assumed} if assumed else {}


def known_values(values: Array) -> Array:
    """A property, with NaN for its sentinels."""
    return np.where(is_sentinel("property", values), np.nan, values.astype(float))


def property_cells(footprint: Footprint) -> Geometry:
    """The coarse cells on which a survey's properties are mapped."""
    if footprint.radius > _WIDEST_PLANE:
        return footprint.sphere(_CELLS_NSIDE)
    # With room around it, for the waves that are longer than the field.
    return footprint.plane(largest=_CELLS_A_SIDE).padded(1)


class PropertySums:
    """The shapes against one property, for the whole survey and then for each redshift bin.

    Parameters
    ----------
    name
        The property's.
    sample
        Some of its values, which set the steps of the profile.
    geometry
        Coarse cells, in which the sky's own shear is allowed for.
    samples
        One more than the number of bins.

    Attributes
    ----------
    lines
        For each sample, one for each component.
    cells
        For each sample and cell: Σw times 1, x, e1 and e2; Σw²|e|²/2; and Σw².
    counts
        The galaxies at which the property is known, and all of them.
    """

    def __init__(self, name: str, sample: Array, geometry: Geometry, samples: int) -> None:
        self.name, self.geometry = name, geometry
        edges = np.quantile(sample[np.isfinite(sample)], np.linspace(0, 1, _PROPERTY_STEPS + 1))
        self.lines = [[Line(edges), Line(edges)] for _ in range(samples)]
        self.cells = np.zeros((samples, np.prod(geometry.map_shape), 6))
        self.counts = np.zeros(2, int)

    def add(self, catalogue: Catalogue, cell: Array, members: Sequence[Array]) -> None:
        """Add galaxies in these cells. `members` marks those of each sample."""
        values = catalogue.properties[self.name]
        known = np.isfinite(values) & (cell >= 0)
        self.counts += np.count_nonzero(known), known.size
        for lines, sums, member in zip(self.lines, self.cells, members, strict=True):
            rows = np.flatnonzero(known & member)
            x, weight = values[rows], catalogue.weights[rows]
            e1, e2 = catalogue.e1[rows], catalogue.e2[rows]
            lines[0].add(x, e1, weight)
            lines[1].add(x, e2, weight)
            terms = 1, x - lines[0].origin, e1, e2, weight * (e1**2 + e2**2) / 2, weight
            for column, term in enumerate(terms):
                np.add.at(sums[:, column], cell[rows], weight * term)


class Trends:
    """All the sums of the shapes against other things, for the redshift `bins` of one survey.

    Parameters
    ----------
    psf_geometry
        The survey's grid, if its galaxies have the PSF's ellipticity.
    samples
        Some values of each property, by its name.
    """

    def __init__(
        self,
        psf_geometry: Geometry | None,
        samples: Mapping[str, Array],
        footprint: Callable[[], Footprint],
        bins: Bins,
    ) -> None:
        self._bins = bins
        self.psf = PsfSums(psf_geometry) if psf_geometry else None
        self.properties: list[PropertySums] = []
        for name, sample in samples.items():
            if not np.isfinite(sample).any():
                raise MassmapError(
                    f"The property {name} has no value at the galaxies. If it is a map, it does "
                    "not overlap the survey: check its field and its coordinate system."
                )
            cells = self.properties[0].geometry if self.properties else property_cells(footprint())
            self.properties.append(PropertySums(name, sample, cells, 1 + len(bins)))

    def add(self, catalogue: Catalogue, group: Array) -> None:
        """Add a chunk of galaxies, which are in these groups."""
        if self.psf:
            self.psf.add(catalogue)
        if self.properties:
            cell = self.properties[0].geometry.locate(catalogue.ra, catalogue.dec)[0]
            members = [group >= 0, *(np.isin(group, groups) for groups in self._bins.values())]
            for sums in self.properties:
                sums.add(catalogue, cell, members)

    @property
    def arrays(self) -> list[Array]:
        """Its sums, to which those of other galaxies can be added."""
        arrays = []
        if psf := self.psf:
            arrays += [psf.counts, *psf.binner.arrays, *(line.sums for line in psf.lines)]
        for sums in self.properties:
            arrays += [
                sums.counts,
                *sums.cells,
                *(line.sums for lines in sums.lines for line in lines),
            ]
        return arrays


def sums_on_pixels(survey: Survey, maps: Mapping[str, SkyMap]) -> Sequence[PropertySums]:
    """The sums for each property, with the pixels standing for galaxies."""
    if not maps:
        return []
    parts = [pixels_as_galaxies(shear) for shear in survey.bins or [survey.shear]]
    for index, pixels in enumerate(parts):
        values = {name: known_values(each.at(pixels.ra, pixels.dec)) for name, each in maps.items()}
        parts[index] = replace(pixels, properties=values)
    fullest = max(parts, key=len)
    bins = {name: [index] for index, name in enumerate(survey.record.settled.bins)}
    footprint = footprint_of(fullest)
    # A cell then holds four pixels or more, and not twelve.
    footprint = replace(footprint, density=footprint.density * GALAXIES_PER_PIXEL / 4)
    trends = Trends(None, fullest.properties, lambda: footprint, bins)
    signs = CONVENTIONS[survey.convention]
    for index, pixels in enumerate(parts):
        as_read = replace(pixels, e1=signs[0] * pixels.e1, e2=signs[1] * pixels.e2)
        trends.add(as_read, np.full(len(pixels), index))
    return trends.properties
