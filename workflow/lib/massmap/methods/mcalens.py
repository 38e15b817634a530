"""MCALens (Starck et al. 2021): a Gaussian field plus a sparse, positive one."""

import numpy as np

from massmap.core.errors import check_choice, check_count, check_positive
from massmap.core.maps import MassMap, ShearMap
from massmap.core.spectrum import Spectrum
from massmap.geometry.base import B, E
from massmap.methods.shared import kernels
from massmap.methods.shared.data import Data, GaussianPrior, mass_map
from massmap.methods.shared.detection import ROUTES
from massmap.methods.shared.linear import State, after_steps
from massmap.methods.shared.scatter import check_realisations, scatter
from massmap.support.arrays import Array
from massmap.support.progress import track

_NOISE_TOLERANCE = 1e-3
"""The tolerance to which a map of noise is solved. An RMS from 100 of them is itself good to 7%."""


class _SparsePart:
    """κ_S, as E and B fields and as modes. A part with an empty Ω costs nothing."""

    def __init__(self, data: Data, supports: list[Array], positive: bool) -> None:
        geometry = data.geometry
        self._data, self._positive = data, positive
        self.projectors = {
            part: geometry.starlet.projector(support, part)
            for part, support in enumerate(supports)
            if support.any()
        }
        self.fields = [np.zeros(geometry.grid, geometry.real) for _ in (E, B)]
        self.modes = geometry.new_modes()

    def absorb(self, residual: Array) -> None:
        """κ_S ← max(0, κ_S + Φ(Ω·w(residual))), with the bound on the E part only."""
        for part, project in self.projectors.items():
            field = self.fields[part]
            if part == E and self._positive:
                self._data.apply(kernels.positive_sum, project(residual), field)
            else:
                self._data.apply(np.add, project(residual), field, field)
        b = self.fields[B] if B in self.projectors else None
        self._data.geometry.to_modes(self.fields[E], b, out=self.modes)


def _step(
    data: Data, gain: Array, gaussian: Array, sparse: _SparsePart, peaks_only: bool = False
) -> None:
    """Update the sparse part, and then the Gaussian modes in place."""
    if sparse.projectors:
        whitened_residual, weighted_residual = data.paired_residual
        sparse.absorb(whitened_residual(gaussian, sparse.modes))
    else:
        weighted_residual = data.weighted_residual
    if not peaks_only:
        data.apply(kernels.filtered_sum, weighted_residual(gaussian, sparse.modes), gain, gaussian)


def separate(
    data: Data,
    gain: Array,
    supports: list[Array],
    iterations: int,
    positive: bool = True,
    peaks_only: bool = False,
) -> tuple[Array, list[Array]]:
    """The paper's Algorithm 1. Returns the Gaussian modes and the sparse E and B fields.

    `peaks_only` leaves out the Gaussian part's last step.
    """
    gaussian, sparse = data.geometry.new_modes(), _SparsePart(data, supports, positive)
    for step in track(range(iterations), "mcalens"):
        _step(data, gain, gaussian, sparse, peaks_only and step == iterations - 1)
    return gaussian, sparse.fields


def _noise_response(
    data: Data, gain: Array, supports: list[Array], iterations: int
) -> tuple[Array, Array]:
    """The Gaussian modes and sparse E field that `separate` gives without the positivity.

    It is then linear, so fewer steps will do.
    """
    sparse = _SparsePart(data, supports, positive=False)

    def step(state: State) -> State:
        gaussian, sparse.modes, *sparse.fields = (part.copy() for part in state)
        _step(data, gain, gaussian, sparse)
        return [gaussian, sparse.modes, *sparse.fields]

    start = [data.geometry.new_modes(), sparse.modes, *sparse.fields]
    gaussian, _, *fields = after_steps(step, start, iterations, _NOISE_TOLERANCE)
    return gaussian, fields[E]


def mcalens(
    shear: ShearMap,
    spectrum: Spectrum | None = None,
    *,
    iterations: int = 100,
    threshold: float = 5,
    sparse_b: bool = True,
    detection: str = "whitened",
    lone_spikes: bool = True,
    errors: int = 0,
    seed: int = 0,
) -> MassMap:
    """Separate the convergence into a Gaussian field and significant peaks.

    Parameters
    ----------
    shear
        The binned shear and its noise.
    spectrum
        The power of the Gaussian part; estimated from the data if left out.
    iterations
        The number of steps. It regularises the sparse part: more is not better.
    threshold
        The detection level λ.
    sparse_b
        Give the B mode a sparse part too, of either sign, as the paper describes.
    detection
        "whitened" evens out the noise; "realisations" simulates each coefficient's.
    lone_spikes
        Keep a detection on the finest scales that no coarser one bears out, as the paper does.
        Noise makes many of these.
    errors
        Noise realisations for the RMS map. They keep the data's Ω and drop the positivity.
    seed
        Seeds those realisations.

    Returns
    -------
    MassMap
        The E and B maps, with the `gaussian` and `sparse` parts of E.
    """
    data = Data(shear)
    check_count("iterations", iterations)
    check_positive("threshold", threshold)
    check_choice("detection", detection, ROUTES)
    check_realisations(errors)
    geometry, prior = data.geometry, GaussianPrior(shear, spectrum)
    gain = prior.gain(data.eta)
    support_of = ROUTES[detection](data, threshold, seed, lone_spikes=lone_spikes)
    supports = [support_of(part) for part in ((E, B) if sparse_b else (E,))]

    def map_of_noise(rng: np.random.Generator) -> Array:
        noise = data.with_gamma(shear.noise(rng))
        modes, peaks = _noise_response(noise, gain, supports, iterations)
        return geometry.e_map(prior.signal(modes)) + peaks

    modes, sparse = separate(data, gain, supports, iterations)
    modes = prior.signal(modes)
    gaussian = geometry.e_map(modes)
    parameters = {"iterations": iterations, "threshold": threshold, "sparse_b": sparse_b}
    parameters["lone_spikes"] = lone_spikes
    return mass_map(
        shear,
        "mcalens",
        parameters | {"detection": detection, "errors": errors, "seed": seed},
        e=gaussian + sparse[E],
        b=geometry.b_map(modes) + sparse[B],
        gaussian=gaussian,
        sparse=sparse[E],
        significance=supports[E].sum(axis=0, dtype=np.uint8),
        rms=scatter(map_of_noise, errors, seed),
    )
