"""COSMOS, or its stand-in: the galaxies, the bright sample's grid, the clusters and the outline."""

from dataclasses import dataclass

import numpy as np

from massmap import simulate
from massmap.core.binning import Binner
from massmap.core.catalogue import Catalogue
from massmap.core.maps import ShearMap
from massmap.geometry.plane import Plane
from massmap.support.arrays import Array, ratio
from pipeline.config.settings import BRIGHT_PIXEL
from pipeline.datasets.published import Files, image, masked

BRIGHT_PLANE = Plane((256, 256), BRIGHT_PIXEL, (150.11, 2.24))
_BRIGHT_SHAPE_NOISE = 0.28
_LEAST_M500, _REDSHIFTS = 3, (0.3, 0.99)
"""The clusters that the paper marks; masses in 10¹³ M☉."""


@dataclass(frozen=True)
class Field:
    """`clusters` has rows of RA, Dec and redshift; `outline` has rows of RA and Dec."""

    galaxies: Catalogue
    bright: ShearMap
    clusters: Array
    outline: Array


def read(files: Files) -> Field:
    ra, dec, e1, e2, weight = (image(files[role]) for role in ("ra", "dec", "e1", "e2", "weight"))
    counts = image(files["counts"])
    bright = ShearMap(
        image(files["gamma1"]) + 1j * image(files["gamma2"]),
        masked(ratio(_BRIGHT_SHAPE_NOISE**2, counts)),
        BRIGHT_PLANE,
        counts=counts.astype(np.int32),
    )
    table = np.loadtxt(files["clusters"], usecols=(1, 2, 6, 7))
    redshift, mass = table[:, 2:].T
    marked = (mass > _LEAST_M500) & (_REDSHIFTS[0] <= redshift) & (redshift <= _REDSHIFTS[1])
    galaxies = Catalogue(ra, dec, e1, e2, weight=weight, convention="west")
    return Field(galaxies, bright, table[marked, :3], np.load(files["outline"]))


def stand_in() -> Field:
    """As many galaxies over as much sky, and the 18 strongest lenses in the clusters' redshifts."""
    plane, inset = BRIGHT_PLANE, 17
    sky = simulate.convergence(plane, 31)
    inner = Plane((plane.shape[0] - 2 * inset, plane.shape[1] - 2 * inset))
    depth = np.pad(simulate.ragged_depth(inner, 32, share=0.97), inset)
    galaxies = simulate.galaxies(plane, sky.kappa, 33, density=70, shape_noise=0.3, depth=depth)[0]
    binner = Binner(plane)
    binner.add(galaxies.select(slice(len(galaxies) // 2)))
    marked = (depth.flat[sky.halo_pixel] > 0) & (sky.halo_redshift >= _REDSHIFTS[0])
    haloes = np.flatnonzero(marked)[:18]
    clusters = np.column_stack([*plane.sky(sky.halo_pixel[haloes]), sky.halo_redshift[haloes]])
    corners = inset - 0.5 + inner.shape[0] * np.array([[0, 1, 1, 0, 0], [0, 0, 1, 1, 0]])
    outline = np.column_stack(plane.projection.to_sky(*corners))
    return Field(galaxies, binner.shear(galaxies.convention), clusters, outline)


def stand_in_tracers() -> dict[str, Array]:
    """With zCOSMOS's columns: 3.3 galaxies an arcmin² that follow the middle of the stand-in."""
    kappa = simulate.convergence(BRIGHT_PLANE, 31).kappa
    cone = simulate.LightCone(BRIGHT_PLANE, np.array([0.1, 0.9]), -kappa[None] / kappa.min())
    depth = np.pad(np.ones((166, 166)), 45)
    tracers = cone.tracers(34, density=3.3, redshift_error=0, depth=depth)
    flags = dict.fromkeys(("Weight", "Flag", "Center_region"), np.ones(len(tracers)))
    return {"RA": tracers.ra, "Dec": tracers.dec, "z_spec": np.asarray(tracers.redshift)} | flags
