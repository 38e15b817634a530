"""From a survey's sums to its band powers: undo the mask, find the covariance, and fit σ8."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import chdtrc

from massmap.core.errors import MassmapError, warn
from massmap.core.maps import ShearMap
from massmap.core.messages import Message
from massmap.core.redshifts import distribution
from massmap.cosmology.distances import typical_cl
from massmap.cosmology.model import Cosmology
from massmap.cosmology.theory import convergence_cl
from massmap.cosmology.trispectrum import NODES, non_gaussian_covariance
from massmap.geometry.grids import check_one_grid
from massmap.measure.power.b_bands import NullTest, judged_bands
from massmap.measure.power.bands import Bands, Reach
from massmap.measure.power.decoupling import Decoupling
from massmap.measure.power.low_bands import Corrections, corrections
from massmap.measure.power.pixels import window_multipoles
from massmap.measure.power.result import BandPowers
from massmap.measure.power.sums import Field, PowerSums, pairs_of
from massmap.support.arrays import Array, ratio

SIGMA8_NODES = (0.3, 0.45, 0.65, 0.9, 1.3, 2.0)
"""The values of σ8 at which CCL is run. A spline through their logarithms gives the power between
them to 0.1%."""
_TRIALS = np.arange(SIGMA8_NODES[0], SIGMA8_NODES[-1], 0.0002)
_TILTS, _TILT_PRIOR = np.linspace(-0.6, 0.6, 25), 0.25
_TEMPLATE_SIGMA = 0.1
"""How far the sky's power may lie from a smooth curve that was fitted to it."""
_SIGMA8_STEP = 0.05
"""The halo model is run at the multiple of this that is nearest to the fitted σ8. Its errors, as a
share of the power, then lie within 3% of those at σ8 itself."""
_ASSUMED_REDSHIFT = 1.0
"""The sources' redshift in the non-Gaussian terms of a survey that gives no n(z)."""
_PASSES = 3
"""How often the signal is fitted and its covariance found. The third pass changes an error by under
1%."""


HaloModel = tuple[Sequence[Array], Cosmology]
"""Each bin's n(z), and the cosmology, for which the non-Gaussian terms are worked out."""


def _smooth_fit(decoupling: Decoupling, ee: Array, variance: Array, ell: Array) -> Array:
    """Cℓ of ΛCDM's shape, with an amplitude and a tilt for each pair, that fits the bands."""
    pivot = np.exp(np.abs(decoupling.windows[0]).sum(axis=0) @ np.log(ell) / ee.shape[1])
    shapes = typical_cl(ell) * (ell / pivot) ** _TILTS[:, None]
    bands = decoupling.windowed(shapes[:, None] * np.ones((len(ee), 1)))
    amplitude = np.sum(bands * ee / variance, axis=2) / np.sum(bands**2 / variance, axis=2)
    amplitude = np.maximum(amplitude, 0)
    misfit = np.sum((ee - amplitude[..., None] * bands) ** 2 / variance, axis=2)
    best = np.argmin(misfit + (_TILTS[:, None] / _TILT_PRIOR) ** 2, axis=0)
    cl = amplitude[best, np.arange(len(ee)), None] * shapes[best]
    own = {a: cl[pair] for pair, (a, b) in enumerate(decoupling.pairs) if a == b}
    return np.minimum(cl, [np.sqrt(own[a] * own[b]) for a, b in decoupling.pairs])


def signal_from_the_data(decoupling: Decoupling, ee: Array, ell: Array) -> tuple[Array, Array]:
    """A smooth Cℓ for each pair, and the factors that draw it to any band that is measured well."""
    cl = np.zeros((len(ee), ell.size))
    for _ in range(_PASSES):
        variance = decoupling.covariance(cl).diagonal()[: ee.size].reshape(ee.shape)
        cl = _smooth_fit(decoupling, ee, variance, ell)
    smooth = decoupling.windowed(cl)
    prior_variance = (_TEMPLATE_SIGMA * smooth) ** 2
    # One factor for all the pairs keeps the bins' correlations within one.
    share = prior_variance / (prior_variance + variance)
    pull = np.mean(share * (ratio(ee, smooth) - 1), axis=0)
    return cl, np.clip(1 + pull, 0.2, 5)


def _theory(ell: Array, nz: Sequence[Array], cosmology: Cosmology) -> Array:
    pairs = pairs_of(len(nz))
    return np.array([convergence_cl(ell, nz[a], cosmology, nz[b]) for a, b in pairs])


