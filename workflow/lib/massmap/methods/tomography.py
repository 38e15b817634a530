"""Redshift bins mapped together: they see much of the same mass."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from massmap.core.errors import MassmapError, check_choice, check_count, check_positive
from massmap.core.maps import MassMap, ShearMap
from massmap.core.redshifts import distribution
from massmap.core.spectrum import Spectrum
from massmap.cosmology.distances import cross_kernel
from massmap.cosmology.model import cosmology_of
from massmap.geometry.grids import PADDING, check_one_grid
from massmap.methods import TOGETHER, described, fast_mcalens
from massmap.methods.shared import kernels, reduced
from massmap.methods.shared.data import Data, GaussianPrior, check_shear, mass_map
from massmap.methods.shared.linear import solved
from massmap.methods.shared.power import estimate_spectrum
from massmap.methods.shared.scatter import (
    NOISE_TOLERANCE,
    check_realisations,
    noise_for_a_linear_map,
    scatter,
)
from massmap.methods.wiener import B_SLACK, with_room
from massmap.support.arrays import Array, ratio

_NEGLIGIBLE = 1e-9


def _precisions(shears: Sequence[ShearMap]) -> Array:
    return np.array(
        [np.sum(1 / s.variance, dtype=float) / np.prod(s.geometry.grid) for s in shears]
    )


def _components(covariance: Array, precision: Array) -> tuple[Array, Array]:
    """Independent fields, strongest first: their signal-to-noise power, and each bin's share.

    With even noise, the data constrain each of them apart from the others.
    """
    root = np.sqrt(precision)
    power, vectors = np.linalg.eigh(covariance * np.outer(root, root))
    return np.maximum(power[..., ::-1], 0), vectors[..., ::-1] / root[:, None]


def combined(shears: Sequence[ShearMap], kernel: Array) -> tuple[ShearMap, Array]:
    """The bins' best single map, whose power is C, and how much of it each bin holds."""
    power, shares = _components(kernel, _precisions(shears))
    gains = np.abs(shares[:, 0]) * np.sqrt(power[0])
    weights = [gain / shear.variance for gain, shear in zip(gains, shears, strict=True)]
    total = np.sum([gain * weight for gain, weight in zip(gains, weights, strict=True)], axis=0)
    gamma = ratio(sum(w * s.gamma for w, s in zip(weights, shears, strict=True)), total)
    return ShearMap(gamma, np.where(total > 0, ratio(1, total), np.inf), shears[0].geometry), gains


class _Wiener:
    """The bins' Wiener maps, as one conjugate-gradient solve for their independent components."""

    def __init__(
        self, shears: Sequence[ShearMap], covariance: Array, common: Array | float
    ) -> None:
        self._geometry = geometry = shears[0].geometry
        power, shares = _components(covariance, _precisions(shears))
        kept = [
            j for j in range(len(shears)) if power[..., j].max() > _NEGLIGIBLE * power.max()
        ] or [0]
        powers = [(power[..., j] * common).astype(geometry.real) for j in kept]
        self._priors = [1 / (1 + p * geometry.response) for p in powers]
        self._scales = [np.sqrt(p * prior) for p, prior in zip(powers, self._priors, strict=True)]
        # A row a bin and a column a component, and then the modes if the shares depend on them.
        self._shares = np.moveaxis(shares[..., kept], (-2, -1), (0, 1)).astype(geometry.real)
        self._no_b = np.zeros_like(powers[0])

    def _mixed(self, shares: Array, stack: Array) -> Array:
        """For each row of the shares, its sum over a stack of modes."""
        if shares.ndim > 2:
            return np.einsum("ij...,j...->i...", shares, stack, order="C")
        mixed = np.empty((len(shares), *stack.shape[1:]), stack.dtype)
        rows, out = (each.reshape(len(each), -1).view(shares.dtype) for each in (stack, mixed))
        kernels.mix(np.ascontiguousarray(shares), rows, out)
        return mixed

    def _scaled(self, stack: Array) -> Array:
        out = np.empty_like(stack)
        for modes, scale, result in zip(stack, self._scales, out, strict=True):
            self._geometry.filter_parts(modes, scale, self._no_b, result)
        return out

    def _of_bins(self, x: Array) -> Array:
        """The bins' modes, from the solver's unknowns."""
        return self._mixed(self._shares, self._scaled(x))

    def _gathered(self, bins: Sequence[Data], pulls: Array) -> Array:
        """The adjoint of that, with each bin's pull over its η."""
        weighted = [shares / data.eta for shares, data in zip(self._shares, bins, strict=True)]
        return self._scaled(self._mixed(np.swapaxes(weighted, 0, 1), pulls))

    def maps(
        self, bins: Sequence[Data], tolerance: float, limit: int
    ) -> tuple[Array, dict[str, Any]]:
        def normal(x: Array) -> Array:
            pulls = self._of_bins(x)
            for modes, data in zip(pulls, bins, strict=True):
                modes[...] = data.e_curvature(modes)
            image = self._gathered(bins, pulls)
            for modes, prior, total in zip(x, self._priors, image, strict=True):
                bins[0].apply(kernels.add_weighted, prior, modes, total)
            return image

        pulls = np.array([data.geometry.e_of_shear(data.weight * data.gamma) for data in bins])
        target = self._gathered(bins, pulls)
        x, diagnostics = solved(normal, target, tolerance, limit, self._geometry.threads)
        return np.array(list(map(self._geometry.e_map, self._of_bins(x)))), diagnostics


