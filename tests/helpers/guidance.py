"""Guided maps on the simulator's light cone: their promises, and their cost."""

import numpy as np

from massmap import MassMap, Plane, Tracers, simulate
from massmap.cosmology.distances import lensing_efficiency
from massmap.cosmology.haloes import Distance


def dark_halo(plane: Plane) -> np.ndarray:
    """The κ of 5 × 10¹⁴ M☉ at z = 0.3 for sources at z = 1, averaged in each pixel."""
    y, x = (np.indices([5 * side for side in plane.shape]) - 5 * (plane.shape[0] // 2) - 2.1) / 5
    radius, kappa_s = Distance.of(0.3).halo(5e14, None)
    strength = kappa_s * float(lensing_efficiency(0.3, np.array(1.0)))
    kappa = simulate.nfw_lens((x + 1j * y) * plane.pixel_size, radius, strength)[0]
    return kappa.reshape(plane.shape[0], 5, -1, 5).mean(axis=(1, 3))


def residual_peaks(mass: MassMap, kappa: np.ndarray) -> tuple[float, float, int]:
    """The mean of the residual's 15 highest peaks, the truth there, and the peaks above 5σ."""
    residual, truth = (
        each - each.mean() for each in (np.asarray(mass.residual), kappa - mass.light)
    )
    peaks = mass.geometry.peaks_among(residual, mass.mask)
    highest = peaks[np.argsort(-residual.flat[peaks])][:15]
    significant = residual.flat[peaks] > 5 * np.asarray(mass.rms).flat[peaks]
    return residual.flat[highest].mean(), truth.flat[highest].mean(), int(significant.sum())


def with_holes(tracers: Tracers, plane: Plane, area: float) -> tuple[Tracers, np.ndarray]:
    """The tracers outside round holes of this area in pixels, and the pixels within those."""

    def inside(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.pi * ((x % 16.3 - 8) ** 2 + (y % 16.3 - 8) ** 2) < area

    places = plane.projection.place(tracers.ra.astype(float), tracers.dec.astype(float))
    return tracers.select(~inside(*places)), inside(*np.indices(plane.shape)[::-1])
