"""How the line of sight is cut into shells, and how much each redshift bin sees of each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from massmap.cosmology.theory import LENS_REDSHIFTS, MULTIPOLES
from massmap.geometry.base import Geometry
from massmap.support.arrays import Array

SHELL_EDGES = (0, 0.12, 0.24, 0.38, 0.55, 0.75, 1.05, np.inf)
"""The redshifts between the shells, before any is halved. The nearer ones are 300 to 450 Mpc/h
deep, which is enough for them to be independent."""
_NEGLIGIBLE = 1e-4
"""A shell with less than this share of every bin's power is not drawn."""
_TOLERANCE = 0.01
"""Shells are halved until no bin's spectrum, and no cross spectrum, is off by more than this."""
_MOST_SHELLS = 30
_LEAST_CORRELATION = 0.3
"""Alignments can bring a cross spectrum to zero. Its error is then judged as if the two bins had
this correlation coefficient."""
_LOWEST_RING = 3
"""The spectra are judged from this ring of a map's modes. Lower ones have too few modes."""


@dataclass(frozen=True, eq=False)
class Slicing:
    """The shells in front of some redshift bins.

    Parameters
    ----------
    planes
        The lens planes in each shell.
    reference
        How strongly each plane counts in its shell: the root mean square of the bins' responses.
    gains
        The weight of each shell in each bin's κ, as [shell, bin].
    """

    planes: list[Array]
    reference: Array
    gains: Array


def _evened(errors: Array, spectra: Array) -> tuple[Array, Array]:
    """Share the errors of the spectra evenly, by a factor near 1 on each bin's κ.

    Both arrays are [bin, bin, multipole], in the same units. Returns the factors, and the errors
    that they leave.
    """
    bins = np.eye(len(errors))
    slopes = (bins[:, None] + bins)[:, :, None] * spectra[..., None]
    changes = np.linalg.lstsq(slopes.reshape(-1, len(bins)), -errors.ravel())[0]
    return 1 + changes, errors + slopes @ changes


def sliced(geometry: Geometry, power: Array, responses: Array, edges: Sequence[float]) -> Slicing:
    """Cut the lens planes into shells at these redshifts, and further where the bins need it.

    A bin sees a whole shell with one weight, which gives it the right power at the middle of the
    map's range in ln ℓ. That is wrong for the cross spectra where one bin's response falls faster
    than another's, as it does near the sources. Such a shell is halved.

    `power` is each plane's share of Cℓ, and `responses` is how strongly it shears each bin.
    """
    rings = MULTIPOLES / geometry.multipole_per_ring
    middle = min(int(np.searchsorted(rings, math.sqrt(geometry.last_ring))), rings.size - 1)
    judged = (rings >= _LOWEST_RING) & (rings <= geometry.last_ring)
    weight, totals = power[:, middle], responses**2 @ power[:, middle]
    reference = np.sqrt(np.mean(responses**2 * (totals.mean() / totals)[:, None], axis=0))
    products = responses[:, None] * responses

    def gains_of(planes: Array) -> Array:
        own = responses[:, planes] ** 2 @ weight[planes]
        sign = np.sign(responses[:, planes] @ weight[planes])
        return sign * np.sqrt(own / (reference[planes] ** 2 @ weight[planes]))

    spectra = products @ power[:, judged]
    autos = np.sqrt(np.einsum("iil->il", spectra))
    scale = np.maximum(np.abs(spectra), _LEAST_CORRELATION * autos[:, None] * autos)

    def error_of(planes: Array) -> Array:
        gains = gains_of(planes)
        drawn = np.outer(gains, gains)[..., None] * reference[planes] ** 2
        return (drawn - products[..., planes]) @ power[planes][:, judged] / scale

    numbers = np.digitize(LENS_REDSHIFTS, edges) * (reference > 0)
    shells = [np.flatnonzero(numbers == number) for number in range(1, len(edges))]
    shells = [p for p in shells if np.any(responses[:, p] ** 2 @ weight[p] >= _NEGLIGIBLE * totals)]
    errors = list(map(error_of, shells))
    while True:
        factors, total = _evened(np.sum(errors, axis=0), spectra / scale)
        if np.abs(total).max(initial=0) <= _TOLERANCE or len(shells) == _MOST_SHELLS:
            return Slicing(shells, reference, factors * np.array(list(map(gains_of, shells))))
        worst = np.unravel_index(np.abs(total).argmax(), total.shape)
        culprit = int(np.argmax([np.abs(error[worst[0]]).max() for error in errors]))
        halves = np.array_split(shells[culprit], 2)
        shells[culprit : culprit + 1] = halves
        errors[culprit : culprit + 1] = map(error_of, halves)
