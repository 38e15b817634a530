"""Whether the defaults hold on skies and haloes that our own model did not draw."""

import os
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from helpers import halfdome, triaxial
from helpers.pure_noise import signal_to_noise
from helpers.signs import cluster_field, evidence_of, gaussian_field
from timing import Row, in_parallel

from massmap.core.record import SignEvidence

FIELDS, NOISE_MAPS, HALOES = 100, 100, 400
HIGHEST_BY_CHANCE = 5.5
"""Gaussian noise passes this signal-to-noise once in 26 million independent pixels."""
SHAPE_NOISES = {"usual": 0.26, "low": 0.05}
"""Of each of 50 galaxies an arcmin²."""
THINNING = 0.16
"""This share of the galaxies is drawn, with less noise each, so that the shear is as well known."""


def n_body_patches() -> Iterator[Row]:
    """MASSMAP_DATA names the folder that holds `halfdome`."""
    data = Path(os.environ.get("MASSMAP_DATA", ""))
    if not (data / "halfdome").is_dir():
        yield "The amplitude on N-body patches", "not run", "set MASSMAP_DATA"
        return
    for density in (7, 30):
        results = [halfdome.against_patches(data, density, seed) for seed in range(3)]
        covered, errors = (np.array(each) for each in zip(*results, strict=True))
        yield (
            f"The amplitude's 68% interval on HalfDome's patches, {density} galaxies an arcmin²",
            f"covers {covered.mean():.1%}",
            f"the bands' errors are {errors.min():.2f} to {errors.max():.2f} of their scatter",
        )


def triaxial_masses() -> Iterator[Row]:
    for mass, (name, noise) in product((2e14, 12e14), SHAPE_NOISES.items()):
        trial = triaxial.Trial(mass, noise * THINNING**0.5, density=50 * THINNING)
        results = in_parallel(partial(triaxial.fitted, trial), range(HALOES))
        ratio, covered, _, c_covered = np.transpose(results)
        yield (
            f"Triaxial haloes of {mass / 1e14:g} × 10¹⁴ M☉, at {name} noise",
            f"covers {covered.mean():.0%}; mean {ratio.mean():.3f}, median {np.median(ratio):.3f}",
            f"scatter {ratio.std():.0%}; the interval of c covers {np.nanmean(c_covered):.0%}",
        )


def pure_noise() -> Iterator[Row]:
    for name, tiled in (("flat", False), ("tiled", True)):
        results = in_parallel(partial(signal_to_noise, tiled=tiled), range(NOISE_MAPS))
        highest, scatter = np.transpose(results)
        yield (
            f"Of {NOISE_MAPS} {name} maps of noise, those that pass {HIGHEST_BY_CHANCE}σ",
            f"{np.sum(highest > HIGHEST_BY_CHANCE)}",
            f"the highest is {highest.max():.2f}, and the scatter {scatter.mean():.2f}",
        )


def _evidence(seed: int, with_cluster: bool) -> SignEvidence:
    return evidence_of(cluster_field(seed) if with_cluster else gaussian_field(seed))


def signs() -> Iterator[Row]:
    """The fields are drawn as `east`. No threshold was chosen on these seeds."""
    for name, with_cluster in (("cluster fields", True), ("Gaussian skies", False)):
        found = in_parallel(
            partial(_evidence, with_cluster=with_cluster), range(5000, 5000 + FIELDS)
        )
        wrong = sum("east" not in each.allowed for each in found)
        settled = sum(each.verdict == "east" for each in found)
        yield (
            f"Of {FIELDS} {name}, the true signs are ruled out in",
            f"{wrong}",
            f"{settled} settle",
        )
