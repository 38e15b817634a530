"""A cluster's tangential and cross shear in rings, beside its fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from massmap.clusters.sources import Place, Sources, arcmin_between
from massmap.cosmology.haloes import nfw, reduced
from massmap.support.arrays import Array

_RINGS, _RANGE = 9, 30
"""The number of rings, and the factor between their outer and inner radius."""
_FEWEST_IN_A_RING = 4
Profile = dict[str, list[float]]
"""Each ring's `radius` in arcmin, `tangential` and `cross` shear, their `error`, and the `fit`."""


@dataclass(frozen=True)
class FittedHalo:
    """An NFW lens, with its scale radius in arcmin.

    With a `redshift`, `kappa_s` is for sources with β = 1. Without, it holds for them all.
    """

    place: Place
    radius: float
    kappa_s: float
    redshift: float | None = None


def to_tangent(offset: Array, rotation: Array) -> Array:
    """The factor that makes an ellipticity its tangential part, plus i times its cross part."""
    return -rotation * offset.conj() / offset


def _model(haloes: Sequence[FittedHalo], sources: Sources) -> Array:
    kappa, gamma = np.zeros(len(sources)), np.zeros(len(sources), complex)
    for halo in haloes:
        offset, rotation = sources.around(halo.place)
        on_gamma, on_kappa = sources.efficiencies(halo.redshift) if halo.redshift else (1, 1)
        own_kappa, own_gamma = nfw(offset, halo.radius, halo.kappa_s)
        kappa += on_kappa * own_kappa
        gamma += on_gamma * own_gamma / rotation
    return reduced(kappa, gamma)


def shear_profile(
    place: Place, outer: float, haloes: Sequence[FittedHalo], sources: Sources
) -> Profile:
    """The profile out to `outer` arcmin. Its fit is that of all the haloes near."""
    edges = np.geomspace(max(outer / _RANGE, sources.pixel), outer, _RINGS + 1)
    rows = sources.within(place, edges[-1]) & ~sources.within(place, edges[0])
    if not rows.any():
        return {}
    sources = sources.select(rows)
    offset, rotation = sources.around(place)
    near = [halo for halo in haloes if arcmin_between(place, halo.place) < 2 * outer]
    e = sources.galaxies.ellipticity * to_tangent(offset, rotation)
    fit = _model(near, sources) * to_tangent(offset, rotation)

    ring, weight = np.searchsorted(edges[1:-1], np.abs(offset)), sources.galaxies.weights
    columns = {"radius": np.abs(offset), "tangential": e.real, "cross": e.imag, "fit": fit.real}
    sums = {name: np.bincount(ring, weight * values) for name, values in columns.items()}
    sums["error"] = np.sqrt(np.bincount(ring, np.abs(weight * (e - fit)) ** 2 / 2))
    total = np.bincount(ring, weight)
    enough = (np.bincount(ring) >= _FEWEST_IN_A_RING) & (total > 0)
    return {name: (values[enough] / total[enough]).tolist() for name, values in sums.items()}
