"""One cluster's NFW fit, as `fit_nfw` returns it."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd


@dataclass(frozen=True, repr=False)
class NFWFit:
    """A cluster's NFW fit. Masses are in M☉, and intervals hold 68%.

    Parameters
    ----------
    m200, m200_low, m200_high
        The mass within 200 times the critical density.
    m500c, m500c_low, m500c_high
        The mass within 500 times that density.
    m200m, m200m_low, m200m_high
        The mass within 200 times the mean density of matter.
    profile
        A row for each ring: `radius` in arcmin, `tangential` and `cross` reduced shear, their
        `error`, and the `fit`.
    shares
        Each source's part of the mass's variance: "noise", "structure", "concentration" and the
        halo's "shape".
    cosmology
        The cosmology, in words.
    m200_limit
        For a cluster that is not detected, the 95% upper limit.
    c, c_low, c_high
        The concentration, unless it was held.
    chi_squared, dof, p_value
        The χ² of the tangential shear in rings about the fit, its degrees of freedom, and the
        chance of a fit as poor. They allow for projected structure if the errors do.
    """

    m200: float
    m200_low: float
    m200_high: float
    m500c: float
    m500c_low: float
    m500c_high: float
    m200m: float
    m200m_low: float
    m200m_high: float
    profile: pd.DataFrame
    shares: dict[str, float]
    cosmology: str
    m200_limit: float | None = None
    c: float | None = None
    c_low: float | None = None
    c_high: float | None = None
    chi_squared: float = math.nan
    dof: int = 0
    p_value: float = math.nan

    def __repr__(self) -> str:
        if self.m200_limit:
            return f"<NFWFit: M200 < {self.m200_limit / 1e14:.3g} × 10¹⁴ M☉, at 95%>"
        value, low, high = (mass / 1e14 for mass in (self.m200, self.m200_low, self.m200_high))
        return f"<NFWFit: M200 = {value:.3g} ({low:.3g}–{high:.3g}) × 10¹⁴ M☉>"

    def plot(self, ax: Any = None) -> Any:
        """Draw the shear profile and its fit.

        Parameters
        ----------
        ax
            The matplotlib axes to draw in. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn in.
        """
        from massmap.report.curves import plot_profile

        return plot_profile(self.profile, ax)
