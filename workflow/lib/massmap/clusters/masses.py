"""The masses of clusters, from an NFW fit to the reduced shear of the galaxies around them.

The fit's parameter is the *strength* (M/10¹⁴ M☉)^(2/3), in which the shear is nearly linear. A free
concentration adds ln c.
"""

import math
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from massmap.clusters.fitting import FINE, ROUGH, HaloFit, Prior, Structure, influence_of
from massmap.clusters.halo import Halo, Shape
from massmap.clusters.options import FIT_RADII, OUTLYING_WEIGHT, MassModel
from massmap.clusters.rings import Surroundings
from massmap.clusters.sources import Place, Sources, within_arcmin
from massmap.core.errors import MassmapError
from massmap.cosmology.haloes import Distance, mass_within
from massmap.cosmology.model import Cosmology
from massmap.geometry.projection import unit_vectors
from massmap.support.arrays import Array, ratio
from massmap.support.machine import one_blas_thread
from massmap.support.workers import side_by_side

INNER, OUTER = FIT_RADII
STRONG = 0.35
"""Galaxies behind a higher κ are left out: there the answer turns on each one's redshift."""
FEWEST_SOURCES = 10
STRENGTHS = (0.01, 100.0)
"""The range of the fit: 10¹¹ to 10¹⁷ M☉."""
CONCENTRATIONS = (0.5, 40.0)
C_PRIOR = 0.3 * math.log(10)
"""A free ln c is drawn toward the usual one by a Gaussian this wide, so that noise cannot carry
it away. It is twice the scatter of real haloes, so good data override it."""
C_SCATTER = 0.15 * math.log(10)
"""The scatter of real haloes' ln c, which sets the error that the prior's pull makes."""
SHAPE_SCATTER = np.array([0.11, 0.15])
"""The scatter of ln M200 and of ln c that is left when a round halo is fitted to a triaxial one
with no noise. It is measured on NFW ellipsoids with the axes of Jing & Suto 2002."""
SHAPE_CORRELATION = 0.85
"""The correlation of those two. A halo that points at us seems both heavier and more compact."""
_CURVATURE_STEP = 0.5
"""The step over which the model's curvature is measured, in σ of the parameters."""
_UNIT, _POWER = 1e14, 1.5
_WITHOUT_REDSHIFT = 12
"""The outer radius in arcmin, where the lens's redshift is not known: 3 Mpc at z = 0.27."""
_LARGEST_GROUP = 6
"""In a longer chain of neighbours, each cluster is fitted with its nearest."""
DETECTED_SIGMAS, LIMIT_SIGMAS = 2, 1.645
"""A mass that stands less than the first number of σ above zero gets an upper limit. That limit
lies at the second number, which is 95%."""
_TOO_FEW = "Too few galaxies lie around a cluster to weigh it. Check its position."
_RINGS, _FEWEST_IN_A_RING = 8, 3
"""The χ² of a fit is taken in this many rings, of which each needs this many sources."""
_GROUPS_A_PROCESS, _BATCH = 10, 5
"""Fewer are fitted sooner than a process starts; and those that it is handed at a time."""

Interval = tuple[float, float, float]
"""A value, and the low and high ends of its 68% interval."""


@dataclass(frozen=True)
class Lens:
    """A cluster to be fitted. `scale` is the filter scale in arcmin of one that was found."""

    place: Place
    redshift: float
    scale: float = 0


@dataclass(frozen=True)
class Mass:
    """One cluster's fit. Masses are in M☉.

    Parameters
    ----------
    limit
        For a cluster that is not detected, the 95% upper limit on M200c.
    shares
        Each source's part of the variance of the mass.
    outlying_weight
        The part of the fit that rests on rows of outlying weight.
    chi_squared, dof
        The χ² of the residual tangential shear in rings, and its degrees of freedom.
    reach
        How far the fitted galaxies surround the cluster, in proper Mpc.
    """

    m200: Interval
    m500c: Interval
    m200m: Interval
    concentration: Interval
    limit: float | None
    shares: dict[str, float]
    outlying_weight: float
    chi_squared: float
    dof: int
    reach: float


def mass_of(strength: float) -> float:
    """M200 in M☉."""
    return _UNIT * max(strength, 0) ** _POWER


