"""The scatter of a map over noise realisations."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from massmap.core.errors import MassmapError, check_count
from massmap.core.maps import MassMap, ShearMap
from massmap.core.masks import fill_mask
from massmap.support.arrays import Array
from massmap.support.conventions import FEWEST_REALISATIONS
from massmap.support.progress import showing, track

NOISE_TOLERANCE = 0.02
"""The residual to which a map of noise is solved. It changes an RMS by about a per cent."""
_MOST_REALISATIONS = 100
"""A default RMS map has at most this many realisations, which give each pixel's RMS to 7%."""
_PIXELS_OF_NOISE = 4e6
"""Between those limits, the realisations hold this many pixels in all, and take about a second."""


def usual_realisations(pixels: int) -> int:
    """The number of noise realisations that a map of this many pixels gets by default."""
    return int(np.clip(_PIXELS_OF_NOISE / pixels, FEWEST_REALISATIONS, _MOST_REALISATIONS))


def check_realisations(errors: int) -> None:
    """Refuse a number of realisations that gives no scatter."""
    check_count("errors", errors, least=0)
    if errors == 1:
        raise MassmapError("An RMS map needs at least 2 noise realisations; 100 give 7% a pixel.")


def noise_for_a_linear_map(shear: ShearMap, rng: np.random.Generator) -> Array:
    """Noise of the shear's variance, whose every component is plus or minus its σ.

    A linear map's RMS depends on the variance alone, and signs take a sixth of the time to draw.
    """
    if shear.noise_spectrum is not None:
        return shear.noise(rng)
    real, shape = shear.geometry.real, shear.mask.shape
    signs = 2 * rng.integers(2, size=(*shape, 2), dtype=bool).astype(real) - 1
    sigma = np.sqrt(np.where(shear.mask, shear.variance, 0))
    return signs.view(shear.geometry.complex).reshape(shape) * sigma


def scatter(draw: Callable[[np.random.Generator], Array], count: int, seed: int) -> Array | None:
    """The standard deviation of `count` maps, held one at a time; None if there are none."""
    if count == 0:
        return None
    mean: Array = np.zeros((), np.float32)  # the sums take the maps' own precision
    squares = mean
    for n in track(range(1, count + 1), "noise realisations"):
        with showing(False):
            field = draw(np.random.default_rng([seed, 2, n]))
        change = field - mean
        mean = mean + change / n
        squares = squares + change * (field - mean)
    return np.sqrt(squares / (count - 1))


def pooled(batches: Sequence[MassMap]) -> MassMap:
    """The first batch's map, with the RMS of them all."""
    first = batches[0]
    if len(batches) == 1:
        return first
    counts = [mass.parameters["errors"] for mass in batches]
    squares = sum(
        float(count - 1) * np.square(np.asarray(mass.rms))
        for count, mass in zip(counts, batches, strict=True)
    )
    rms = np.sqrt(squares / float(sum(counts) - len(counts)))
    return replace(first, rms=rms, parameters=first.parameters | {"errors": sum(counts)})


def rms_after_shift(mass: MassMap, shift: Array | float) -> Array | None:
    """A map's RMS once its level is shifted. Beyond the data that shift counts wholly as noise.

    The map and its RMS both fade there, so the shift alone would seem significant.
    """
    if mass.rms is None:
        return None
    outside = np.hypot(mass.rms, shift).astype(mass.rms.dtype)
    return np.where(fill_mask(mass.geometry, mass.mask), mass.rms, outside)