def _with_non_gaussian_terms(
    gaussian: Array, decoupling: Decoupling, ell: Array, cl: Array, model: HaloModel
) -> Array:
    """Add the one-halo and super-sample terms to the E bands of a covariance.

    The `model` gives them as a share of its own power, and they are scaled to the spectra `cl`.
    """
    nz, cosmology = model
    interpolating = np.array(
        [np.interp(np.log(ell), np.log(NODES), node) for node in np.eye(NODES.size)]
    )
    on_shares = (decoupling.windows * cl[:, None]) @ interpolating.T
    windows = on_shares / _theory(NODES, nz, cosmology)[:, None]
    sources = [(nz[a], nz[b]) for a, b in decoupling.pairs]
    terms = non_gaussian_covariance(windows, sources, decoupling.sums.area, cosmology)
    return gaussian + np.pad(terms, (0, len(gaussian) - len(terms)))


def _fitted(
    power: BandPowers, decoupling: Decoupling, low_bands: Corrections, cosmology: Cosmology
) -> BandPowers:
    """Fit σ8, with the covariance of the best fit; and the power's amplitude at the given σ8."""
    from scipy.interpolate import CubicSpline  # slow to load, and few jobs fit S8

    ell, ee, nz = power.multipoles, np.ravel(power.ee), power.nz
    tables = [_theory(ell, nz, cosmology.but(sigma8=sigma8)) for sigma8 in SIGMA8_NODES]
    log_cl = CubicSpline(np.log(SIGMA8_NODES), np.log(tables))
    coarse = np.log(np.geomspace(SIGMA8_NODES[0], SIGMA8_NODES[-1], 40))
    on_bands = decoupling.windowed(np.exp(log_cl(coarse))).reshape(coarse.size, -1)
    models = CubicSpline(coarse, on_bands)(np.log(_TRIALS))

    sigma8 = float(np.clip(cosmology.sigma8, _TRIALS[0], _TRIALS[-1]))
    for number in range(_PASSES):
        cl = np.exp(log_cl(np.log(sigma8)))
        covariance = low_bands.applied(decoupling.covariance(cl))
        if number == 1:  # the first pass, with Gaussian errors, has found σ8 roughly
            haloes = nz, cosmology.but(sigma8=_SIGMA8_STEP * round(sigma8 / _SIGMA8_STEP))
        if number >= 1:
            covariance = _with_non_gaussian_terms(covariance, decoupling, ell, cl, haloes)
        precision = np.linalg.inv(covariance[: ee.size, : ee.size])
        chi_squared = np.sum((models - ee) @ precision * (models - ee), axis=1)
        sigma8 = float(_TRIALS[chi_squared.argmin()])

    theory = decoupling.windowed(_theory(ell, nz, cosmology)).ravel()
    information = theory @ precision @ theory
    power = replace(
        power,
        full_covariance=covariance,
        theory=theory.reshape(power.ee.shape),
        amplitude=float(theory @ precision @ ee / information),
        amplitude_error=float(information**-0.5),
    )
    if not _TRIALS[0] < sigma8 < _TRIALS[-1]:
        warn(
            Message(
                "No σ8 from {sigma8_nodes} to {other_sigma8_nodes:g} fits the band powers, so "
                "there is no S8. Either the noise hides the signal, or the shapes or n(z) are far "
                "off.",
                sigma8_nodes=SIGMA8_NODES[0],
                other_sigma8_nodes=SIGMA8_NODES[-1],
            ),
            about="S8",
        )
        return power
    allowed = _TRIALS[chi_squared <= chi_squared.min() + 1]
    error = (np.ptp(allowed) + _TRIALS[1] - _TRIALS[0]) / 2
    to_s8 = cosmology.S8 / cosmology.sigma8
    best_fit = models[chi_squared.argmin()]
    power = replace(
        power,
        S8=sigma8 * to_s8,
        S8_error=float(error * to_s8),
        best_fit=best_fit.reshape(power.ee.shape),
    )
    if ee.size == 1:
        return power
    misfit = float((ee - best_fit) @ np.linalg.solve(power.covariance, ee - best_fit))
    p_value = float(chdtrc(ee.size - 1, misfit))
    return replace(power, chi_squared=misfit, dof=ee.size - 1, p_value=p_value)


