"""Simulated skies and surveys: stand-ins for data, and maps to develop and train on."""

from massmap.cosmology.nfw import nfw_lens
from massmap.simulate.fields import Sky, convergence, correlated_fields, lensing_spectrum, lognormal
from massmap.simulate.surveys import cap, galaxies, ragged_depth

__all__ = [
    "Sky",
    "cap",
    "convergence",
    "correlated_fields",
    "galaxies",
    "lensing_spectrum",
    "lognormal",
    "nfw_lens",
    "ragged_depth",
]
