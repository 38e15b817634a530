"""What the posterior's chains have drawn so far, and whether that is enough."""

import math

import numpy as np

from massmap.core.maps import ShearMap
from massmap.methods.shared.langevin import Block
from massmap.support.arrays import Array, ratio

_SAMPLES_FOR_R_HAT = 48
"""The statistic is a mean over many pixels, so more would only take longer."""
_BROAD_SIGMA = 4
"""In pixels. Broad scales mix last, so R-hat is also taken on maps smoothed this much."""


def _evenly(items: list[Array], most: int) -> list[Array]:
    count = min(most, len(items))
    return [items[i * len(items) // count] for i in range(count)]


def _mean(maps: list[Array]) -> Array:
    return sum(maps[1:], maps[0]) / len(maps)


class Draws:
    """The means of the chains' blocks, and about `count` samples spread over them."""

    def __init__(self, shear: ShearMap, count: int, chains: int) -> None:
        self._shear, self._count = shear, count
        self._means: list[Array] = []
        self._haloes = np.zeros(shear.geometry.grid)
        self._samples: list[list[list[Array]]] = [[] for _ in range(chains)]  # then by block

        self._r_hat: float | None = None

    def __len__(self) -> int:
        return len(self._means)

    def add(self, blocks: list[Block]) -> None:
        """Take a block of each chain."""
        self._means.append(_mean([block.kappa for block in blocks]))
        self._haloes += _mean([block.haloes for block in blocks])
        self._r_hat = None
        each = math.ceil(self._count / len(blocks) / len(self))
        for kept, block in zip(self._samples, blocks, strict=True):
            kept[:] = [_evenly(samples, each) for samples in (*kept, block.samples)]

    @property
    def kappa(self) -> Array:
        """The mean κ, on the grid."""
        mean = _mean(self._means)
        return mean - mean.mean()

    @property
    def haloes(self) -> Array:
        """Its haloes' part."""
        return (self._haloes / len(self)).astype(self._shear.geometry.real)

    def _by_chain(self) -> list[list[Array]]:
        return [[sample for block in chain for sample in block] for chain in self._samples]

    @property
    def samples(self) -> list[Array]:
        """Up to `count` samples, a chain after the other."""
        return _evenly([sample for chain in self._by_chain() for sample in chain], self._count)

    def monte_carlo_error(self) -> float:
        """The error of the mean, over the posterior's width: both as an RMS over the data.

        The two halves of the run differ by twice that error.
        """
        geometry, mask, half = self._shear.geometry, self._shear.mask, len(self) // 2
        change = _mean(self._means[-half:]) - _mean(self._means[:half])
        mean = geometry.crop(self.kappa)
        width = math.sqrt(np.mean([np.var((s - mean)[mask]) for s in _evenly(self.samples, 8)]))
        return float(np.std(geometry.crop(change)[mask])) / 2 / width

    def r_hat(self) -> float:
        """Gelman and Rubin's statistic over four stretches, on the finest and a broad scale."""
        if self._r_hat is None:
            self._r_hat = self._gelman_rubin()
        return self._r_hat

    def _gelman_rubin(self) -> float:
        geometry, mask = self._shear.geometry, self._shear.mask
        chains = self._by_chain()
        each = min(_SAMPLES_FOR_R_HAT, sum(map(len, chains))) // 4
        fields = [sample for chain in chains for sample in _evenly(chain, 4 * each // len(chains))]
        worst = 1.0
        for sigma in (0, _BROAD_SIGMA):
            series = np.array([geometry.smooth(field, sigma)[mask] for field in fields])
            series -= series.mean(axis=1, keepdims=True)
            stretches = series.reshape(4, each, -1)
            within = np.array(stretches.var(axis=1).mean())
            between = stretches.mean(axis=1).var(axis=0, ddof=1).mean() - within / (each - 1)
            worst = max(worst, math.sqrt(1 + max(float(ratio(between, within)), 0)))
        return worst
