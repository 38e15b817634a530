"""The convergence that the tracers predict, with its amplitudes fitted to the shear."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit

from massmap.core.errors import MassmapError
from massmap.core.maps import ShearMap
from massmap.core.messages import Message
from massmap.core.redshifts import mean_redshift
from massmap.core.tracers import Tracers
from massmap.cosmology.distances import slab_weights
from massmap.cosmology.model import Cosmology
from massmap.geometry.base import Geometry
from massmap.methods.shared.overdensity import (
    FEWEST_TRACERS,
    SLICE_EDGES,
    overdensity,
    scale_bands,
)
from massmap.support.arrays import Array, ratio

_USUAL_AMPLITUDE, _AMPLITUDE_WIDTH = 0.7, 0.4
"""The prior on each band's amplitude, which is about 1/bias."""
_NEIGHBOURING_BANDS = 0.95
"""The prior correlation of their amplitudes: bias changes slowly with scale."""
_TILT_WIDTH, _CURVATURE_WIDTH = 0.07, 0.07
"""The priors on the terms for a bias that evolves, and for one that is not linear. These and
the correlation gave the least error on the simulator's light cone."""
_LEAST_EFFICIENCY = 0.01
"""A slice whose lensing efficiency is below this share of the best slice's is not in front of the
sources."""
_FEWEST_PIXELS = 25


class NoGuidanceError(MassmapError):
    """The tracers say nothing of this shear."""


@dataclass(frozen=True)
class Light:
    """A fit of templates to the shear.

    Parameters
    ----------
    templates
        The modes of each band of scale, then of a tilt in redshift and of a square.
    amplitudes, covariance
        Their posterior mean and covariance.
    overall, overall_error
        One amplitude for all the bands, with no prior.
    """

    geometry: Geometry
    footprint: Array
    templates: Array
    amplitudes: Array
    covariance: Array
    overall: float
    overall_error: float

    def _map(self, amplitudes: Array) -> Array:
        modes = np.einsum("t,t...->...", amplitudes.astype(self.geometry.real), self.templates)
        return self.geometry.crop(self.geometry.e_map(modes))

    @property
    def kappa(self) -> Array:
        """The map that the tracers predict."""
        return self._map(self.amplitudes)

    @property
    def variance(self) -> Array:
        """Its variance, from that of the amplitudes."""
        values, vectors = np.linalg.eigh(self.covariance)
        directions = (vectors * np.sqrt(np.maximum(values, 0))).T
        return np.sum([self._map(direction) ** 2 for direction in directions], axis=0)


def _projected(
    shear: ShearMap, tracers: Tracers, nz: Array, cosmology: Cosmology
) -> tuple[Array, Array, Array]:
    """The footprint, the modes of Σ q·δ, and those of that sum tilted in redshift."""
    field, weights = overdensity(tracers, shear.geometry), slab_weights(SLICE_EDGES, nz, cosmology)
    if np.count_nonzero(field.footprint & shear.mask) < _FEWEST_PIXELS:
        raise NoGuidanceError(
            f"The tracers and the shear overlap in fewer than {_FEWEST_PIXELS} pixels. Check that "
            "they are of the same field, and the units of the tracers' positions."
        )
    slices = [n for n in field.modes if weights[n] > _LEAST_EFFICIENCY * weights.max()]
    if not slices:
        raise NoGuidanceError(
            Message(
                "No slice of redshift in front of the sources, whose mean is {nz:.2g}, has "
                "{fewest_tracers} tracers. Check the redshifts of both, and {--tracer-where}.",
                nz=mean_redshift(nz),
                fewest_tracers=FEWEST_TRACERS,
            )
        )
    tilt = np.array(slices) - np.average(slices, weights=weights[slices] ** 2)
    tilt = ratio(tilt, np.sqrt(np.average(tilt**2, weights=weights[slices] ** 2)))
    plain, tilted = shear.geometry.new_modes(), shear.geometry.new_modes()
    for number, factor in zip(slices, tilt.tolist(), strict=True):
        term = float(weights[number]) * field.modes[number]
        plain += term
        tilted += factor * term
    return field.footprint, plain, tilted