def _bias(scatter: float) -> float:
    """The factor by which a relative scatter of the strength raises the mean mass."""
    scatter = min(scatter, 1 / DETECTED_SIGMAS)  # beyond that, the expansion to second order fails
    return 1 + _POWER * (_POWER - 1) / 2 * scatter**2


def shape_covariance(strength: float) -> Array:
    """The covariance of the strength and ln c that a halo's unknown shape adds."""
    scatter = SHAPE_SCATTER * [strength / _POWER, 1]
    return np.outer(scatter, scatter) * [[1, SHAPE_CORRELATION], [SHAPE_CORRELATION, 1]]


def outer_radius(
    redshift: float | None,
    cosmology: Cosmology,
    pixel: float = 0,
    scale: float = 0,
    mpc: float = OUTER,
) -> float:
    """How far from a cluster its galaxies are wanted, in arcmin."""
    radius: float = _WITHOUT_REDSHIFT
    if redshift:
        radius = mpc / Distance.of(redshift, cosmology).mpc_per_arcmin
    return max(radius, 5 * pixel, 4 * scale)


def _outer(lens: Lens, sources: Sources) -> float:
    # A radius that the user has set is not widened for a broad peak.
    scale = lens.scale if sources.radii == FIT_RADII else 0
    return outer_radius(lens.redshift, sources.cosmology, sources.pixel, scale, sources.radii[1])


def _fitted_sources(lenses: Sequence[Lens], sources: Sources) -> Sources:
    """The sources that lie within any cluster's outer radius, and in no cluster's core."""
    rows = np.zeros(len(sources), bool)
    for lens in lenses:
        rows[sources.indices_within(lens.place, _outer(lens, sources))] = True
    for lens in lenses:
        core = sources.radii[0] / Distance.of(lens.redshift, sources.cosmology).mpc_per_arcmin
        rows[sources.indices_within(lens.place, max(core, 1.5 * sources.pixel))] = False
    if np.count_nonzero(rows) < FEWEST_SOURCES:
        raise MassmapError(_TOO_FEW)
    return sources.select(rows)


def _halo_of(lens: Lens, sources: Sources, model: MassModel) -> Halo:
    """A halo of the strength, and of ln c if it is given, on the galaxies' own axes."""
    distance = Distance.of(lens.redshift, sources.cosmology)
    offset, rotation = sources.around(lens.place)
    on_gamma, on_kappa = sources.efficiencies(lens.redshift)
    if not on_gamma.any():
        raise MassmapError(f"No source lies behind z = {lens.redshift:g}. Check both redshifts.")

    def shape(parameters: Array) -> Shape:
        c = math.exp(parameters[1]) if parameters.size > 1 else model.concentration
        radius, kappa_s = distance.halo(mass_of(parameters[0]), c)
        return 0j, math.log(radius), kappa_s

    return Halo(shape, offset, on_kappa, on_gamma * rotation.conj())


