"""Which sign convention the data favour.

Lensing makes E modes, and the wrong relative sign of e1 and e2 shares them evenly with B. Mass
is concentrated, so κ is skewed to the positive, and the wrong overall sign reverses that. Both
are weighed against the same data with every pixel's shear rotated at random.

One cluster in a small field adds little to either moment. So `lens_odds` also looks for a cluster
under each convention, since only the right one makes it a peak, and not a void or a clover leaf.
The shear is filtered by that of a cored isothermal sphere, at every place and on three scales. A
filtered value of ν standard deviations has the likelihood ratio exp(ν²/2) for the lens that fits
it best, and the odds are the mean of that over the places and scales.
"""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy import fft

from massmap.core.errors import MassmapError
from massmap.core.maps import ShearMap
from massmap.core.masks import SURROUNDED, fill_mask
from massmap.core.messages import Message
from massmap.core.record import Settled, SignEvidence
from massmap.cosmology.distances import typical_cl
from massmap.geometry.base import Geometry
from massmap.geometry.plane import Plane, fast_size
from massmap.support.arrays import Array, ratio
from massmap.support.compiled import compiled
from massmap.support.conventions import CONVENTIONS
from massmap.support.progress import track

_CORES = (1, 2, 4)
"""The core radii of the lenses, in units of the smallest."""
_SMALLEST_CORE = 0.3
"""In arcmin, and a pixel at least. On a finer scale a bright star or galaxy can mimic a lens."""
_CORES_TO_THE_EDGE = 12
"""A filter ends at this many core radii. Farther out it would add more structure than signal."""
_POINTED_SHARE, _POINTING_SCATTER = 0.5, 0.15
"""Half the fields are taken to have their cluster within about this share of a side of the middle.
The others may have it anywhere."""
_QUARTILES_APART = 1.349
"""The distance between a Gaussian's quartiles, in standard deviations."""
AS_GIVEN, SURVEYS_OWN, FORMATS_OWN, FROM_THE_DATA, ASSUMED = (
    "as given",
    "the survey's own",
    "the format's own",
    "from the data",
    "assumed",
)
"""The reasons for which a convention is used. One that is assumed serves only for what does not
depend on the signs that the data leave open."""
Needs = Literal["both signs", "relative sign", "no sign"]
"""A map needs the signs of both e1 and e2. A power spectrum needs only their relative sign."""
_ROTATIONS = 64
"""Enough to measure the scatter of chance to a tenth."""
_SIGMAS = (1, 2, 4)
"""The scales that are looked at, in pixels."""
_BROADEST_RINGS = 3
"""A spectrum's value on these rings of modes stands for that at zero, where shear has none."""
_OPPOSITE = {"east": "healpix", "west": "iau"}


class _Filter:
    """The filter of one core radius in pixels, on a grid so wide that it does not wrap around.

    Attributes
    ----------
    is_local
        Whether it is narrower than the field, whose filtered map then shows the sky's own scatter.
    """

    def __init__(self, shear: ShearMap, core: float) -> None:
        self._shape, self._weight = shear.mask.shape, 1 / shear.variance.astype(float)
        radius = min(_CORES_TO_THE_EDGE * core, max(self._shape))
        self._grid = tuple(fast_size(math.ceil(side + radius + 1)) for side in self._shape)
        y, x = (fft.fftfreq(side, 1 / side) for side in self._grid)
        offset = x + 1j * y[:, None]
        self._lens = -(offset**2) / (np.abs(offset) ** 2 + core**2) ** 1.5
        self._lens[np.abs(offset) > radius] = 0
        self._in_field = np.abs(offset) <= min(self._shape) / 2
        self.is_local = 2 * radius < min(self._shape)
        squares = self._convolved(self._weight, np.abs(self._lens) ** 2)
        self._noise = np.sqrt(np.maximum(squares.real, 0))

    def _convolved(self, field: Array, kernel: Array) -> Array:
        whole = fft.ifft2(fft.fft2(field, self._grid) * fft.fft2(kernel))
        return whole[: self._shape[0], : self._shape[1]]

    def snr(self, gamma: Array) -> Array:
        """The amplitude of a lens at each pixel, over its error from shape noise."""
        return ratio(self._convolved(self._weight * gamma, self._lens.conj()).real, self._noise)

    def scatter_with_structure(self, pixel_size: float) -> float:
        """The scatter of `snr` under ΛCDM's large-scale structure, for sources at z = 1."""
        sky = Plane((self._grid[0], self._grid[1]), pixel_size)
        power = typical_cl(sky.rings * sky.multipole_per_ring) / sky.pixel_area
        response = np.abs(fft.fft2(self._lens * self._in_field)) ** 2
        return math.sqrt(1 + self._weight.mean() * np.sum(power * response) / response.sum())


