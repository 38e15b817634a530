"""Undoing the mask: the linear step from a survey's sums to its band powers."""

import numpy as np
from scipy.linalg import block_diag

from massmap.core.errors import MassmapError
from massmap.measure.power.bands import Bands
from massmap.measure.power.covariance import covariance_of_sums
from massmap.measure.power.sums import PowerSums, pairs_of
from massmap.support.arrays import Array, ratio


class Decoupling:
    """The linear step from sums to band powers, and the windows and covariance that follow."""

    def __init__(self, sums: PowerSums, bands: Bands) -> None:
        self.sums, self.bands, count = sums, bands, len(bands)
        self.pairs = pairs_of(len(sums.overlap) - len(sums.pseudo))
        for (a, b), even in zip(self.pairs, sums.even, strict=True):
            if not even.any():
                raise MassmapError(
                    f"Bins {a + 1} and {b + 1} share no pixel, so they have no cross spectrum. Use "
                    "larger pixels, or measure each bin alone."
                )
        wanted = (count * np.arange(3)[:, None] + np.arange(count)[bands.wanted]).ravel()
        mixing = [
            block_diag(np.block([[kept, turned], [turned, kept]]), kept - turned)
            for kept, turned in sums.from_bands
        ]
        shape = len(self.pairs), 3, bands.count, 3, count
        self._matrix = np.linalg.inv(mixing)[:, wanted].reshape(shape)
        # Likelihood codes divide each window by its sum, so that sum is made one here.
        windows, _, eb_windows = self._windows()
        totals = np.stack([windows, windows, eb_windows], axis=1).sum(axis=-1)
        self._matrix /= totals[..., None, None]
        self.windows, self.leakage, self.eb_windows = self._windows()

    def _windows(self) -> tuple[Array, Array, Array]:
        """From the sky's E to the E bands and to the B bands, and from its EB to the EB bands."""
        kept, turned = self.sums.from_multipoles.swapaxes(0, 1)
        nothing = np.zeros_like(kept)
        windows, leakage, _ = self.undone(np.stack([kept, turned, nothing], 1))
        return windows, leakage, self.undone(np.stack([nothing, nothing, kept - turned], 1))[2]

    @property
    def noise(self) -> Array:
        """The shape noise that was subtracted from the B bands: [pair, band]."""
        noise = self.sums.noise
        return self.undone(np.stack([noise, noise, np.zeros_like(noise)], 1))[1]

    def undone(self, pseudo: Array) -> Array:
        """The band powers of some sums: [EE or BB or EB, pair, band, …]."""
        return np.einsum("pxbyc,pyc...->xpb...", self._matrix, pseudo)

    def covariance(self, cl: Array, correction: Array | None = None) -> Array:
        """The covariance of the band powers, if the sky has these Cℓ, times a `correction` in each
        wanted band.
        """
        sums = self.sums
        signal = ratio(np.einsum("pxbn,pn->pxb", sums.from_multipoles, cl), sums.even[:, None])
        if correction is not None:
            signal[:, 0, self.bands.wanted] *= correction
        of_sums = covariance_of_sums(sums.overlap, signal, self.pairs, self.bands)
        half = np.moveaxis(self.undone(of_sums), (3, 4, 5), (0, 1, 2))
        size = 3 * len(self.pairs) * self.bands.count
        covariance = self.undone(half).reshape(size, size)
        return (covariance + covariance.T) / 2

    def windowed(self, cl: Array) -> Array:
        """The E bands of Cℓ at the window's multipoles, which are its last index."""
        return np.einsum("pbn,...pn->...pb", self.windows, cl)
