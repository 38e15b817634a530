"""The paper's agnostic spectrum: the power of an inpainted map, less that of inpainted noise."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from massmap.core.errors import check_count
from massmap.core.maps import ShearMap
from massmap.core.spectrum import Spectrum
from massmap.methods.inpainting import giks
from massmap.support.arrays import Array
from massmap.support.progress import showing, track


@dataclass(frozen=True)
class AgnosticSpectrum:
    """The result of `agnostic_spectrum`.

    Parameters
    ----------
    raw
        The ring spectrum of the data less that of the noise. It may be negative.
    noise
        The ring spectrum of inpainted noise.
    spectrum
        The smooth fit to `raw`.
    """

    raw: Array
    noise: Array
    spectrum: Spectrum


def _inpainted_power(shear: ShearMap, iterations: int) -> Array:
    return Spectrum.of(giks(shear, iterations=iterations).e, shear.geometry).power


def noise_power(
    shear: ShearMap, realisations: int = 10, iterations: int = 100, seed: int = 0
) -> Array:
    """The mean ring spectrum of GIKS on noise. It serves every map of the same survey."""
    check_count("realisations", realisations)
    spectra = []
    for n in track(range(realisations), "noise spectrum"):
        with showing(False):
            spectra.append(
                _inpainted_power(shear.with_gamma(shear.noise([seed, 3, n])), iterations)
            )
    return np.mean(spectra, axis=0)


def fit_spectrum(raw: Array, noise: Array, count: Array) -> Array:
    """Fit exp(a·k⁻ᵉ) + c to a noisy ring spectrum, and clip it at zero.

    The paper's a and u are one parameter. c is held at -1 or below, where the curve falls to
    zero: any higher is white power, which the data cannot tell from an error in the noise.
    """
    k, used = np.maximum(np.arange(raw.size), 1.0), (count > 0) & (noise > 0)
    used[0] = False
    if not used.any():
        return np.zeros_like(raw)
    unit = float(np.median(noise[used]))

    def model(p: Array) -> Array:
        return np.maximum(
            np.expm1(np.minimum(unit * np.exp(p[0]) * k ** -p[1], 50)) - unit * p[2], 0
        )

    def misfit(p: Array) -> Array:
        # The signed deviance of a χ² variate, which weighs each ring by its own sample variance.
        x = np.maximum((raw + noise)[used] / (model(p) + noise)[used], 1e-12)
        return np.sign(x - 1) * np.sqrt(count[used] * np.maximum(x - 1 - np.log(x), 0))

    start = np.clip(np.log(max(float(raw[used][:8].mean()) / unit, 1e-3) * 4), -19, 29)
    return model(least_squares(misfit, [start, 1, 1e-4], bounds=([-20, 0.2, 0], [30, 5, 1])).x)


def agnostic_spectrum(
    shear: ShearMap,
    *,
    realisations: int = 10,
    iterations: int = 100,
    seed: int = 0,
    noise: Array | None = None,
) -> AgnosticSpectrum:
    """Estimate the signal's spectrum as the paper's appendix B does.

    Parameters
    ----------
    shear
        The binned shear and its noise.
    realisations
        The noise maps whose inpainted power is subtracted.
    iterations
        The steps of each inpainting.
    seed
        Seeds the random draws.
    noise
        The `noise` of an earlier result for the same survey, to save its cost.

    Returns
    -------
    AgnosticSpectrum
        The fitted `spectrum`, and the `raw` and `noise` power behind it.
    """
    geometry = shear.geometry
    noise = noise_power(shear, realisations, iterations, seed) if noise is None else noise
    raw = _inpainted_power(shear, iterations) - noise
    count = geometry.ring_power(geometry.new_modes())[1]
    return AgnosticSpectrum(
        raw, noise, Spectrum.from_rings(fit_spectrum(raw, noise, count), geometry)
    )