class Group:
    """Neighbours, fitted together."""

    def __init__(self, lenses: Sequence[Lens], sources: Sources, model: MassModel) -> None:
        self._lenses, self._model = lenses, model
        self._structures: dict[int, Structure] = {}
        self._sources = sources = _fitted_sources(lenses, sources)
        self._distances = [Distance.of(lens.redshift, sources.cosmology) for lens in lenses]
        self._haloes = [_halo_of(lens, sources, model) for lens in lenses]
        self._weight = sources.galaxies.weights
        self._prior: Prior | None = None
        self._bounds = np.array(STRENGTHS[0]), np.array(STRENGTHS[1])
        gain = ROUGH if model.free else FINE  # a free fit only starts from this one
        self._settle(np.full((len(lenses), 1), 2.0), gain)
        kappa = self._fit.kappa(self._best)
        weak = kappa < max(STRONG, float(np.median(kappa)))
        if not weak.all():
            self._weight = self._weight * weak
            self._settle(self._best, gain)

        self._noise = float(np.sqrt(np.mean(self._fit.misfit(self._best) ** 2)))
        if model.free:
            usual = [math.log(self._concentration(i, self._best[i])) for i in range(len(lenses))]
            start = np.column_stack([self._best, usual])
            self._prior = Prior(start, np.tile([0, self._noise / C_PRIOR], (len(lenses), 1)))
            low, high = np.transpose([STRENGTHS, np.log(CONCENTRATIONS)])
            self._bounds = low, high
            self._settle(start)

    def _settle(self, start: Array, gain: float = FINE) -> None:
        """Find the best fit from a start, with the group's present weights, prior and bounds."""
        e = self._sources.galaxies.ellipticity
        self._fit = HaloFit(self._haloes, e, self._weight, self._prior)
        self._best = self._fit.best(start, self._bounds, gain)

    def _concentration(self, index: int, parameters: Array) -> float:
        if parameters.size > 1:
            return math.exp(parameters[1])
        usual = self._distances[index].concentration
        return self._model.concentration or usual(mass_of(parameters[0]))

    def _own_influence(self, index: int, slopes: Array) -> Array:
        """The rows of the influence that belong to one cluster."""
        size = slopes.shape[1] // len(self._lenses)
        return influence_of(slopes, slice(index * size, (index + 1) * size))

    def _structure(self, index: int) -> Structure:
        if index not in self._structures:
            lens, sources = self._lenses[index], self._sources
            self._structures[index] = Structure(sources, lens.place, _outer(lens, sources))
        return self._structures[index]

    def _covariances(self, index: int, influence: Array, misfit: Array) -> dict[str, Array]:
        """The covariance of one cluster's parameters, by its cause.

        The noise's share is estimated from the residuals of the fit.
        """
        shapes = 2 * len(self._sources)
        moved = influence[:, :shapes] * misfit[:shapes]
        pulled = influence[:, shapes:] * self._noise * C_SCATTER / C_PRIOR
        parts = {"noise": moved @ moved.T + pulled @ pulled.T}
        if self._model.structure:
            weights = np.ascontiguousarray(influence[:, :shapes]).view(complex) * self._fit.root
            parts["structure"] = self._structure(index).covariance(weights)
        return parts

    def _seen_from(self, index: int, strength: float) -> Array:
        """The data's strength and its error, as a fit that is linear about this one finds them."""
        trial = self._best.copy()
        trial[index, 0] = strength
        misfit, slopes = self._fit.linearised(trial)
        influence = self._own_influence(index, slopes)[:1]
        variance = sum(self._covariances(index, influence, misfit).values())
        return np.array([max(strength - (influence @ misfit)[0], 0), np.ravel(variance)[0] ** 0.5])

    def _highest_allowed(self, index: int, sigmas: Sequence[float], error: float) -> list[float]:
        """The strengths that lie so many of their own σ above the data's.

        A weak halo's shape changes with its mass, so its error is found again at each strength.
        """
        best = self._best[index, 0]

        def highest(found: Array, count: float) -> float:
            return float(np.clip(found @ [1, count], best, STRENGTHS[1]))

        first = self._seen_from(index, best + sigmas[0] * error)
        return [highest(self._seen_from(index, highest(first, each)), each) for each in sigmas]

    def _shares(
        self, index: int, parts: dict[str, Array], slopes: Array, misfit: Array
    ) -> dict[str, float]:
        total = sum(part[0, 0] for part in parts.values())
        if self._model.free:  # what it adds to the variance of a fit that knew c
            with_known_c = self._own_influence(index, slopes[:, ::2])
            parts = self._covariances(index, with_known_c, misfit)
        variances = {name: float(part[0, 0]) for name, part in parts.items()}
        if self._model.free:
            variances["concentration"] = max(total - sum(variances.values()), 0)
            variances["shape"] = float(shape_covariance(self._best[index, 0])[0, 0])
        summed = max(sum(variances.values()), 1e-300)
        return {name: variance / summed for name, variance in variances.items()}

    def _outlying_weight(self, influence: Array, slopes: Array) -> float:
        weight = self._sources.galaxies.weights
        shapes = 2 * weight.size
        share = (influence[:shapes] * slopes[:shapes]).reshape(-1, 2).sum(axis=1)
        # Outlying rows lift a mean, and a pixel's weight is a sum of many.
        return float(share[weight > OUTLYING_WEIGHT * np.percentile(weight, 75)].sum())

    def _goodness(self, index: int, slopes: Array, misfit: Array) -> tuple[float, int, float]:
        """χ², its degrees of freedom and the reach. The rings hold noise and structure."""
        lens, sources, size = self._lenses[index], self._sources, self._best.shape[1]
        shapes, root = 2 * len(sources), self._fit.root.astype(float)
        own = slopes[:shapes, index * size : (index + 1) * size].T
        left, *changes = (
            ratio(v.astype(float).view(complex), root) for v in (misfit[:shapes], *own)
        )
        around = Surroundings(sources, lens.place, lens.redshift, root**2)
        inner, outer = sources.radii[0], _outer(lens, sources) * around.distance.mpc_per_arcmin
        reach = around.reach(outer)
        rings = around.rings(
            np.geomspace(inner, max(reach, 1.5 * inner), _RINGS + 1), _FEWEST_IN_A_RING
        )
        covariance = rings.covariance(left, self._model.structure)
        vectors = np.array([rings.tangential(each) for each in (left, *changes)]).T[rings.used]
        if len(vectors) <= size:
            return math.nan, 0, reach
        root = np.linalg.cholesky(covariance[np.ix_(rings.used, rings.used)])
        white = np.linalg.solve(root, vectors)
        # The fit weighs the noise alone, so its parameters are let go again under this covariance.
        rest = white[:, 0] - white[:, 1:] @ np.linalg.lstsq(white[:, 1:], white[:, 0])[0]
        return float(rest @ rest), len(rest) - size, reach

    def _interval(self, index: int, overdensity: float, covariance: Array) -> Interval:
        """The interval of the mass within an overdensity, with the errors carried through its
        strength.
        """

        def strength(parameters: Array) -> float:
            mass, c = mass_of(parameters[0]), self._concentration(index, parameters)
            if overdensity != 200:
                mass = mass_within(overdensity, mass, c)
            return (mass / _UNIT) ** (1 / _POWER)

        best, step = self._best[index], 1e-3
        value = strength(best)
        slope = (
            np.array([strength(best + step * axis) - value for axis in np.eye(best.size)]) / step
        )
        error = math.sqrt(max(slope @ covariance @ slope, 0))
        return mass_of(value), mass_of(value - error), mass_of(value + error)

    def _masses(self, index: int, covariance: Array) -> list[Interval]:
        """M200c, M500c and M200m."""
        overdensities = 200, 500, 200 * self._distances[index].matter_share
        return [self._interval(index, overdensity, covariance) for overdensity in overdensities]

    def mass_factors(self, index: int, redshift: float) -> Array:
        """The factors on a cluster's three masses, were it at another redshift.

        The same galaxies are fitted again, from the present solution.
        """
        moved, lens = copy(self), replace(self._lenses[index], redshift=redshift)
        moved._haloes, moved._distances = [*self._haloes], [*self._distances]
        moved._haloes[index] = _halo_of(lens, self._sources, self._model)
        moved._distances[index] = Distance.of(redshift, self._sources.cosmology)
        moved._settle(self._best, ROUGH)
        exact = np.zeros((self._best.shape[1],) * 2)
        return np.divide(moved._masses(index, exact), self._masses(index, exact))[:, 0]

    def _bias_of_a_free_fit(self, index: int, influence: Array, covariance: Any) -> float:
        """The factor by which noise and structure raise the mean mass when c is fitted too.

        The shear is then curved in the parameters. To second order, that shifts the fit as a
        misfit of half its curvature, summed over their covariance, would (Box 1971).
        """
        strength = self._best[index, 0]
        scatter = math.sqrt(covariance[0, 0]) / strength
        variances, axes = np.linalg.eigh(covariance / max(DETECTED_SIGMAS * scatter, 1) ** 2)
        curvature = -2 * len(variances) * self._fit.misfit(self._best)
        for step in (_CURVATURE_STEP * axes * np.sqrt(np.maximum(variances, 0))).T:
            for sign in (1, -1):
                trial = self._best.copy()
                trial[index] += sign * step
                curvature += self._fit.misfit(trial)
        shift = -influence[0] @ curvature / (2 * _CURVATURE_STEP**2)
        return _bias(scatter) * math.exp(_POWER * shift / strength)

    def mass(self, index: int) -> Mass:
        """The result for one of the clusters."""
        best = self._best[index]
        misfit, slopes = self._fit.linearised(self._best)
        influence = self._own_influence(index, slopes)
        parts = self._covariances(index, influence, misfit)
        covariance = np.sum(list(parts.values()), axis=0)
        error = math.sqrt(covariance[0, 0])
        if self._model.free:  # the shape scatters a mass, but has no part in its detection
            covariance += shape_covariance(best[0])
        masses = self._masses(index, covariance)
        limit = None
        if best[0] < DETECTED_SIGMAS * error:
            counts = [LIMIT_SIGMAS, 1] if best[0] < error else [LIMIT_SIGMAS]
            highest, *one_sigma = self._highest_allowed(index, counts, error)
            limit = mass_of(highest)
            for strength in one_sigma:
                factor = (strength / best[0]) ** _POWER
                masses = [(value, low, factor * value) for value, low, _ in masses]
        if self._model.free:
            bias = self._bias_of_a_free_fit(index, influence, sum(parts.values()))
        else:
            bias = _bias(math.sqrt(parts["noise"][0, 0]) / best[0])
        masses = [(value / bias, low, high) for value, low, high in masses]
        c = self._concentration(index, best)
        spread = math.exp(math.sqrt(covariance[1, 1])) if self._model.free else 1
        chi_squared, dof, reach = self._goodness(index, slopes, misfit)
        return Mass(
            m200=masses[0],
            m500c=masses[1],
            m200m=masses[2],
            concentration=(c, c / spread, c * spread),
            limit=limit,
            shares=self._shares(index, parts, slopes, misfit),
            outlying_weight=self._outlying_weight(influence[0], slopes[:, index * best.size]),
            chi_squared=chi_squared,
            dof=dof,
            reach=reach,
        )


