"""True maps to train on, with their noise-free shear: simulated, or cut from the user's own."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy.signal import fftconvolve

from massmap import simulate
from massmap.core.errors import MassmapError
from massmap.core.spectrum import Spectrum
from massmap.geometry.plane import Plane
from massmap.io.layers import read_layer
from massmap.learning.setting import PIXEL_TOLERANCE
from massmap.support.arrays import Array

Examples = Iterator[tuple[Array, Array]]
_SAME_SKY = 0.3
"""Unrelated maps correlate far less than this once their large scales are taken out."""


def simulated(plane: Plane, spectrum: Spectrum, count: int, seed: list[int]) -> Examples:
    for index in range(count):
        kappa = simulate.convergence(plane, [*seed, index], spectrum).kappa
        yield kappa, plane.shear_of(kappa)


def _detail(kappa: Array) -> Array:
    detail = kappa - Plane((kappa.shape[0], kappa.shape[1])).smooth(kappa, 2)
    # Clipping keeps two unrelated maps from matching by their brightest peaks alone.
    detail = np.clip(detail, *np.percentile(detail, [5, 95]))
    return (detail - detail.mean()) / (detail.std() or 1)


def _holds(kappa: Array, scored: Array) -> bool:
    """Whether much of `scored` lies in `kappa`, at any offset, turn or flip."""
    whole, part = _detail(kappa), _detail(scored)
    views = (np.rot90(side, turns) for side in (part, part.T) for turns in range(4))
    return any(fftconvolve(whole, view).max() > _SAME_SKY * part.size for view in views)


def _read(path: Path, plane: Plane, scored: Array) -> Array:
    kappa, geometry = read_layer(path)
    if kappa.ndim != 2 or np.less(kappa.shape, plane.shape).any() or not np.isfinite(kappa).all():
        raise MassmapError(
            f"{path} has shape {kappa.shape}, and may have blanks. Give whole flat maps of at "
            f"least {plane.shape}."
        )
    pixel = getattr(geometry, "pixel_arcmin", None) or plane.pixel_size
    if abs(pixel / plane.pixel_size - 1) > PIXEL_TOLERANCE:
        raise MassmapError(f"{path} has pixels of {pixel:.3g}′. Rebin it to {plane.pixel_size:g}′.")
    if _holds(kappa, scored):
        raise MassmapError(f"{path} holds the map that scores the network. Move it elsewhere.")
    return kappa


def _cuts(paths: Sequence[Path], plane: Plane, scored: Array, count: int, seed: int) -> Examples:
    rng = np.random.default_rng([seed, 6])
    for path, share in zip(paths, np.array_split(np.arange(count), len(paths)), strict=True):
        kappa = _read(path, plane, scored)
        for _ in share:
            view = kappa[:: rng.choice([-1, 1]), :: rng.choice([-1, 1])]
            y, x = rng.integers(np.subtract(view.shape, plane.shape) + 1)
            window = np.s_[y : y + plane.shape[0], x : x + plane.shape[1]]
            gamma = Plane((view.shape[0], view.shape[1])).shear_of(np.ascontiguousarray(view))
            yield view[window], gamma[window]


def cut_from(
    paths: Sequence[Path], plane: Plane, scored: Array, count: int, validation: int, seed: int
) -> Examples:
    """Random cuts of FITS maps. The first `validation` come from files that no other does."""
    if len(paths) < 2:
        raise MassmapError(
            f"The folder has {len(paths)} FITS maps. Give at least two: one is held out."
        )
    held_out = min(max(1, len(paths) * validation // count), len(paths) - 1)
    yield from _cuts(paths[:held_out], plane, scored, validation, seed)
    yield from _cuts(paths[held_out:], plane, scored, count - validation, seed + 1)
