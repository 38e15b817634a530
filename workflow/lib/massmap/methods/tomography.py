"""Redshift bins mapped together: they see much of the same mass."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from massmap.cosmology.distances import cross_kernel, distribution
from massmap.errors import MassmapError, check_choice, check_count, check_positive
from massmap.geometry.base import E
from massmap.maps import MassMap, ShearMap
from massmap.methods import TOGETHER, fast_mcalens
from massmap.methods.shared import kernels, reduced
from massmap.methods.shared.data import Data, GaussianPrior, check_shear, mass_map
from massmap.methods.shared.detection import by_whitening
from massmap.methods.shared.linear import combine, solved
from massmap.methods.shared.power import estimate_spectrum
from massmap.methods.shared.scatter import check_realisations, scatter
from massmap.methods.wiener import B_SLACK
from massmap.spectrum import Spectrum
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
        self._shares = [
            [shares[..., i, j].astype(geometry.real) for j in kept] for i in range(len(shears))
        ]
        self._no_b = np.zeros_like(powers[0])

    @staticmethod
    def _add(share: Array, modes: Array, total: Array) -> None:
        if share.ndim:
            total += share * modes
        else:
            combine(modes, float(share), 1, total)

    def _scaled(self, stack: Array) -> Array:
        out = np.empty_like(stack)
        for modes, scale, result in zip(stack, self._scales, out, strict=True):
            self._geometry.filter_parts(modes, scale, self._no_b, result)
        return out

    def _bin(self, index: int, components: Array) -> Array:
        modes = self._geometry.new_modes()
        for share, component in zip(self._shares[index], components, strict=True):
            self._add(share, component, modes)
        return modes

    def _gathered(self, bins: Sequence[Data], pull: Any) -> Array:
        stack = np.zeros((len(self._scales), *self._no_b.shape), self._geometry.complex)
        for index, data in enumerate(bins):
            modes = pull(index, data)
            for share, total in zip(self._shares[index], stack, strict=True):
                self._add(share / data.eta, modes, total)
        return self._scaled(stack)

    def maps(
        self, bins: Sequence[Data], tolerance: float, limit: int
    ) -> tuple[Array, dict[str, Any]]:
        def normal(x: Array) -> Array:
            components = self._scaled(x)
            image = self._gathered(bins, lambda i, data: data.curvature(self._bin(i, components)))
            for modes, prior, total in zip(x, self._priors, image, strict=True):
                bins[0].apply(kernels.add_weighted, prior, modes, total)
            return image

        target = self._gathered(bins, lambda _, d: d.geometry.shear_adjoint(d.weight * d.gamma))
        x, diagnostics = solved(normal, target, tolerance, limit, self._geometry.threads)
        components = self._scaled(x)
        return np.array(
            [self._geometry.e_map(self._bin(i, components)) for i in range(len(bins))]
        ), diagnostics


def _checked_kernel(shears: Sequence[ShearMap], nz: Sequence[Any]) -> Array:
    if not len(shears) or len(nz) != len(shears):
        raise MassmapError(
            f"There are {len(shears)} bins and {len(nz)} n(z). Give one (z, n) for each."
        )
    for number, (shear, pair) in enumerate(zip(shears, nz, strict=True), 1):
        check_shear(shear)
        if replace(shear.geometry, threads=1) != replace(shears[0].geometry, threads=1):
            raise MassmapError(
                f"The bins are on different grids: bin {number} on a {shear.geometry}, and bin 1 "
                f"on a {shears[0].geometry}. Give all one geometry."
            )
        if shear.noise_spectrum is not None:
            raise MassmapError(
                "Bins with correlated noise cannot be mapped together. Map them apart."
            )
        if not hasattr(pair, "__len__") or len(pair) != 2:
            raise MassmapError(f"The n(z) of bin {number} must be a pair of arrays, (z, n).")
    kernel = cross_kernel(
        [distribution(z, n, f"The n(z) of bin {i}") for i, (z, n) in enumerate(nz, 1)]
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
    reduced_shear: bool = False,
    errors: int = 0,
    seed: int = 0,
) -> list[MassMap]:
    """A map for each redshift bin, from all of them, with cross spectra C_ij = K_ij·C.

    Parameters
    ----------
    shears
        The bins, on one geometry, each with its own mask and noise.
    nz
        A pair (z, n) for each, which sets K.
    method
        "wiener", or "fast_mcalens", which detects peaks on the bins combined.
    spectrum
        C, the mean of the bins' own spectra. Estimated from all of them if left out.
    cross_spectra
        C_ij itself, as rows of spectra, in place of K·C.
    iterations, threshold
        Of fast_mcalens. The other arguments are as for `wiener` and `reconstruct`.
    """
    check_choice("method for bins together", method, TOGETHER)
    kernel, fast = _checked_kernel(shears, nz), method == "fast_mcalens"
    tolerance = tolerance or (fast_mcalens.TOLERANCE if fast else 1e-5)
    check_positive("tolerance", tolerance)
    check_positive("threshold", threshold)
    check_count("iterations", iterations)
    check_realisations(errors)
    padding = fast_mcalens.PADDING * fast
    spectrum = spectrum or estimate_spectrum(combined(shears, kernel)[0].padded(padding))
    if reduced_shear:
        again = partial(joint, nz=nz, method=method, spectrum=spectrum, cross_spectra=cross_spectra)
        again = partial(
            again,
            iterations=iterations,
            threshold=threshold,
            tolerance=tolerance,
            max_iterations=max_iterations,
        )
        linear = reduced.linearised(shears, partial(again, b_mode=False), noisy=False)
        return [reduced.levelled(m) for m in again(linear, b_mode=b_mode, errors=errors, seed=seed)]

    given, shears = shears, [shear.padded(padding) for shear in shears]
    bins, (whole, gains) = [Data(shear) for shear in shears], combined(shears, kernel)
    prior = GaussianPrior(whole, spectrum)
    wiener = _Wiener(
        shears,
        *(
            (kernel, prior.power)
            if cross_spectra is None
            else (_cross_power(shears, cross_spectra), 1)
        ),
    )
    support = (
        by_whitening(Data(whole), threshold, seed, fast_mcalens.FALSE_SHARE)(E) if fast else None
    )

    def solve(
        bins: list[Data], together: ShearMap, positive: bool
    ) -> tuple[Array, Array, dict[str, Any]]:
        peaks = np.zeros((len(bins), 1), whole.geometry.real).reshape(-1, *[1] * whole.mask.ndim)
        if support is not None:
            found = fast_mcalens.sparse_part(Data(together), prior, support, iterations, positive)
            peaks = np.array([float(gain) * found for gain in gains])
            bins = [data.less(field) for data, field in zip(bins, peaks, strict=True)]
        return peaks, *wiener.maps(bins, tolerance, max_iterations)

    def maps_of_noise(rng: np.random.Generator) -> Array:
        noise = [shear.with_gamma(shear.noise(rng)) for shear in shears]
        peaks, smooth, _ = solve(
            [Data(shear) for shear in noise], combined(noise, kernel)[0], False
        )
        return peaks + smooth

    sparse, gaussian, diagnostics = solve(bins, whole, True)
    e, rms = gaussian + sparse, scatter(maps_of_noise, errors, seed)
    turned = (data.turned(field) for data, field in zip(bins, e, strict=True))
    b = (
        wiener.maps(
            list(turned), tolerance * (fast_mcalens.B_SLACK if fast else B_SLACK), max_iterations
        )[0]
        if b_mode
        else 0 * e
    )
    parameters = {"bins": len(bins), "tolerance": tolerance, "errors": errors, "seed": seed}
    layers: dict[str, Any] = {"e": e, "b": b} | ({} if rms is None else {"rms": rms})
    if support is not None:
        parameters |= {"iterations": iterations, "threshold": threshold}
        layers |= {
            "gaussian": gaussian,
            "sparse": sparse,
            "significance": [support.sum(axis=0, dtype=np.uint8)] * len(bins),
        }
    return [
        replace(
            mass_map(
                shear,
                method,
                dict(parameters),
                dict(diagnostics),
                **{k: v[i] for k, v in layers.items()},
            ),
            geometry=given[i].geometry,
        )
        for i, shear in enumerate(shears)
    ]