def _checked_kernel(shears: Sequence[ShearMap], nz: Sequence[Any], cosmology: Any) -> Array:
    if not len(shears) or len(nz) != len(shears):
        raise MassmapError(
            f"There are {len(shears)} bins and {len(nz)} n(z). Give one (z, n) for each."
        )
    for shear in shears:
        check_shear(shear)
    check_one_grid([shear.geometry for shear in shears])
    for number, (shear, pair) in enumerate(zip(shears, nz, strict=True), 1):
        if shear.noise_spectrum is not None:
            raise MassmapError(
                "Bins with correlated noise cannot be mapped together. Map them apart."
            )
        if not hasattr(pair, "__len__") or len(pair) != 2:
            raise MassmapError(f"The n(z) of bin {number} must be a pair of arrays, (z, n).")
    kernel = cross_kernel(
        [distribution(z, n, f"The n(z) of bin {i}") for i, (z, n) in enumerate(nz, 1)],
        cosmology_of(cosmology),
    )
    return kernel / kernel.diagonal().mean()


def _cross_power(shears: Sequence[ShearMap], spectra: Sequence[Sequence[Spectrum]]) -> Array:
    count = len(shears)
    if np.shape(np.array(spectra, object)) != (count, count):
        raise MassmapError(f"cross_spectra must be {count} × {count} spectra, a row a bin.")
    power = np.moveaxis(
        np.array([[GaussianPrior(shears[0], s).power for s in row] for row in spectra]),
        (0, 1),
        (-2, -1),
    )
    if not np.allclose(power, power.swapaxes(-1, -2), 1e-3, 0):
        raise MassmapError("cross_spectra must be symmetric: [i][j] the same as [j][i].")
    return power