def companions(lenses: Sequence[Lens], sources: Sources) -> list[list[int]]:
    """For each cluster, those that it is fitted with, itself among them."""
    if len(lenses) == 1:
        return [[0]]
    vectors = unit_vectors(*np.reshape([lens.place for lens in lenses], (-1, 2)).T)
    # Beyond a cluster's own fit, a neighbour's shear still reaches into it.
    close = [within_arcmin(vectors, lens.place, 1.2 * _outer(lens, sources)) for lens in lenses]
    labels = connected_components(np.array(close), directed=False)[1]
    groups = []
    for index, label in enumerate(labels):
        members = np.flatnonzero(labels == label)
        nearest = np.argsort(np.linalg.norm(vectors[members] - vectors[index], axis=1))
        groups.append(sorted(members[nearest[:_LARGEST_GROUP]].tolist()))
    return groups


def fit_masses(
    lenses: Sequence[Lens],
    sources: Sources,
    model: MassModel,
    wanted: Sequence[int] | None = None,
    workers: int = 1,
) -> dict[int, Mass]:
    """Fit the clusters that are `wanted`, by default all, each together with its neighbours."""
    indices = range(len(lenses)) if wanted is None else wanted
    groups = companions(lenses, sources)

    def fitted(members: tuple[int, ...]) -> dict[int, Mass]:
        group = Group([lenses[index] for index in members], sources, model)
        own = (index for index in indices if tuple(groups[index]) == members)
        return {index: group.mass(members.index(index)) for index in own}

    jobs = [partial(fitted, members) for members in sorted({tuple(groups[i]) for i in indices})]
    return {index: mass for each in in_batches(jobs, workers) for index, mass in each.items()}


def in_batches(jobs: Sequence[Callable[[], Any]], workers: int) -> list[Any]:
    """The results of jobs that each take about as long as a fit, run side by side."""

    def batch(first: int) -> list[Any]:
        with one_blas_thread():  # as in a worker
            return [job() for job in jobs[first : first + _BATCH]]

    # In batches, since a worker collects its garbage after each call.
    calls = [partial(batch, first) for first in range(0, len(jobs), _BATCH)]
    done = side_by_side(calls, min(workers, len(jobs) // _GROUPS_A_PROCESS), "masses")
    return [result for each in done for result in each]
