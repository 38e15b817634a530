"""The tracers' overdensity in slices of redshift, where their footprint and depth allow one."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from massmap.core.errors import MassmapError
from massmap.core.masks import grown, rim_of
from massmap.core.messages import Message
from massmap.core.tracers import Tracers
from massmap.cosmology.distances import typical_cl
from massmap.geometry.base import Geometry
from massmap.geometry.projection import unit_vectors
from massmap.support.arrays import ARCMIN, Array, ratio

EMPTY_DISC = 12
"""An empty disc that should have held this many points is a hole. For unclustered points, chance
leaves 0.2% of the sky in such discs."""
_PROBES_A_DISC = 24
"""The number of probes in a disc. Their spacing is then a third of its radius, so that one falls
near its centre."""
_DEFICIT_SIGMAS = 1.5
"""The pixel that holds a hole's centre is nearly always this far below its expected count."""
SLICE_STEP, SLICES = 0.1, 12
"""In ln(1 + z): three times a good photometric error. The last slice ends at z = 2.3."""
SLICE_EDGES = np.expm1(SLICE_STEP * np.arange(SLICES + 1))
FEWEST_TRACERS = 20
"""A slice needs this many tracers. Fewer give no mean density."""
_EMPTY_HOLE = 16
"""A gap that should have held this many points is a hole. A void is never so empty."""
_RANDOMS_PER_DEPTH = 200
"""The depth is averaged over this many random points, which measure it to 7%."""
_SHALLOWEST = 0.5
"""Below this depth a pixel's overdensity is shrunk, as its shot noise would rule."""
_WHOLE_RIM = 0.95
"""A rim that is this full, on average, follows the pixels' own edges."""
_DEPTH_SIGMAS = 4
"""Near and far tracers must correlate this significantly for the depth to be taken as uneven."""
_BAND_CENTRES = np.pi / 3.0 ** np.arange(3, -1, -1)
"""In radians a pixel, from broad to fine."""
_FEWEST_AROUND = 25
"""The pixels over which the density around a hole is averaged, so that the hole hardly counts."""
_CHUNK = 2**18


def _probes(geometry: Geometry, pixels: Array, across: int) -> Array:
    """Unit vectors on a lattice of `across` points a side in each pixel: [pixel, point, axis]."""
    ra, dec = geometry.sky(pixels)
    steps = ((np.arange(across) + 0.5) / across - 0.5) * geometry.pixel_size * ARCMIN
    x, y = (each.reshape(1, -1, 1) for each in np.meshgrid(steps, steps))
    east, north = unit_vectors(ra + 90, 0 * dec), unit_vectors(ra, dec + 90)
    return unit_vectors(ra, dec)[:, None] + x * east[:, None] + y * north[:, None]