def joint(
    shears: Sequence[ShearMap],
    nz: Sequence[Any],
    method: str = "wiener",
    spectrum: Spectrum | None = None,
    *,
    cross_spectra: Sequence[Sequence[Spectrum]] | None = None,
    iterations: int = fast_mcalens.ITERATIONS,
    threshold: float = fast_mcalens.THRESHOLD,
    b_mode: bool = True,
    tolerance: float | None = None,
    max_iterations: int = 2000,
    reduced_shear: bool | None = None,
    errors: int = 0,
    seed: int = 0,
    cosmology: Any = None,
    pad: int | None = None,
) -> list[MassMap]:
    """Map redshift bins together, with the cross spectra C_ij = K_ij·C.

    The bins see much of the same mass, so each map is better than its own shear would give.

    Parameters
    ----------
    shears
        The bins, on one geometry, each with its own mask and noise.
    nz
        A pair of arrays (z, n) for each bin, which sets K.
    method
        "wiener", or "fast_mcalens", which detects peaks on the bins combined.
    spectrum
        C, the mean of the bins' own spectra. By default it is estimated from all of them.
    cross_spectra
        C_ij itself, as rows of spectra, in place of K·C.
    iterations, threshold
        These mean what they do in `fast_mcalens`.
    b_mode
        Make the B maps. Otherwise they are zero.
    tolerance
        The relative residual to which the Wiener filter is solved. By default the method's.
    max_iterations
        The most steps of that solve.
    reduced_shear
        Take the data as g = γ/(1 - κ), and set each map's median to zero. By default that is
        done for shear that was binned from galaxies.
    errors
        The number of noise realisations behind the map's `rms`; 0 makes none.
    seed
        Seeds the random draws.
    cosmology
        An astropy name, parameters such as "Om0=0.27,H0=72", or an astropy or CCL object.
    pad
        The pixels to leave around a flat map, for the mass outside it. By default the method's own.

    Returns
    -------
    list[MassMap]
        A map for each bin, in their order.
    """
    check_choice("method for bins together", method, TOGETHER)
    kernel, fast = _checked_kernel(shears, nz, cosmology), method == "fast_mcalens"
    tolerance = tolerance or (fast_mcalens.TOLERANCE if fast else 1e-5)
    check_positive("tolerance", tolerance)
    check_positive("threshold", threshold)
    check_count("iterations", iterations)
    check_realisations(errors)
    given = shears
    shears = [with_room(shear, pad, fast_mcalens.PADDING if fast else PADDING) for shear in given]
    spectrum = spectrum or estimate_spectrum(combined(shears, kernel)[0])
    again = partial(
        joint,
        nz=nz,
        cosmology=cosmology,
        method=method,
        spectrum=spectrum,
        cross_spectra=cross_spectra,
        iterations=iterations,
        threshold=threshold,
        tolerance=tolerance,
        max_iterations=max_iterations,
        pad=pad,
        reduced_shear=False,
    )
    passing = partial(again, b_mode=False)
    rough = partial(passing, tolerance=described(method).rough_tolerance or tolerance)
    if linear := reduced.linearised_as_asked(given, reduced_shear, passing, False, rough):
        return [reduced.levelled(m) for m in again(linear, b_mode=b_mode, errors=errors, seed=seed)]

    bins = [Data(shear) for shear in shears]
    whole, gains = combined(shears, kernel)
    prior = GaussianPrior(whole, spectrum)
    if cross_spectra is None:
        wiener = _Wiener(shears, kernel, prior.power)
    else:
        wiener = _Wiener(shears, _cross_power(shears, cross_spectra), 1)
    support = None
    if fast:
        support = fast_mcalens.detected(Data(whole), threshold, seed)

    def solve(
        bins: list[Data], together: ShearMap, positive: bool, tolerance: float
    ) -> tuple[Array | float, Array, dict[str, Any]]:
        """Each bin's share of the peaks, the Wiener maps of the rest, and their convergence."""
        if support is None:
            return 0.0, *wiener.maps(bins, tolerance, max_iterations)
        found = fast_mcalens.sparse_part(Data(together), prior, support, iterations, positive)
        peaks = np.array([float(gain) * found for gain in gains])
        rest = [data.less(field) for data, field in zip(bins, peaks, strict=True)]
        return peaks, *wiener.maps(rest, tolerance, max_iterations)

    def maps_of_noise(rng: np.random.Generator) -> Array:
        noise = [shear.with_gamma(noise_for_a_linear_map(shear, rng)) for shear in shears]
        together = combined(noise, kernel)[0]
        peaks, smooth, _ = solve([Data(shear) for shear in noise], together, False, NOISE_TOLERANCE)
        return peaks + smooth

    sparse, gaussian, diagnostics = solve(bins, whole, True, tolerance)
    e = gaussian + sparse
    layers: dict[str, Any] = {"e": e, "b": np.zeros_like(e)}
    if errors:
        layers["rms"] = scatter(maps_of_noise, errors, seed)
    if b_mode:
        left = [data.turned(field) for data, field in zip(bins, e, strict=True)]
        slack = fast_mcalens.B_SLACK if fast else B_SLACK
        layers["b"] = wiener.maps(left, tolerance * slack, max_iterations)[0]
    parameters = {"bins": len(bins), "tolerance": tolerance, "errors": errors, "seed": seed}
    if support is not None:
        parameters |= {"iterations": iterations, "threshold": threshold}
        significance = support.sum(axis=0, dtype=np.uint8)
        layers |= {"gaussian": gaussian, "sparse": sparse}
        layers["significance"] = [significance for _ in bins]

    maps = []
    for index, shear in enumerate(shears):
        own = {name: stack[index] for name, stack in layers.items()}
        mass = mass_map(shear, method, dict(parameters), dict(diagnostics), **own)
        maps.append(replace(mass, geometry=given[index].geometry))
    return maps