def _prior_of_places(pixels: Array, shape: tuple[int, int]) -> Array:
    """The chance that a lens lies at each pixel. Many a field is pointed at its cluster."""
    y, x = np.unravel_index(pixels, shape)
    squares = (y - y.mean()) ** 2 + (x - x.mean()) ** 2
    near_the_middle = np.exp(-squares / (2 * _POINTING_SCATTER**2 * pixels.size))
    near_the_middle = ratio(near_the_middle, np.array(near_the_middle.sum()))
    return _POINTED_SHARE * near_the_middle + (1 - _POINTED_SHARE) / pixels.size


def lens_odds(shear: ShearMap) -> tuple[float, float]:
    """Weigh the evidence for a cluster, and for a void.

    Structure must not pass for either. So ν is in units of the scatter that ΛCDM gives it, or of
    the filtered map's own scatter if the field is wide enough to show a greater one.

    Parameters
    ----------
    shear
        The binned shear. A sphere's pixels are too large to show a cluster, and give no evidence.

    Returns
    -------
    tuple[float, float]
        The natural logarithms of the two odds.
    """
    plane = shear.geometry
    if not isinstance(plane, Plane):
        return 0, 0
    surrounded = fill_mask(plane, shear.mask, SURROUNDED)
    pixels = np.flatnonzero(surrounded if surrounded.any() else shear.mask)
    # A uniform shear is an additive bias or the work of distant mass, and mimics a lens at an edge.
    gamma = shear.gamma - np.average(shear.gamma, weights=1 / shear.variance.astype(float))
    smallest = max(_SMALLEST_CORE / plane.pixel_size, 1) if plane.pixel_arcmin else 1
    filters = [_Filter(shear, smallest * core) for core in _CORES]
    snr = np.array([each.snr(gamma).flat[pixels] for each in filters])

    for row, each in zip(snr, filters, strict=True):
        scatter = each.scatter_with_structure(plane.pixel_size) if plane.pixel_arcmin else 1
        if each.is_local or not plane.pixel_arcmin:
            low, high = np.percentile(row, [25, 75])
            scatter = max(scatter, (high - low) / _QUARTILES_APART)
        row /= scatter
    prior = _prior_of_places(pixels, plane.shape) / len(filters)
    from scipy.special import logsumexp  # slow to load, and most jobs never come here

    cluster, void = (
        float(logsumexp(np.maximum(sign * snr, 0) ** 2 / 2, b=prior)) for sign in (1, -1)
    )
    return cluster, void


@compiled
def _means(e: Array, b: Array, seen: Array) -> tuple[float, float, float]:
    """The means of e², b² and e³ on the pixels that are seen."""
    e_squares = b_squares = e_cubes = 0.0
    for pixel in seen:
        value = np.float64(e[pixel])
        e_squares += value**2
        b_squares += np.float64(b[pixel]) ** 2
        e_cubes += value**3
    return e_squares / seen.size, b_squares / seen.size, e_cubes / seen.size


def _skewness_scatter(geometry: Geometry, power: Array) -> float:
    """But for a constant, the scatter of the skewness of a Gaussian map with this power.

    Its variance is the sum of the cube of the map's correlation over all separations.
    """
    of_unit_variance = ratio(power, np.array(geometry.variance(power)))
    cubed = geometry.remap_correlation(of_unit_variance, lambda xi: xi**3)
    return math.sqrt(max(float(cubed[geometry.rings < _BROADEST_RINGS].max()), 0))


