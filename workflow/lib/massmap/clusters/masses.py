"""A cluster's mass and redshift, from the reduced shear of the galaxies around it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse.csgraph import connected_components

from massmap.catalogue import Catalogue
from massmap.clusters.fitting import Distance, Lensing, fit_haloes, nfw, reduced
from massmap.clusters.search import Peak
from massmap.cosmology.distances import REDSHIFTS, lensing_efficiency
from massmap.errors import MassmapError
from massmap.geometry.projection import offsets
from massmap.support.arrays import Array, ratio

INNER, OUTER = 0.15, 3.0
"""The radii of the fit, in Mpc."""
STRONG = 0.35
"""Galaxies behind a higher κ are left out: there the answer turns on each one's redshift."""
_UNIT, _POWER = 1e14, 1.5
"""The fit's parameter is (M/10¹⁴ M☉)^(2/3), in which the shear is nearly linear."""
_LENS_REDSHIFTS = np.arange(0.02, 1.5, 0.02)
_WIDEST_INTERVAL = 0.3
Interval = tuple[float, float, float]
"""A value, and the low and high ends of its 68% interval."""


@dataclass(frozen=True)
class Sources:
    """Galaxies or pixels, and how far away they are.

    With `nz`, each has the distribution in its row `kind`, on `REDSHIFTS`. Without, each has its
    own redshift. `pixel` is the size of a binned one, in arcmin.
    """

    galaxies: Catalogue
    nz: Array | None = None
    kind: Array | None = None
    pixel: float = 0

    @property
    def has_distances(self) -> bool:
        return self.nz is not None or self.galaxies.redshift is not None

    def select(self, rows: Array) -> "Sources":
        kind = None if self.kind is None else self.kind[rows]
        return Sources(self.galaxies.select(rows), self.nz, kind, self.pixel)

    def strengths(self, lens: float) -> tuple[Array, Array]:
        """What multiplies γ and κ: ⟨β⟩ and ⟨β²⟩/⟨β⟩ (Seitz & Schneider 1997), β = 1 - χ_l/χ_s."""
        if self.nz is None:
            beta = lensing_efficiency(lens, self.galaxies.columns["redshift"])
            return beta, beta
        first, second = (
            np.sum(self.nz * lensing_efficiency(lens, REDSHIFTS) ** n, axis=1) for n in (1, 2)
        )
        return first[self.kind], ratio(second, first)[self.kind]

    def around(self, peak: Peak) -> tuple[Array, Array]:
        return offsets(self.galaxies.ra, self.galaxies.dec, (peak.ra, peak.dec))


def outer_radius(peak: Peak, lens_redshift: float | None, pixel: float = 0) -> float:
    """How far from a cluster its galaxies are wanted, in arcmin."""
    outer = OUTER / Distance.of(lens_redshift).mpc_per_arcmin if lens_redshift else 12
    return max(outer, 5 * pixel, 4 * peak.scale)


def _fit_group(
    peaks: list[Peak], distances: list[Distance], sources: Sources, concentration: float | None
) -> list[Interval]:
    radii = [np.abs(sources.around(peak)[0]) for peak in peaks]
    rings = list(zip(peaks, radii, distances, strict=True))
    rows = np.any([r < outer_radius(p, d.redshift, sources.pixel) for p, r, d in rings], axis=0)
    rows &= np.all(
        [r > max(INNER / d.mpc_per_arcmin, 1.5 * sources.pixel) for _, r, d in rings], axis=0
    )
    if np.count_nonzero(rows) < 10:
        raise MassmapError("Too few galaxies lie around a cluster to weigh it. Check its position.")
    sources, parts = sources.select(rows), []
    for peak, distance in zip(peaks, distances, strict=True):
        parts.append((distance, *sources.around(peak), *sources.strengths(distance.redshift)))
        if not parts[-1][3].any():
            raise MassmapError(
                f"No source lies behind z = {distance.redshift:g}. Check both redshifts."
            )

    def halo(part: tuple[Distance, Array, Array, Array, Array], p: Array) -> Lensing:
        distance, offset, turn, on_gamma, on_kappa = part
        kappa, gamma = nfw(offset, *distance.halo(_UNIT * p[0] ** _POWER, concentration))
        return on_kappa * kappa, on_gamma * gamma / turn

    haloes, fitted = [partial(halo, part) for part in parts], np.full((len(peaks), 1), 2.0)
    bounds, weak = (np.array(0.01), np.array(100.0)), np.ones(len(sources.galaxies), bool)
    for _ in range(2):
        weight = sources.galaxies.weights * weak
        fitted, errors = fit_haloes(haloes, fitted, bounds, sources.galaxies.ellipticity, weight)
        kappa = np.sum([each(p)[0] for each, p in zip(haloes, fitted, strict=True)], axis=0)
        if (weak := kappa < max(STRONG, np.median(kappa))).all():
            break
    ends = _UNIT * np.maximum(fitted + errors * [0, -1, 1], 0) ** _POWER
    return [(value, low, high) for value, low, high in ends]


def masses(
    peaks: list[Peak], redshifts: Sequence[float], sources: Sources, concentration: float | None
) -> list[Interval]:
    """M200 in M☉, against the critical density. Close neighbours are fitted together."""
    reaches = [
        outer_radius(peak, z, sources.pixel) for peak, z in zip(peaks, redshifts, strict=True)
    ]
    close = [[a.distance(b) < 1.2 * r for b in peaks] for a, r in zip(peaks, reaches, strict=True)]
    count, labels = connected_components(np.array(close), directed=False)
    found: dict[int, Interval] = {}
    for members in (np.flatnonzero(labels == label).tolist() for label in range(count)):
        distances = [Distance.of(redshifts[i]) for i in members]
        fits = _fit_group([peaks[i] for i in members], distances, sources, concentration)
        found |= dict(zip(members, fits, strict=True))
    return [found[i] for i in range(len(peaks))]


