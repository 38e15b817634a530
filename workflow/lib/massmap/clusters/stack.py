"""The mean excess surface density ΔΣ(R) of many clusters, and the mass that fits it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import brentq, least_squares
from scipy.special import chdtrc

from massmap.clusters.masses import (
    C_PRIOR,
    CONCENTRATIONS,
    DETECTED_SIGMAS,
    LIMIT_SIGMAS,
    STRENGTHS,
    Lens,
    mass_of,
    shape_covariance,
)
from massmap.clusters.options import MassModel
from massmap.clusters.rings import ring_structure, to_tangent
from massmap.clusters.sources import Sources
from massmap.core.errors import MassmapError
from massmap.core.messages import Message
from massmap.cosmology.haloes import Distance, nfw, reduced
from massmap.cosmology.model import Cosmology
from massmap.io.files import PathLike, write_table
from massmap.support.arrays import Array, ratio
from massmap.support.words import counted

if TYPE_CHECKING:
    import pandas as pd

_RINGS = 8
_PC2_PER_MPC2 = 1e12


@dataclass(frozen=True)
class Rings:
    """One cluster's sums in each ring, with s = 1/Σ_crit of a source in pc²/M☉.

    Parameters
    ----------
    weight
        Σw·s², which is a ring's weight in the stack.
    tangential, cross
        Σw·s·e of each part of the shapes.
    noise
        The variance of either of those from shape noise.
    log_radius, on_kappa
        Means under that weight: of ln(R/Mpc), and of what multiplies κ.
    structure
        The covariance of `tangential` from projected structure.
    """

    redshift: float
    weight: list[float]
    tangential: list[float]
    cross: list[float]
    noise: list[float]
    log_radius: list[float]
    on_kappa: list[float]
    structure: list[list[float]]


def rings_of(lens: Lens, sources: Sources, with_structure: bool) -> Rings:
    """Sum the sources around one cluster."""
    distance = Distance.of(lens.redshift, sources.cosmology)
    edges = np.geomspace(*sources.radii, _RINGS + 1)
    inner, outer = edges[[0, -1]] / distance.mpc_per_arcmin
    inner = max(inner, 1.5 * sources.pixel)
    rows = sources.within(lens.place, max(outer, 2 * inner))
    sources = sources.select(rows)
    offset, rotation = sources.around(lens.place)
    radius = np.maximum(np.abs(offset), inner / 2)
    weight = sources.galaxies.weights * ((radius > inner) & (radius < outer))
    e = sources.galaxies.ellipticity * to_tangent(np.where(offset, offset, 1), rotation)
    on_gamma, on_kappa = sources.efficiencies(lens.redshift)
    s = on_gamma * _PC2_PER_MPC2 / distance.critical_surface_density
    ring = np.searchsorted(edges[1:-1], radius * distance.mpc_per_arcmin)

    def summed(values: Array | float) -> Array:
        return np.bincount(ring, weight * s * values, _RINGS)

    total = summed(s)
    structure = np.zeros((total.size, total.size))
    if with_structure and total.any():
        nz = sources.distribution(weight * s)
        structure = np.outer(summed(1), summed(1)) * ring_structure(
            edges, distance, nz, sources.cosmology
        )
    return Rings(
        redshift=lens.redshift,
        weight=total.tolist(),
        tangential=summed(e.real).tolist(),
        cross=summed(e.imag).tolist(),
        # The cross part holds no lensing, so it measures the noise.
        noise=summed(weight * s * e.imag**2).tolist(),
        log_radius=ratio(summed(s * np.log(radius * distance.mpc_per_arcmin)), total).tolist(),
        on_kappa=ratio(summed(s * on_kappa), total).tolist(),
        structure=structure.tolist(),
    )


@dataclass(frozen=True, repr=False)
class Stack:
    """The mean lensing profile of known clusters.

    Parameters
    ----------
    count
        The clusters in it.
    radius
        Each ring's mean radius, in proper Mpc.
    delta_sigma, cross
        ΔΣ and its cross component, in M☉/pc².
    covariance
        The covariance of `delta_sigma`, from shape noise and projected structure.
    cross_error
        The error of `cross`, from shape noise.
    cross_p_value
        The chance that noise alone gives so large a cross component.
    fit
        The profile of the fitted mass.
    m200, m200_low, m200_high
        That mass in M☉, and its 68% interval.
    concentration
        The fitted one, if it was free.
    cosmology
        The cosmology, in words.
    simulated, blinded
        Whether the shapes are simulated, and whether they carry a hidden factor.
    chi_squared, dof, p_value
        The χ² of the fit, its degrees of freedom, and the chance of a fit as poor.
    m200_limit
        For a stack with no signal, the 95% upper limit.
    """

    count: int
    radius: Array
    delta_sigma: Array
    cross: Array
    covariance: Array
    cross_error: Array
    cross_p_value: float
    fit: Array
    m200: float
    m200_low: float
    m200_high: float
    concentration: float | None
    cosmology: str
    simulated: bool = False
    chi_squared: float = math.nan
    dof: int = 0
    p_value: float = math.nan
    m200_limit: float | None = None
    blinded: bool = False

    def __repr__(self) -> str:
        return f"<Stack of {self}>"

    def __str__(self) -> str:
        value, low, high = (mass / 1e14 for mass in (self.m200, self.m200_low, self.m200_high))
        clusters = counted(self.count, "cluster")
        mass = f"= {value:.3g} ({low:.3g}–{high:.3g}) × 10¹⁴ M☉"
        if self.m200_limit:
            mass = f"< {self.m200_limit / 1e14:.3g} × 10¹⁴ M☉ at 95%"
        return (
            f"{clusters}: M200 {mass}; χ² = {self.chi_squared:.1f} for {self.dof} degrees of "
            f"freedom, p = {self.p_value:.2g}; the cross component has p = {self.cross_p_value:.2f}"
        )

    @property
    def error(self) -> Array:
        """The error of `delta_sigma`, in M☉/pc²."""
        return np.sqrt(np.diag(self.covariance))

    @property
    def table(self) -> "pd.DataFrame":
        """A row for each ring. The mass and what else holds for the whole repeat in every row."""
        import pandas as pd  # slow to load, and a tile's job needs no table

        by_ring = ("delta_sigma", "error", "cross", "cross_error", "fit")
        columns = {"radius_mpc": self.radius} | {name: getattr(self, name) for name in by_ring}
        columns |= {f"covariance_{n}": row for n, row in enumerate(self.covariance, 1)}
        whole = ["count", "m200", "m200_low", "m200_high", "cross_p_value", "cosmology"]
        if self.concentration:
            whole.append("concentration")
        whole += ["chi_squared", "dof", "p_value", *["m200_limit"] * bool(self.m200_limit)]
        return pd.DataFrame(columns | {name: getattr(self, name) for name in whole})

    def plot(self, ax: Any = None) -> Any:
        """Draw the profile, its cross component and the fit.

        Parameters
        ----------
        ax
            The matplotlib axes to draw in. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn in.
        """
        from massmap.report.curves import plot_stack

        return plot_stack(self, ax)

    def write(self, path: PathLike) -> None:
        """Write `table` as CSV.

        Parameters
        ----------
        path
            The file to make or replace.
        """
        write_table(self.table, path, self.simulated, blinded=self.blinded)


def _summed_model(
    clusters: Sequence[Rings], cosmology: Cosmology, m200: float, concentration: float | None
) -> Array:
    """What `tangential` would sum to, were each a halo of this mass at its own redshift."""
    total = np.zeros(_RINGS)
    for rings in clusters:
        distance = Distance.of(rings.redshift, cosmology)
        offset = np.exp(rings.log_radius) / distance.mpc_per_arcmin + 0j
        kappa, gamma = nfw(offset, *distance.halo(m200, concentration))
        on_kappa = np.array(rings.on_kappa)
        g = ratio(-reduced(on_kappa * kappa, on_kappa * gamma).real, on_kappa)
        total += g * distance.critical_surface_density / _PC2_PER_MPC2 * np.array(rings.weight)
    return total


def stacked(clusters: Sequence[Rings], model: MassModel, cosmology: Cosmology) -> Stack:
    """Add the clusters' rings, and fit one mass by least squares with the full covariance."""

    def total(name: str) -> Array:
        return np.sum([getattr(rings, name) for rings in clusters], axis=0)

    if not clusters or np.count_nonzero(total("noise")) < 2:
        raise MassmapError(
            Message("No known cluster has sources behind it to stack. Check {--known}.")
        )
    used = total("noise") > 0
    weight, noise = total("weight")[used], total("noise")[used]
    tangential, cross = total("tangential")[used] / weight, total("cross")[used] / weight
    covariance = (np.diag(noise) + total("structure")[np.ix_(used, used)]) / np.outer(
        weight, weight
    )
    root = np.linalg.cholesky(covariance)
    typical = Distance.of(float(np.median([rings.redshift for rings in clusters])), cosmology)

    def profile(parameters: Array) -> Array:
        c = math.exp(parameters[1]) if model.free else model.concentration
        return _summed_model(clusters, cosmology, mass_of(parameters[0]), c)[used] / weight

    def misfit(parameters: Array) -> Array:
        terms = solve_triangular(root, profile(parameters) - tangential, lower=True)
        usual = math.log(typical.concentration(mass_of(parameters[0])))
        return np.append(terms, (parameters[1:] - usual) / C_PRIOR)

    ranges = np.array([STRENGTHS, np.log(CONCENTRATIONS)] if model.free else [STRENGTHS])
    start = [1.0, math.log(4)][: len(ranges)]
    best = least_squares(misfit, start, bounds=np.transpose(ranges), diff_step=1e-3)
    strength, error = best.x[0], math.sqrt(np.linalg.pinv(best.jac.T @ best.jac)[0, 0])
    least, dof, limit = 2 * best.cost, int(used.sum()) - 1, None

    def rise(trial: float) -> float:
        """How far χ² rises above its least, with any free concentration at its usual value."""
        usual = math.log(typical.concentration(mass_of(trial)))
        return float(np.sum(misfit(np.array([trial, usual][: len(ranges)])) ** 2) - least)

    def highest(sigmas: float) -> float:
        if rise(strength) >= sigmas**2 or rise(STRENGTHS[1]) <= sigmas**2:
            return strength + sigmas * error
        return brentq(lambda trial: rise(trial) - sigmas**2, strength, STRENGTHS[1], rtol=1e-3)

    if model.free:  # the haloes' shapes are independent, and so average out
        error = math.sqrt(error**2 + shape_covariance(strength)[0, 0] / len(clusters))
    high = strength + error
    if rise(STRENGTHS[0]) < DETECTED_SIGMAS**2:  # a weak halo's error is not that of a linear fit
        limit, high = mass_of(highest(LIMIT_SIGMAS)), highest(1)
    log_radius = np.sum([np.multiply(r.weight, r.log_radius) for r in clusters], axis=0)[used]
    return Stack(
        count=len(clusters),
        radius=np.exp(log_radius / weight),
        delta_sigma=tangential,
        cross=cross,
        covariance=covariance,
        cross_error=np.sqrt(noise) / weight,
        cross_p_value=float(chdtrc(cross.size, np.sum((cross * weight) ** 2 / noise))),
        fit=profile(best.x),
        m200=mass_of(strength),
        m200_low=mass_of(strength - error),
        m200_high=mass_of(high),
        concentration=math.exp(best.x[1]) if model.free else None,
        cosmology=str(cosmology),
        chi_squared=least,
        dof=dof,
        p_value=float(chdtrc(dof, least)),
        m200_limit=limit,
    )