def sign_evidence(binned_as: Callable[[str], ShearMap], seed: int = 0) -> SignEvidence:
    """Weigh the conventions, given a function that bins the data under one."""
    shears = {name: binned_as(name) for name in _OPPOSITE}
    shear, rng = shears["east"], np.random.default_rng(seed)
    geometry, seen = (
        shear.geometry.covering(shear.mask),
        np.flatnonzero(shear.geometry.embed(shear.mask)),
    )
    filters = [geometry.gaussian(sigma) - geometry.gaussian(4 * sigma) for sigma in _SIGMAS]
    whitening = 1 / np.sqrt(shear.variance[shear.mask])
    field, observed = np.zeros(geometry.grid, geometry.complex), shear.gamma[shear.mask]

    def moments(gamma: Array) -> Array:
        """For each scale, the excess of E power over B, and the skewness of E."""
        field.put(seen, gamma * whitening)
        modes, rows = geometry.shear_adjoint(field), []
        for gain in filters:
            e, b = (each.reshape(-1) for each in geometry.both_fields(modes * gain))
            e_power, b_power, third = _means(e, b, seen)
            rows.append((e_power - b_power, third / max(e_power, 1e-100) ** 1.5))
        return np.array(rows)

    def widening(gamma: Array) -> Array:
        """For each scale, how much more the skewness scatters for these data than for noise.

        A strong signal makes the map smoother than its noise, so it has fewer independent patches.
        """
        field.put(seen, gamma * whitening)
        by_ring = geometry.ring_power(geometry.shear_adjoint(field))[0]
        power = by_ring[np.minimum(np.rint(geometry.rings).astype(int), by_ring.size - 1)]
        of_data, of_noise = (
            np.array([_skewness_scatter(geometry, each * gain**2) for gain in filters])
            for each in (power / max(power.max(), 1e-30), geometry.response)
        )
        return np.maximum(ratio(of_data, of_noise), 1)

    def rotated() -> Array:
        angle = (2 * np.pi * rng.random(shear.mask.shape)[shear.mask]).astype(np.float32)
        return observed * (np.cos(angle) + 1j * np.sin(angle))

    chance = np.array([moments(rotated()) for _ in track(range(_ROTATIONS), "signs")])
    scatter = np.sqrt(np.mean(chance**2, axis=0))
    scatter_of_sum = np.sqrt(np.mean(ratio(chance, scatter).sum(axis=1) ** 2, axis=0))
    excess, skewness, lens = {}, {}, {}
    for name, opposite in _OPPOSITE.items():
        gamma = shears[name].gamma[shear.mask]
        by_scale = ratio(moments(gamma), scatter)
        by_scale[:, 1] /= widening(gamma)
        power, skew = ratio(by_scale.sum(axis=0), scatter_of_sum)
        excess[name] = excess[opposite] = float(power)
        skewness[name], skewness[opposite] = float(skew), -float(skew)
        lens[name], lens[opposite] = lens_odds(shears[name])
    in_order = ({name: each[name] for name in CONVENTIONS} for each in (excess, skewness, lens))
    return SignEvidence(*in_order)


def choose_convention(
    evidence: SignEvidence, given: str | None, stated: str | None, of_format: str | None = None
) -> tuple[str, str]:
    """The convention to use, and why.

    The user's word is `given`, and a preset's or a header's is `stated`. With neither, the data
    decide. Where they cannot, binned shear has the convention `of_format`, if they allow that.
    Failing all these, one that they allow is assumed, and `require_signs` stops any work that
    depends on it.
    """
    if given:
        return given, AS_GIVEN
    if stated:
        return stated, SURVEYS_OWN
    if evidence.verdict:
        return evidence.verdict, FROM_THE_DATA
    if of_format and of_format in evidence.allowed:
        return of_format, FORMATS_OWN
    return max(evidence.allowed, key=lambda name: evidence.skewness[name]), ASSUMED


def require_signs(settled: Settled, needs: Needs = "both signs") -> None:
    """Stop if the signs that a result needs are neither given nor settled by the data."""
    evidence = settled.evidence
    if settled.signs != ASSUMED or evidence is None or needs == "no sign":
        return
    if needs == "relative sign" and evidence.settles_relative_sign:
        return
    harm = "turn peaks into voids" if evidence.settles_relative_sign else "mix the E and B modes"
    raise MassmapError(
        Message(
            "The data do not settle the signs of e1 and e2: the convention may be {allowed}, and "
            "a wrong guess would {harm}. Give it with {--convention}. Shapes that were measured on "
            "an image with north up and east left are west, γ on a map's own pixel axes is east, "
            "and healpy's Q and U are healpix.",
            allowed=" or ".join(evidence.allowed),
            harm=harm,
        )
    )