def galaxy_map(
    shear: ShearMap, tracers: Tracers, nz: Array, cosmology: Cosmology
) -> tuple[Array, Array]:
    """The κ that unbiased tracers would give, which no shear has touched; and their footprint."""
    footprint, modes, _ = _projected(shear, tracers, nz, cosmology)
    return shear.geometry.crop(shear.geometry.e_map(modes)), footprint


def _squared(geometry: Geometry, modes: Array, footprint: Array) -> Array:
    """The part of a map's square that the map does not hold, at the map's own RMS."""
    kappa = geometry.crop(geometry.e_map(modes))[footprint].astype(float)
    square = kappa**2 - np.mean(kappa**2)
    square -= kappa * ratio(np.sum(square * kappa), np.sum(kappa**2))
    field = np.zeros(footprint.shape, geometry.real)
    field[footprint] = square * ratio(kappa.std(), square.std())
    return geometry.to_modes(geometry.embed(field))


def _products(first: Array, second: Array) -> Array:
    """Re Σ conj(a)·b, for each row a of `first` and b of `second`."""
    first, second = (each.reshape(len(each), -1).view(each.real.dtype) for each in (first, second))
    return np.array([[np.sum(a * b) for b in second] for a in first], float)


def _prior(bands: int) -> tuple[Array, Array]:
    apart = np.abs(np.subtract.outer(np.arange(bands), np.arange(bands)))
    among_bands = _AMPLITUDE_WIDTH**2 * _NEIGHBOURING_BANDS**apart
    mean = np.r_[np.full(bands, _USUAL_AMPLITUDE), 0, 0]
    return mean, block_diag(among_bands, _TILT_WIDTH**2, _CURVATURE_WIDTH**2)


def _posterior(fisher: Array, score: Array) -> tuple[Array, Array]:
    """The amplitudes' mean and covariance, at even prior odds that the tracers are unrelated."""
    usual, prior = _prior(len(score) - 2)
    covariance, pull = np.linalg.inv(np.linalg.inv(prior) + fisher), score - fisher @ usual
    mean = usual + covariance @ pull
    volume = np.linalg.slogdet(np.eye(len(score)) + prior @ fisher)[1]
    related = expit(usual @ (score + pull) / 2 + (pull @ covariance @ pull - volume) / 2)
    return related * mean, related * (covariance + (1 - related) * np.outer(mean, mean))


def fitted_light(
    shear: ShearMap, tracers: Tracers, nz: Array, cosmology: Cosmology, power: Array
) -> Light:
    """Fit the templates within the footprint. The sky's own `power` counts as noise in the fit."""
    geometry = shear.geometry
    footprint, plain, tilted = _projected(shear, tracers, nz, cosmology)
    ring = np.rint(geometry.rings).astype(int)
    bands = scale_bands(geometry, np.arange(ring.max() + 1)).astype(geometry.real)
    in_bands = [band[ring] * plain for band in bands]
    templates = np.array([*in_bands, tilted, _squared(geometry, plain, footprint)])

    seen = footprint & shear.mask
    root = shear.variance[seen] ** -0.5
    whitened = np.array([geometry.crop(geometry.shear(modes))[seen] * root for modes in templates])
    gram = _products(whitened, whitened)
    projections = _products(whitened, (shear.gamma[seen] * root)[None])[:, 0]
    precision = float(np.sum(root**2, dtype=float) / footprint.sum())
    noise = gram + precision**2 * _products(templates, templates * power)
    solved = gram @ np.linalg.pinv(noise, hermitian=True, rcond=1e-6)
    fisher, score = solved @ gram, solved @ projections

    information = max(fisher[:-2, :-2].sum(), 1e-12)
    overall = float(score[:-2].sum() / information), 1 / math.sqrt(information)
    return Light(geometry, footprint, templates, *_posterior(fisher, score), *overall)
