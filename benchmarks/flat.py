"""The solvers on the plane."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import psutil
from baseline import Baseline
from lenspack.image.inversion import ks93
from timing import Row, afresh, fft_unit, in_units, mcalens_step, peak_bytes, ratio, seconds

import massmap
from massmap import Plane, ShearMap, Spectrum, simulate
from massmap.support.arrays import Array
from pipeline.datasets import stand_ins


def _case(name: str, noise_scale: float) -> tuple[ShearMap, Spectrum]:
    """A stand-in of the paper's experiment of this name."""
    kappa = stand_ins.make(name)["kappa"][:256, :256]
    variance = noise_scale * stand_ins.make("mice")["variance"]
    return ShearMap(Plane((256, 256)).shear_of(kappa), variance).realisation(0), Spectrum.of(kappa)


def solvers() -> Iterator[Row]:
    cases, unit = [_case("columbia", 3.16), _case("ramses", 1)], fft_unit((256, 256))
    shear, spectrum = cases[0]
    plain, power = Baseline(shear.gamma, shear.variance), spectrum.on(shear.geometry)
    runs = [
        ("MCALens, 100 steps", "mcalens", {}, partial(plain.mcalens, power)),
        ("… without the sparse B part", "mcalens", {"sparse_b": False}, None),
        ("Sparse recovery, 100 steps", "sparse", {}, plain.sparse),
        ("… without the B map", "sparse", {"b_mode": False}, None),
        ("Wiener, converged", "wiener", {}, partial(plain.wiener, power)),
        ("… without the B map", "wiener", {"b_mode": False}, None),
        ("Posterior", "posterior", {}, None),
    ]
    for name, method, options, rival in runs:
        rounds = 2 if method == "posterior" else 11
        works = (partial(massmap.reconstruct, s, method, p, **options) for s, p in cases)
        costs = " / ".join(f"{in_units(work, unit, rounds):,.0f}" for work in works)
        beside = f"NumPy, 100 steps: {in_units(rival, unit, 1):,.0f}" if rival else ""
        yield f"{name}, 256²" if name[0] != "…" else name, f"{costs} FFT units", beside
    ours = in_units(partial(massmap.kaiser_squires, shear), unit, calls=30)
    theirs = in_units(partial(ks93, shear.gamma.real, shear.gamma.imag), unit, calls=10)
    beside = f"lenspack: {theirs:.1f}, {theirs / ours:.1f} times as long"
    yield "Kaiser–Squires, 256²", f"{ours:.1f} FFT units", beside
    before = psutil.Process().memory_info().rss
    seconds(partial(massmap.mcalens, shear, spectrum, iterations=10), 100)
    growth = (psutil.Process().memory_info().rss - before) / 1e6
    yield "Memory gained over 100 MCALens calls", f"{growth:.1f} MB", ""


def _tiled(gamma: Array, variance: Array, side: int, threads: int = 1) -> ShearMap:
    tiles = (side // len(gamma),) * 2
    plane = Plane((side, side), 0.8, threads=threads)
    return ShearMap(np.tile(gamma, tiles), np.tile(variance, tiles), plane)


def _step(shear: ShearMap) -> float:
    steps = max(4, 2**22 // shear.mask.size)
    return mcalens_step(
        partial(massmap.mcalens, shear, simulate.lensing_spectrum(), iterations=steps)
    )


def _cost_and_memory(gamma: Array, variance: Array, side: int) -> tuple[float, float]:
    massmap.mcalens(
        _tiled(gamma[96:160, 96:160], variance[96:160, 96:160], 64), Spectrum.of(gamma.real)
    )
    before = peak_bytes()
    shear = _tiled(gamma, variance, side)
    _step(shear)
    memory = (peak_bytes() - before) / side**2
    return ratio(partial(_step, shear), fft_unit((side, side)), 1 if side > 2000 else 5), memory


def scaling() -> Iterator[Row]:
    shear = _case("columbia", 3.16)[0]
    for side in (256, 1024, 4096):
        cost, memory = afresh(_cost_and_memory, shear.gamma, shear.variance, side)
        yield f"MCALens step, {side}²", f"{cost:.1f} FFT units", f"peak {memory:.0f} bytes a pixel"
    one, two = (partial(_step, _tiled(shear.gamma, shear.variance, 2048, n)) for n in (1, 2))
    yield "Two threads against one, 2048²", f"{ratio(one, two, 3):.2f} times as fast", ""
