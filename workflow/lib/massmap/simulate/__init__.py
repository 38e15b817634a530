"""Simulated skies and surveys: stand-ins for data, and maps to develop and train on."""

from massmap.cosmology.haloes import nfw_lens
from massmap.simulate.cones import LightCone, light_cone
from massmap.simulate.fields import Sky, convergence, correlated_fields, lensing_spectrum, lognormal
from massmap.simulate.surveys import cap, galaxies, ragged_depth

__all__ = [
    "LightCone",
    "Sky",
    "cap",
    "convergence",
    "correlated_fields",
    "galaxies",
    "lensing_spectrum",
    "light_cone",
    "lognormal",
    "nfw_lens",
    "ragged_depth",
]