def _gaussian(
    decoupling: Decoupling, pixel: float, b_only: bool = False
) -> tuple[Array, Array, Corrections, NullTest]:
    """The smooth spectra that fit the data, their Gaussian covariance, and the B-mode test.

    The third result is the correction that the covariance has had. The test takes its covariance
    from the data, so that it does not depend on n(z).
    """
    ell, ee = window_multipoles(pixel), decoupling.undone(decoupling.sums.pseudo)[0]
    cl, correction = signal_from_the_data(decoupling, ee, ell)
    low_bands = corrections(decoupling, ell, cl, b_only)
    covariance = low_bands.applied(decoupling.covariance(cl, correction))
    of_b = np.s_[ee.size : 2 * ee.size]
    test = judged_bands(decoupling, covariance[of_b, of_b], low_bands.skewness, ell, cl, pixel)
    return cl, covariance, low_bands, test


def b_band_test(sums: PowerSums, bands: Bands, pixel: float) -> NullTest:
    """Test a survey's B bands. This is the `b_test` of `estimated`, without the E bands' errors."""
    return _gaussian(Decoupling(sums, bands), pixel, b_only=True)[-1]


def estimated(
    sums: PowerSums, bands: Bands, pixel: float, nz: Sequence[Array], cosmology: Cosmology
) -> BandPowers:
    """The band powers of a survey. `nz` has each bin's distribution, or none."""
    decoupling, ell = Decoupling(sums, bands), window_multipoles(pixel)
    ee, bb, eb = decoupling.undone(sums.pseudo)
    cl, covariance, low_bands, b_test = _gaussian(decoupling, pixel)
    if not nz:
        assumed = [distribution(_ASSUMED_REDSHIFT, 1)] * (decoupling.pairs[-1][1] + 1)
        covariance = _with_non_gaussian_terms(covariance, decoupling, ell, cl, (assumed, cosmology))

    def plain(by_pair: Array) -> Array:
        return by_pair[0] if len(by_pair) == 1 else by_pair

    power = BandPowers(
        edges=bands.own_edges,
        pairs=list(decoupling.pairs),
        ee=plain(ee),
        bb=plain(bb),
        eb=plain(eb),
        full_covariance=covariance,
        multipoles=ell,
        windows=plain(decoupling.windows),
        eb_windows=plain(decoupling.eb_windows),
        leakage=plain(decoupling.leakage),
        nz=list(nz),
        cosmology=str(cosmology),
        b_test=b_test,
    )
    return _fitted(power, decoupling, low_bands, cosmology) if nz else power


def check_shears(shears: Sequence[Any]) -> None:
    """Refuse anything but binned shear on one grid, with no correlated noise."""
    if not shears or not all(isinstance(shear, ShearMap) for shear in shears):
        raise MassmapError(
            "band_powers takes a ShearMap, a list of them or a Survey. Make one with cat.bin()."
        )
    check_one_grid([shear.geometry for shear in shears])
    for shear in shears:
        if shear.noise_spectrum is not None:
            raise MassmapError(
                "Band powers subtract only the shape noise. Leave out noise_spectrum, and take "
                "power.windowed of it from the result."
            )


def _length(value: Any) -> int:
    return len(value) if hasattr(value, "__len__") else 0


def given_distributions(nz: Any, count: int) -> list[Any]:
    """The n(z) of each bin on `REDSHIFTS`, from a user's pairs of arrays."""
    pairs = [nz] if count == 1 and _length(nz) == 2 else nz
    if _length(pairs) != count or any(_length(pair) != 2 for pair in pairs):
        raise MassmapError(f"Give nz as a pair of arrays (z, n) for each of the {count} bins.")
    return [distribution(z, n, f"The n(z) of bin {i}") for i, (z, n) in enumerate(pairs, 1)]


def power_of_shears(
    shears: Sequence[ShearMap],
    edges: Any,
    nz: Sequence[Array],
    cosmology: Cosmology,
    pixel_window: bool,
    threads: int | None = None,
) -> BandPowers:
    """The band powers of bins that share one map."""
    seen = np.logical_or.reduce([shear.mask for shear in shears])
    reach = Reach.of(shears[0].geometry, seen)
    bands = Bands.within(reach, edges)
    sums = Field(shears, bands, threads=threads).sums(pixel_window)
    return estimated(sums, bands, reach.pixel, nz, cosmology)
