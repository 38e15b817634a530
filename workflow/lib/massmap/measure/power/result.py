"""Band powers with their covariance and fit, as a user gets them."""

import math
import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from massmap.core.errors import MassmapError
from massmap.core.messages import Message
from massmap.measure.power.b_bands import NullTest
from massmap.support.arrays import Array
from massmap.support.words import counted, p_value_in_words


@dataclass(frozen=True, eq=False, repr=False)
class BandPowers:
    """The shear's power in bands of multipole, without its noise and with the mask undone.

    With several redshift bins, each array of bands has a row for each of `pairs`.

    Parameters
    ----------
    edges
        The bands' edges. A band holds its low edge, and not its high one.
    pairs
        The pairs of bins, counted from 0.
    ee, bb, eb
        Cℓ in steradians. For two different bins, `eb` is the mean of EB and BE.
    full_covariance
        The covariance of `ee`, `bb` and `eb`, each flattened, in that order. That of `ee` has the
        one-halo and super-sample terms.
    multipoles
        Where the windows are given.
    windows
        The weights on a theory's Cℓ at `multipoles` that give each E band, or B band of B.
    eb_windows
        The weights on a theory's EB spectrum that give each EB band.
    leakage
        The weights on a theory's E spectrum that give what is left of it in each B band.
    nz
        Each bin's n(z) in cells 0.02 wide from z = 0, if it is known.
    cosmology
        The cosmology, in words.
    theory, best_fit
        Given n(z), the E bands of that cosmology, and with the fitted σ8.
    S8, S8_error
        The fitted σ8·√(Ωm/0.3), and half of its 68% interval.
    amplitude, amplitude_error
        The measured power over `theory`.
    simulated, blinded
        Whether the data are simulated, and whether their shapes carry a hidden factor.
    b_test
        The B-mode test, as `b_mode_test` gives it.
    chi_squared, dof, p_value
        The χ² of the E bands about `best_fit`, its degrees of freedom, and the chance of a fit as
        poor.
    """

    edges: Array
    pairs: list[tuple[int, int]]
    ee: Array
    bb: Array
    eb: Array
    full_covariance: Array
    multipoles: Array
    windows: Array
    eb_windows: Array
    leakage: Array
    nz: list[Array] = field(default_factory=list)
    cosmology: str = ""
    theory: Array | None = None
    best_fit: Array | None = None
    S8: float | None = None
    S8_error: float | None = None
    amplitude: float | None = None
    amplitude_error: float | None = None
    simulated: bool = False
    b_test: NullTest | None = None
    chi_squared: float | None = None
    dof: int | None = None
    p_value: float | None = None
    blinded: bool = False

    def __repr__(self) -> str:
        fit = "" if self.S8 is None else f", S8 = {self.S8:.3f} ± {self.S8_error:.3f}"
        span = f"ℓ = {self.edges[0]:.0f} to {self.edges[-1]:.0f}"
        fit += ", blinded" * self.blinded
        return f"<BandPowers: {counted(self.ell.size, 'band')} over {span}{fit}>"

    @property
    def ell(self) -> Array:
        """Each band's mean multipole."""
        return (self.edges[1:] + self.edges[:-1] - 1) / 2

    @property
    def fit_in_words(self) -> str:
        """The goodness of the fit of S8; empty if there is none."""
        if self.p_value is None:
            return ""
        degrees = f"{counted(self.dof or 0, 'degree')} of freedom"
        return f"χ² = {self.chi_squared:.1f} for {degrees}, {p_value_in_words(self.p_value)}"

    def _block(self, index: int) -> Array:
        rows = np.s_[index * self.ee.size : (index + 1) * self.ee.size]
        return self.full_covariance[rows, rows]

    @property
    def covariance(self) -> Array:
        """The covariance of `ee`, flattened."""
        return self._block(0)

    @property
    def bb_covariance(self) -> Array:
        """The covariance of `bb`, flattened."""
        return self._block(1)

    @property
    def b_p_value(self) -> float:
        """The chance that a sky with no B mode gives B bands as far from zero."""
        if self.b_test:
            return self.b_test.p_value
        bb = self.bb.ravel()
        return float(chdtrc(bb.size, bb @ np.linalg.solve(self.bb_covariance, bb)))

    def windowed(self, ell: ArrayLike, cl: ArrayLike) -> Array:
        """Find what the E bands should read under a theory.

        Parameters
        ----------
        ell
            Rising multipoles.
        cl
            Cℓ at each, in steradians; or a row for each of `pairs`. It is interpolated as a power
            law, and taken as zero beyond the last.

        Returns
        -------
        numpy.ndarray
            The bands, in the shape of `ee`.
        """
        known, rows = np.asarray(ell, float), np.atleast_2d(np.asarray(cl, float))
        if rows.shape not in ((1, known.size), (len(self.pairs), known.size)):
            raise MassmapError(f"Give a Cℓ for each ell, in one row or in {len(self.pairs)}.")
        wanted, known = np.log(self.multipoles), np.log(np.maximum(known, 1e-3))
        logs = [
            np.interp(wanted, known, np.log(np.maximum(row, 1e-300)), right=-np.inf) for row in rows
        ]
        return np.sum(self.windows * np.exp(logs)[:, None], axis=-1).reshape(self.ee.shape)

    def plot(self, ax: Any = None) -> Any:
        """Draw the E and B bands, against the theory if there is one.

        Parameters
        ----------
        ax
            The matplotlib axes to draw in, where several bins show each one's own spectrum. By
            default a new figure is made, with a panel for each pair.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn in, or the first of them.
        """
        from massmap.report.curves import plot_power

        return plot_power(self, ax)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write a SACC file, with the windows, the covariance and any n(z) and S8.

        Parameters
        ----------
        path
            The FITS file to make or replace.
        """
        from massmap.measure.power.sacc_file import write_sacc

        write_sacc(self, path)


def power_facts(power: BandPowers) -> dict[str, object]:
    """Lines for people on band powers, by their labels."""
    ee = power.ee.ravel()
    snr = math.sqrt(max(float(ee @ np.linalg.solve(power.covariance, ee)) - ee.size, 0))
    facts: dict[str, object] = {
        "bands": f"{power.ell.size} from ℓ = {power.edges[0]:.0f} to {power.edges[-1]:.0f}",
        "E power": f"signal-to-noise {snr:.1f}",
        "B power": f"{p_value_in_words(power.b_p_value)} that it is zero",
    }
    if power.S8 is not None:
        facts["S8"] = (
            f"{power.S8:.3f} ± {power.S8_error:.3f}, with the rest of {power.cosmology} held"
            + ", blinded" * power.blinded
        )
        if power.p_value is not None:
            facts["fit"] = power.fit_in_words
    elif not power.nz:
        facts["S8"] = Message("not fitted: that needs {--nz}, {--redshift} or {--source-redshift}")
    return facts
