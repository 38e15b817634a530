"""The flat solvers in plain float64 NumPy, straight from their equations.

The benchmark times them beside the package, and the tests check the package against them.
"""

import numpy as np
from scipy.ndimage import convolve1d, gaussian_filter

from massmap.support.arrays import Array


def _kernel(shape: tuple[int, ...]) -> Array:
    ky, kx = np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij")
    squared = kx**2 + ky**2
    squared[0, 0] = 1
    return (kx + 1j * ky) ** 2 / squared


def _filtered(field: Array, gain: Array) -> Array:
    return np.fft.ifft2(gain * np.fft.fft2(field))


def _smoothed(field: Array, scale: int) -> Array:
    taps = np.zeros(4 * 2**scale + 1)
    taps[:: 2**scale] = np.array([1, 4, 6, 4, 1]) / 16
    return convolve1d(convolve1d(field, taps, 0, mode="nearest"), taps, 1, mode="nearest")


def starlet(field: Array) -> Array:
    planes = []
    for scale in range(int(np.log(min(field.shape))) - 1):
        coarse = _smoothed(field, scale)
        planes.append(field - _smoothed(coarse, scale))
        field = coarse
    return np.array([*planes, field])


def starlet_inverse(planes: Array) -> Array:
    field = planes[-1]
    for scale in reversed(range(len(planes) - 1)):
        field = _smoothed(field, scale) + planes[scale]
    return field


def _norms(scales: int) -> Array:
    fine, norms = np.pad([[1.0]], 2 ** (scales + 1)), []
    for scale in range(scales):
        coarse = _smoothed(fine, scale)
        norms.append(np.linalg.norm(fine - coarse))
        fine = coarse
    return np.array(norms)


class Baseline:
    def __init__(self, gamma: Array, variance: Array) -> None:
        self.gamma, self.eta = gamma.astype(complex), float(variance.min())
        self.weight, self.kernel = self.eta / variance.astype(float), _kernel(gamma.shape)
        self.norms = _norms(int(np.log(min(gamma.shape))) - 1)[:, None, None]

    def _residual(self, kappa: Array, weight: Array) -> Array:
        return _filtered(weight * (self.gamma - _filtered(kappa, self.kernel)), self.kernel.conj())

    def kaiser_squires(self) -> Array:
        return _filtered(self.gamma, self.kernel.conj())

    def wiener(self, power: Array, iterations: int = 100) -> Array:
        kappa, gain = np.zeros_like(self.gamma), power / (power + self.eta)
        for _ in range(iterations):
            kappa = _filtered(kappa + self._residual(kappa, self.weight), gain)
        return kappa

    def sparse(self, iterations: int = 100, threshold: float = 5) -> Array:
        kappa, root = np.zeros(self.gamma.shape), np.sqrt(self.weight)
        for _ in range(iterations):
            planes = starlet(kappa + self._residual(kappa, root).real)
            planes[:-1] *= np.abs(planes[:-1]) >= threshold * self.norms * np.sqrt(self.eta)
            planes[0] = 0
            kappa = starlet_inverse(planes)
        return kappa

    def mcalens(self, power: Array, iterations: int = 100, threshold: float = 5) -> Array:
        root, gain = np.sqrt(self.weight), power / (power + self.eta)
        background = gaussian_filter(self.kaiser_squires().real, 15)
        details = starlet(background + self._residual(background, root).real)
        levels = (threshold + (np.arange(len(self.norms)) == 0))[:, None, None] * self.norms
        support = np.zeros(details.shape, bool)
        support[:-1] = details[:-1] > levels * np.sqrt(self.eta)
        gaussian, sparse = np.zeros_like(self.gamma), np.zeros(self.gamma.shape)
        for _ in range(iterations):
            step = starlet(self._residual(gaussian + sparse, root).real)
            sparse = np.maximum(sparse + starlet_inverse(support * step), 0)
            gaussian = _filtered(gaussian + self._residual(gaussian + sparse, self.weight), gain)
        return gaussian + sparse