def lens_redshift(peak: Peak, others: list[Peak], sources: Sources) -> Interval | None:
    """From how the shear grows with the sources' distance alone; None if the data cannot tell."""
    radius = np.abs(sources.around(peak)[0])
    rows = (radius < outer_radius(peak, None, sources.pixel)) & (
        radius > max(0.5, 1.5 * sources.pixel)
    )
    rows &= peak.lensing(sources.galaxies.ra, sources.galaxies.dec)[0] < STRONG
    if np.count_nonzero(rows) < 10 or peak.kappa_s <= 0:
        return None
    galaxies = (sources := sources.select(rows)).galaxies
    (kappa, gamma), weight = peak.lensing(galaxies.ra, galaxies.dec), galaxies.weights
    e = galaxies.ellipticity - sum(
        p.lensing(galaxies.ra, galaxies.dec)[1] for p in others if p.distance(peak) < 30
    )
    misfits, noises = [], []
    for z in _LENS_REDSHIFTS:
        on_gamma, on_kappa = sources.strengths(z)
        if (mean := np.average(on_gamma, weights=weight)) < 0.01:
            break
        amplitude = 1 / mean
        for _ in range(3):
            rest = np.maximum(1 - amplitude * on_kappa * kappa, 0.3)
            slope = on_gamma * gamma / rest**2
            residual = e - amplitude * slope * rest
            curvature = weight * np.abs(slope) ** 2
            amplitude += np.sum(weight * (residual * slope.conj()).real) / curvature.sum()
        misfits.append(np.sum(weight * np.abs(residual) ** 2))
        noises.append(np.average(weight * np.abs(residual) ** 2 / 2, weights=curvature))
    if len(misfits) < 3:
        return None
    fine = np.linspace(0.01, _LENS_REDSHIFTS[len(misfits) - 1], 1000)
    chi2 = np.interp(
        fine,
        _LENS_REDSHIFTS[: len(misfits)],
        (misfits - np.min(misfits)) / noises[np.argmin(misfits)],
    )
    odds = np.cumsum(np.exp(-(chi2 - chi2.min()) / 2))
    value, low, high = np.interp([0.5, 0.16, 0.84], odds / odds[-1], fine)
    return (value, low, high) if high - low < min(_WIDEST_INTERVAL, 0.4 * fine[-1]) else None


def mass_allowing_for(
    redshift: Interval,
    index: int,
    peaks: list[Peak],
    redshifts: list[float],
    sources: Sources,
    concentration: float | None,
) -> Interval:
    """One cluster's mass, with its redshift's interval added in quadrature."""
    near = [i for i, p in enumerate(peaks) if i != index and p.distance(peaks[index]) < 12]
    group, rest = [peaks[i] for i in (index, *near)], [redshifts[i] for i in near]
    (value, low, high), *ends = (
        _fit_group(
            group, [Distance.of(each) for each in (max(z, 0.05), *rest)], sources, concentration
        )[0]
        for z in redshift
    )
    shifts = [end[0] - value for end in ends]
    down, up = math.hypot(value - low, min(*shifts, 0)), math.hypot(high - value, max(*shifts, 0))
    return value, max(value - down, 0), value + up


def profile(
    peak: Peak,
    peaks: list[Peak],
    models: list[tuple[float, float] | None],
    sources: Sources,
    concentration: float | None,
) -> dict[str, list[float]]:
    """Tangential and cross shear in rings, their error, and the fit of all the clusters near.

    `models` holds each one's mass and redshift, or None for the profile that the search fitted.
    """
    radius, outer = np.abs(sources.around(peak)[0]), outer_radius(peak, None, sources.pixel)
    edges = np.geomspace(max(outer / 30, sources.pixel), outer, 10)
    if not (rows := (radius > edges[0]) & (radius < edges[-1])).any():
        return {}
    sources, ring = sources.select(rows), np.searchsorted(edges, radius[rows]) - 1
    galaxies, kappa, gamma = sources.galaxies, np.zeros(ring.size), np.zeros(ring.size, complex)
    for other, model in zip(peaks, models, strict=True):
        if other.distance(peak) < 2 * outer:
            (offset, turn), (on_gamma, on_kappa) = (
                sources.around(other),
                sources.strengths(model[1]) if model else (1, 1),
            )
            shape = (
                Distance.of(model[1]).halo(model[0], concentration)
                if model
                else (other.radius, other.kappa_s)
            )
            own = nfw(offset, *shape)
            kappa, gamma = kappa + on_kappa * own[0], gamma + on_gamma * own[1] / turn
    offset, turn = sources.around(peak)
    to_tangent, weight = -turn * offset.conj() / offset, galaxies.weights
    e, fit, total = (
        galaxies.ellipticity * to_tangent,
        reduced(kappa, gamma) * to_tangent,
        np.bincount(ring, weight),
    )
    columns = {"radius": np.abs(offset), "tangential": e.real, "cross": e.imag, "fit": fit.real}
    sums = {name: np.bincount(ring, weight * values) for name, values in columns.items()}
    sums["error"] = np.sqrt(np.bincount(ring, np.abs(weight * (e - fit)) ** 2 / 2))
    enough = np.bincount(ring) >= 4
    return {name: (values[enough] / total[enough]).tolist() for name, values in sums.items()}