def share_in_holes(
    geometry: Geometry, ra: Array, dec: Array, counts: Array, expected: Array
) -> Array:
    """The share of each pixel that lies in a hole. `expected` is the local mean of `counts`."""
    share = np.zeros(counts.shape, np.float32)
    is_low = counts <= np.maximum(expected - _DEFICIT_SIGMAS * np.sqrt(expected), 0)
    pixels = np.flatnonzero(is_low & (expected > 0))
    if not pixels.size:
        return share
    # A hole of under half a pixel hides in the pixel's own scatter.
    area = np.maximum(EMPTY_DISC / expected.flat[pixels], 0.5)
    across = math.ceil(math.sqrt(_PROBES_A_DISC / np.median(area)))
    probes = _probes(geometry, pixels, across)
    least = np.sqrt(area / math.pi) * geometry.pixel_size * ARCMIN

    points = unit_vectors(ra.astype(float), dec.astype(float))
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    if not np.median(tree.query(points[:: 1 + len(points) // 100], k=2)[0][:, 1]):
        return share  # the positions are those of pixels, between which all is empty
    radius = tree.query(probes)[0]
    is_centre = radius > least[:, None]
    if not is_centre.any():
        return share
    centres = pixels[is_centre.any(axis=1)]
    near = np.union1d(geometry.neighbours(centres), pixels[counts.flat[pixels] == 0])
    near = np.union1d(near[near >= 0], centres)
    distance, nearest = KDTree(probes[is_centre]).query(_probes(geometry, near, max(across, 3)))
    share.flat[near] = np.mean(distance < radius[is_centre][nearest], axis=1)
    return share


@dataclass(frozen=True)
class Overdensity:
    """`modes` has each usable slice's δ by its number, less its shot noise and any uneven depth."""

    footprint: Array
    modes: dict[int, Array]


def scale_bands(geometry: Geometry, rings: Array) -> Array:
    """On these rings, a window for each band of scale. They are triangles that sum to one."""
    k = np.log(np.maximum(rings, 0.1) * geometry.radians_per_ring)
    centres = np.log(_BAND_CENTRES)
    return np.array([np.interp(k, centres, peak) for peak in np.eye(centres.size)])


def _binned(points: Tracers, geometry: Geometry) -> tuple[Array, Array, Array]:
    """Each pixel's count; and by slice, each pixel's summed weight and the sums of 1 and w²."""
    pixels, slices = math.prod(geometry.map_shape), 1 if points.redshift is None else SLICES + 1
    counts, weights = np.zeros(pixels, np.float32), np.zeros(slices * pixels, np.float32)
    totals = np.zeros((2, slices))
    for start in range(0, len(points), _CHUNK):
        rows = slice(start, start + _CHUNK)
        pixel = geometry.locate(points.ra[rows].astype(float), points.dec[rows].astype(float))[0]
        weight = np.ones(pixel.size, np.float32) if points.weight is None else points.weight[rows]
        number = np.zeros(pixel.size, int)
        if points.redshift is not None:
            depth = np.log1p(np.maximum(points.redshift[rows], 0)) / SLICE_STEP
            number = np.minimum(depth, SLICES).astype(int)
        inside = pixel >= 0
        pixel, weight, number = pixel[inside], weight[inside], number[inside]
        np.add.at(counts, pixel, np.float32(1))
        np.add.at(weights, number * pixels + pixel, weight)
        totals += [np.bincount(number, term, slices) for term in (None, weight**2)]
    return counts.reshape(geometry.map_shape), weights.reshape(-1, *geometry.map_shape), totals


def _footprint(geometry: Geometry, counts: Array) -> Array:
    """The occupied pixels, and the gaps between them that chance would leave."""
    occupied, steps = counts > 0, 0
    footprint = occupied
    while (2 * steps + 1) ** 2 * counts.sum() / footprint.sum() < _EMPTY_HOLE or (
        # Each occupied pixel has a point, so alone they overstate a sparse density.
        not steps and counts.sum() / footprint.sum() < 2 * _EMPTY_HOLE
    ):
        steps += 1
        near = grown(geometry, occupied, steps)
        footprint = ~grown(geometry, ~near, steps)
        if near.all():
            break
    return footprint


def _mean_within(geometry: Geometry, values: Array, region: Array, points: float) -> Array:
    """A map, smoothed within a region by a Gaussian that covers so many pixels."""
    sigma = math.sqrt(points / (4 * math.pi))
    if points <= 2:
        return values
    total, cover = (
        geometry.smooth(each.astype(geometry.real), sigma, "constant")
        for each in (values * region, region)
    )
    return np.maximum(ratio(total, cover), 0) * region


def _depth(geometry: Geometry, points: Tracers, counts: Array, weights: Array) -> Array:
    """The expected density in each pixel, over its mean: 0 in a hole and beyond the edge.

    `points` are the random points or, if there are none, the tracers.
    """
    footprint, of_randoms = _footprint(geometry, counts), points.redshift is None
    density = counts[footprint].mean()
    relative = weights / weights[footprint].mean()
    # A pixel on a rim is partly covered, and only its own count tells how much.
    rim = rim_of(geometry, footprint)
    if rim.any() and relative[rim].mean() > _WHOLE_RIM and not (rim == footprint).all():
        rim[:] = False
    on_rim = _mean_within(geometry, relative, rim, _EMPTY_HOLE / 2 / density)
    inner = footprint & ~rim
    if of_randoms:
        within = _mean_within(geometry, relative, inner, _RANDOMS_PER_DEPTH / density)
    else:
        around = max(_RANDOMS_PER_DEPTH / density, _FEWEST_AROUND)
        expected = _mean_within(geometry, counts, footprint, around) * inner
        covered = inner * (1 - share_in_holes(geometry, points.ra, points.dec, counts, expected))
        within = covered * (relative[inner].sum() / covered.sum() if covered.any() else 1)
    return np.where(rim, on_rim, within)


def _clustering_filter(geometry: Geometry, modes: Array, noise: float) -> Array:
    """By ring, the Wiener filter of a slice against its shot noise."""
    power, count = geometry.ring_power(modes)
    rings = np.maximum(np.arange(power.size), 0.5)
    shape = typical_cl(rings * geometry.multipole_per_ring)
    shape = shape / shape.max() * (np.arange(power.size) > 0)
    amplitude = power.max()
    for _ in range(6):  # the likeliest amplitude, by reweighted least squares
        weight = count * shape / (amplitude * shape + noise) ** 2
        amplitude = max(np.sum(weight * (power - noise)) / np.sum(weight * shape), 0)
    return amplitude * shape / (amplitude * shape + noise)


def _depth_pattern(geometry: Geometry, slices: list[Array], counts: Array, share: float) -> Array:
    """The modes of what near and far tracers have in common, which cannot be structure.

    `share` is the footprint's, of the grid.
    """
    middle = int(np.searchsorted(np.cumsum(counts), counts.sum() / 2))
    sides = slice(middle), slice(middle + 1, None)  # photometric errors blur the slice between
    if not all(counts[side].size for side in sides):
        return geometry.new_modes()

    def mean_of(side: slice) -> Array:
        shares = (counts[side] / counts[side].sum()).astype(geometry.real)
        return np.einsum("s,s...->...", shares, np.array(slices[side]))

    near, far = map(mean_of, sides)
    (total, count), (difference, _) = (geometry.ring_power(near + sign * far) for sign in (1, -1))
    bands = scale_bands(geometry, np.arange(total.size))
    correlation = ratio(total - difference, total + difference)
    modes = np.sum(bands * count, axis=1)
    mean = ratio(np.sum(bands * count * correlation, axis=1), modes)
    gains = 2 * mean / (1 + mean) * (mean * np.sqrt(share * modes) > _DEPTH_SIGMAS)
    gain = np.einsum("b,br->r", gains, bands).astype(geometry.real)
    return gain[np.rint(geometry.rings).astype(int)] * (near + far) / 2


def _samples(tracers: Tracers) -> list[Tracers]:
    """The samples that each have their own random points; or all the tracers as one."""
    randoms = tracers.randoms
    if not randoms or randoms.sample is None or tracers.sample is None or not randoms.sample.any():
        return [tracers]
    return [
        replace(tracers.select(tracers.sample == n), randoms=randoms.select(randoms.sample == n))
        for n in np.intersect1d(tracers.sample, randoms.sample)
    ]


def _expected(sample: Tracers, geometry: Geometry, alone: bool) -> tuple[Array, Array, Array]:
    """A sample's depth, its weights by slice and pixel within that, and its sums of 1 and w²."""
    counts, weights, totals = _binned(sample, geometry)
    points = replace(sample.randoms, redshift=None) if sample.randoms else sample
    of_depth = _binned(points, geometry)[:2] if sample.randoms else (counts, weights)
    if not (counts.any() and of_depth[0].any()):
        return 0 * counts, 0 * weights, 0 * totals
    depth = _depth(geometry, points, of_depth[0], of_depth[1].sum(axis=0))
    if not alone:
        if counts[depth > 0].sum() < counts.sum() / 2:
            raise MassmapError(
                Message(
                    "Most of one sample's tracers lie outside its random points. Give "
                    "{--tracer-randoms} in the order of {--tracers}."
                )
            )
        # Its random points may also serve another sample's part of the sky.
        depth = depth * grown(geometry, _footprint(geometry, counts), 1)
    return depth, weights * (depth > 0), totals


@lru_cache(1)  # every redshift bin and fold of a survey has the same
def overdensity(tracers: Tracers, geometry: Geometry) -> Overdensity:
    """Bin the tracers. A hole has no overdensity, and so is no void."""
    samples = _samples(tracers)
    found = [_expected(sample, geometry, len(samples) == 1) for sample in samples]
    found = [each for each in found if each[0].any()]
    if not found:
        return Overdensity(np.zeros(geometry.map_shape, bool), {})
    numbers, squares = np.sum([totals for *_, totals in found], axis=0)
    footprint = np.any([depth > 0 for depth, *_ in found], axis=0)
    slices, noises = {}, {}
    for number in np.flatnonzero(numbers[:SLICES] >= FEWEST_TRACERS).tolist():
        observed = np.sum([weights[number] for _, weights, _ in found], axis=0)
        means = [weights[number].sum(dtype=float) / depth.sum() for depth, weights, _ in found]
        if mean := sum(means):
            depth = np.sum(
                [each[0] * (m / mean) for each, m in zip(found, means, strict=True)], axis=0
            )
            damping = (depth > 0) / np.maximum(depth, _SHALLOWEST)
            variance = np.sum(depth * damping**2) / depth.sum() / math.prod(geometry.grid)
            delta = (observed / mean - depth) * damping
            slices[number] = geometry.to_modes(geometry.embed(delta.astype(geometry.real)))
            noises[number] = squares[number] / mean**2 * variance
    if not tracers.randoms:
        share = footprint.sum() / math.prod(geometry.grid)
        pattern = _depth_pattern(geometry, [*slices.values()], numbers[[*slices]], share)
        slices = {number: modes - pattern for number, modes in slices.items()}
    ring = np.rint(geometry.rings).astype(int)
    for number, modes in slices.items():
        modes *= _clustering_filter(geometry, modes, noises[number]).astype(geometry.real)[ring]
    return Overdensity(footprint, slices)
