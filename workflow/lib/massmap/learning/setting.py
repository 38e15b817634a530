"""The survey that a network is trained for, its smoothed spectrum, and the network's input."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize

from massmap.core.errors import MassmapError, check_choice
from massmap.core.maps import MassMap, ShearMap
from massmap.core.messages import Message
from massmap.core.spectrum import Spectrum
from massmap.geometry.plane import Plane
from massmap.methods.mcalens import mcalens
from massmap.methods.wiener import wiener
from massmap.support.arrays import Array

KNOTS = 7
# Where the data say nothing, the fit falls back on what ΛCDM spectra share: a logarithmic slope
# near -1.3 that steepens slowly. Each pair is a mean and a width.
SLOPE, BEND = (-1.3, 0.8), (-0.15, 0.2)
STARTS = ("wiener", "mcalens")
PIXEL_TOLERANCE, NOISE_TOLERANCE = 0.05, 0.2


def smooth_fit(measured: Array, noise: Array | float, count: Array) -> Array:
    """The smooth, positive P for which `measured` is likeliest to be P + `noise` on each ring.

    `count` is the number of independent modes in each ring.
    """
    log_k = np.log(np.maximum(np.arange(measured.size), 1))
    knots, spacing = np.linspace(0, max(log_k[-1], 1), KNOTS, retstep=True)
    basis = CubicSpline(knots, np.eye(KNOTS), bc_type="natural")(log_k)
    slope, bend = (np.diff(np.eye(KNOTS), n, axis=0) / spacing**n for n in (1, 2))
    rows = np.vstack([slope / SLOPE[1], bend / BEND[1]])
    centre = np.r_[[SLOPE[0] / SLOPE[1]] * len(slope), [BEND[0] / BEND[1]] * len(bend)]

    def cost(p: Array) -> tuple[float, Array]:
        signal, pull = np.exp(np.clip(np.sum(basis * p, axis=1), -200, 200)), rows @ p - centre
        total = signal + noise
        value = np.sum(count * (np.log(total) + measured / total)) + pull @ pull
        slopes = count * (1 - measured / total) * signal / total
        return value / 2, np.sum(basis.T * slopes, axis=1) / 2 + rows.T @ pull

    level = max(float(np.mean(measured[1:9])), float(np.mean(noise)), 1e-60)
    start = np.log(level) + SLOPE[0] * (knots - 1)
    bounds = [(value - 25, value + 25) for value in start]
    best = minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-12).x
    return np.exp(np.sum(basis * best, axis=1))


def _plane(shear: ShearMap) -> Plane:
    if not isinstance(shear.geometry, Plane):
        raise MassmapError("The learned method works on flat maps. On the sphere, use posterior.")
    return shear.geometry


def _noise(shear: ShearMap) -> float:
    return math.sqrt(np.median(shear.variance[shear.mask]))


@dataclass(frozen=True)
class Setting:
    """`noise` is the median σ of one shear component; `unit` is the σ of κ."""

    start: str
    pixel_arcmin: float
    noise: float
    unit: float
    ell: list[float]
    cl: list[float]

    @classmethod
    def of(cls, survey: ShearMap, spectrum: Spectrum, start: str) -> Self:
        """The spectrum is smoothed, so that no one map's own modes reach the training set."""
        check_choice("starting map", start, STARTS)
        plane = _plane(survey)
        count = plane.ring_power(plane.new_modes())[1]
        rings = np.arange(count.size)
        power = spectrum.at(rings, plane)
        power = smooth_fit(power, 0.0, count * (rings > 0) * (power > 0))
        ell, cl = rings[1:] * plane.multipole_per_ring, power[1:] * plane.pixel_area
        unit = math.sqrt(plane.variance(Spectrum.from_cl(ell, cl).on(plane)))
        return cls(start, plane.pixel_size, _noise(survey), unit, ell.tolist(), cl.tolist())

    @property
    def spectrum(self) -> Spectrum:
        return Spectrum.from_cl(self.ell, self.cl)

    def check(self, shear: ShearMap) -> None:
        """Refuse a map unlike those of the training."""
        pixel, noise = _plane(shear).pixel_size, _noise(shear)
        if abs(pixel / self.pixel_arcmin - 1) > PIXEL_TOLERANCE:
            raise MassmapError(
                Message(
                    "The model was trained on pixels of {pixel_arcmin:g}′ and this map has "
                    "{pixel:g}′. Bin with {--pixel} {pixel_arcmin:g}, or train one for this "
                    "survey.",
                    pixel_arcmin=self.pixel_arcmin,
                    pixel=pixel,
                )
            )
        if abs(noise / self.noise - 1) > NOISE_TOLERANCE:
            raise MassmapError(
                f"The model was trained on noise of {self.noise:.3g} a pixel and this map has "
                f"{noise:.3g}. Train one for this survey, or use posterior, which needs none."
            )
        if shear.noise_spectrum is not None:
            raise MassmapError("learned does not model correlated noise. Use mcalens or wiener.")

    def starting_map(self, shear: ShearMap) -> MassMap:
        if self.start == "wiener":
            return wiener(shear, self.spectrum, pad=getattr(shear.geometry, "pad", 0))  # as trained
        return mcalens(shear, self.spectrum, sparse_b=False)

    def scaled(self, kappa: Array, mask: Array) -> Array:
        """A map in the network's units, with no mean over the data."""
        return ((kappa - kappa[mask].mean()) / self.unit).astype(np.float32)

    def weights(self, shear: ShearMap) -> Array:
        """The second channel: 1 at the typical noise, and 0 without data."""
        return (self.noise / np.sqrt(shear.variance)).astype(np.float32)
