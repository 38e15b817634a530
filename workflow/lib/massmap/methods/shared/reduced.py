"""The reduced shear g = γ/(1 - κ), around any gridded method."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from massmap.core.errors import ConvergenceWarning, announce, quietly, warn
from massmap.core.maps import MassMap, ShearMap
from massmap.core.messages import Message
from massmap.methods.shared.scatter import rms_after_shift
from massmap.support.arrays import Array
from massmap.support.conventions import LEAST_DENOMINATOR
from massmap.support.progress import showing, track

STRONG = 0.2
"""The κ from which taking g for γ makes a peak over a tenth too high."""
_PASSES, _SETTLED = 12, 0.01
_WEAK = 0.05
"""The κ below which one pass is enough."""
Solver = Callable[[list[ShearMap]], list[MassMap]]


def _lens(mass: MassMap, noisy: bool) -> Array:
    """κ above its median. A method with no prior leaves noise, which its B map measures."""
    kappa, geometry = mass.e, mass.geometry
    if noisy and min(geometry.map_shape) >= 8 and getattr(geometry, "lmax", 16) >= 16:
        e, b = (geometry.starlet.decompose(geometry.embed(m)) for m in (mass.e, mass.b))
        # The noise of each pixel follows the B map's power around it.
        for j, (detail, noise) in enumerate(zip(e[:-1], b[:-1], strict=True)):
            typical = np.mean(geometry.crop(noise)[mass.mask] ** 2)
            local = np.maximum(geometry.smooth(noise**2, 2 ** (j + 1)), typical)
            detail *= detail**2 > 25 * local
        kappa = geometry.crop(geometry.starlet.compose(e))
    return kappa - np.median(kappa[mass.mask])


def _corrected(g: ShearMap, lens: Array) -> ShearMap:
    f = np.maximum(1 - lens, LEAST_DENOMINATOR)
    return ShearMap(
        g.gamma * f, g.variance * f**2, g.geometry, noise_spectrum=g.noise_spectrum, counts=g.counts
    )


def linearised_by(g: ShearMap, mass: MassMap) -> ShearMap:
    """γ, with 1 - κ from a map that has been made already."""
    return _corrected(g, _lens(mass, noisy=False))


def _settled(g: ShearMap, change: Array) -> bool:
    """Thresholds can flip a lone pixel for ever, so a change that the data cannot tell is none."""
    return bool(
        np.all((np.abs(change) < _SETTLED) | (np.abs(change * g.gamma) ** 2 < 0.1 * g.variance))
    )


def linearised(
    data: Sequence[ShearMap], solve: Solver, noisy: bool, first: Solver | None = None
) -> list[ShearMap]:
    """γ = f·g with the variance f²v, where f = 1 - κ is from the method's own maps of that γ.

    The `first` pass may have a rougher solver.
    """
    shears, lens = list(data), np.zeros((len(data), *data[0].mask.shape))
    for number in track(range(_PASSES), "reduced shear"):
        with showing(False):
            maps = first(shears) if first and not number else solve(shears)
            change = np.array([_lens(mass, noisy) * mass.mask for mass in maps]) - lens
        # A full step overshoots: too much mass in one pass makes too little in the next.
        lens += change * 3 / (4 + max(number - 3, 0) ** 2 / 2)
        shears = list(map(_corrected, data, lens))
        if all(map(_settled, data, change)) and (number or np.abs(change).max() < _WEAK):
            break
    else:
        warn(
            Message(
                "The reduced shear has not settled in {passes} passes: the lens is too strong for "
                "these pixels. Use larger pixels, or glimpse.",
                passes=_PASSES,
            ),
            ConvergenceWarning,
        )
    if floored := int(np.count_nonzero(1 - lens < LEAST_DENOMINATOR)):
        warn(
            Message(
                "κ passes {least_denominator:g} in {floored} pixels, where 1 - κ is held at its "
                "floor of {other_least_denominator:g}. That is strong lensing: do not trust the "
                "height there.",
                least_denominator=1 - LEAST_DENOMINATOR,
                floored=floored,
                other_least_denominator=LEAST_DENOMINATOR,
            ),
            about="reduced_shear",
        )
    return shears


def linearised_as_asked(
    data: Sequence[ShearMap], asked: bool | None, solve: Solver, noisy: bool, first: Solver
) -> list[ShearMap] | None:
    """Run `linearised` if the data are reduced shear, and return None if they are taken for γ.

    Where nothing is `asked`, shear that was binned from galaxies is reduced shear.
    """
    if asked is not None:
        return linearised(data, solve, noisy, first) if asked else None
    if not all(shear.self_pairs for shear in data):
        return None
    try:
        with quietly() as findings:
            shears = linearised(data, solve, noisy, first)
    except ConvergenceWarning:
        warn(
            Message(
                "The lens is too strong for these pixels: the reduced shear did not settle, so the "
                "map takes the shapes for γ. A peak above κ = 0.2 is then over a tenth too high. "
                "Use a larger {--pixel}, or the close-ups of an analysis."
            ),
            about="reduced_shear",
        )
        return None
    announce(*findings)
    return shears


def levelled(mass: MassMap) -> MassMap:
    """The map with its median over the observed pixels at zero, as 1 - κ took it to be."""
    level = np.median(mass.e[mass.mask])
    layers = {name: getattr(mass, name) for name in ("e", "gaussian", "residual", "samples")}
    shifted = {name: layer - level for name, layer in layers.items() if layer is not None}
    parameters = mass.parameters | {"reduced_shear": True}
    return replace(mass, parameters=parameters, rms=rms_after_shift(mass, level), **shifted)


def warn_if_strong(shear: ShearMap, mass: MassMap, noisy: bool) -> None:
    """Warn of a high peak in shear that was binned elsewhere, which may be g or γ."""
    if shear.self_pairs or np.ptp(mass.e[mass.mask]) <= STRONG:
        return
    peak = _lens(mass, noisy)[mass.mask].max()
    if peak > STRONG:
        warn(
            Message(
                "κ reaches {peak:.1f}. Galaxies measure the reduced shear, so such a peak comes "
                "out over a tenth too high. Give {--reduced-shear}, or {--no-reduced-shear} if "
                "the data are γ.",
                peak=peak,
            ),
            about="reduced_shear",
        )
