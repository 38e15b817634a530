"""The solvers on the plane."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import psutil
from ducc0 import fft
from helpers.baseline import Baseline
from lenspack.image.inversion import ks93
from timing import Row, afresh, fft_unit, in_units, mcalens_step, peak_bytes, ratio, seconds

import massmap
from massmap import Plane, ShearMap, Spectrum, simulate
from massmap.core.redshifts import distribution
from massmap.cosmology.distances import cross_kernel
from massmap.support.arrays import Array
from pipeline.datasets import published, stand_ins
from pipeline.datasets.manifest import read_manifest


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
        works = (
            partial(getattr(massmap, method), s, *[p] * (method != "sparse"), **options)
            for s, p in cases
        )
        costs = " / ".join(f"{in_units(work, unit, rounds):,.0f}" for work in works)
        beside = f"NumPy, 100 steps: {in_units(rival, unit, 1):,.0f}" if rival else ""
        yield f"{name}, 256²" if name[0] != "…" else name, f"{costs} FFT units", beside
    one, two = (partial(massmap.posterior, shear.using(threads=n), spectrum) for n in (1, 2))
    gain = in_units(one, partial(seconds, two), 9)
    yield "The posterior on two threads against one", f"{gain:.2f} times as fast", ""
    ours = in_units(partial(massmap.kaiser_squires, shear), unit, calls=30)
    theirs = in_units(partial(ks93, shear.gamma.real, shear.gamma.imag), unit, calls=10)
    beside = f"lenspack: {theirs:.1f}, {theirs / ours:.1f} times as long"
    yield "Kaiser–Squires, 256²", f"{ours:.1f} FFT units", beside
    before = psutil.Process().memory_info().rss
    seconds(partial(massmap.mcalens, shear, spectrum, iterations=10), 100)
    growth = (psutil.Process().memory_info().rss - before) / 1e6
    yield "Memory gained over 100 MCALens calls", f"{growth:.1f} MB", ""


def _reference(name: str, noise_scale: float) -> tuple[ShearMap, Spectrum]:
    """The paper's input if the published data are at hand, and else its stand-in."""
    files = [
        {e.role: e.local for e in read_manifest() if e.dataset == n and e.local}
        for n in (name, "mice")
    ]
    if not all(files):
        return _case(name, noise_scale)
    kappa, mice = published.read(name, files[0])["kappa"], published.read("mice", files[1])
    middle = (slice(start := (len(kappa) - 256) // 2, start + 256),) * 2
    shear = ShearMap(Plane(kappa.shape).shear_of(kappa)[middle], noise_scale * mice["variance"])
    return shear.realisation(0), Spectrum.of(kappa[middle])


def _mcalens_transforms() -> float:
    modes, field = np.ones((256, 256), np.complex64), np.ones((256, 256), np.float32)
    half, out = fft.r2c(field), np.empty_like(modes)
    complex_ones = 400 * seconds(lambda: fft.c2c(modes, out=out), 400)
    return complex_ones + 200 * seconds(lambda: fft.r2c(field, out=half), 200)


def transforms() -> Iterator[Row]:
    costs, gains = [], []
    for case in (_reference("columbia", 3.16), _reference("ramses", 1)):
        slow, fast = (partial(f, *case) for f in (massmap.mcalens, massmap.fast_mcalens))
        costs.append(f"{in_units(slow, _mcalens_transforms, 21):.2f}")
        gains.append(f"{in_units(slow, partial(seconds, fast), 21):.1f}")
    yield "MCALens over its 600 FFTs", " / ".join(costs), ""
    yield "`mcalens` over `fast_mcalens`, 256²", " / ".join(gains), ""


def _bins(count: int, side: int) -> tuple[list[ShearMap], list[tuple[float, float]]]:
    plane, nz = Plane((side, side), 1.6), [(z, 1.0) for z in np.linspace(0.4, 1.6, count)]
    kernel = cross_kernel([distribution(*pair) for pair in nz])
    with np.errstate(divide="ignore"):
        variance = 0.26**2 / (7.5 * 1.6**2 * simulate.ragged_depth(plane, 0, 0.7))
    truths = simulate.correlated_fields(plane, kernel / kernel.diagonal().mean(), 0)
    clean = (ShearMap(plane.shear_of(truth), variance, plane) for truth in truths)
    return [shear.realisation(n) for n, shear in enumerate(clean)], nz


def _joint_memory(count: int) -> float:
    massmap.joint(*_bins(2, 32))
    before = peak_bytes()
    massmap.joint(*_bins(count, 768))
    return (peak_bytes() - before) / 1e6


def tomography() -> Iterator[Row]:
    shears, nz = _bins(4, 256)
    for name in ("wiener", "fast_mcalens"):
        apart = [partial(seconds, partial(getattr(massmap, name), shear)) for shear in shears]
        cost = in_units(partial(massmap.joint, shears, nz, name), partial(_total, apart), 5)
        yield f"Four bins together over apart, `{name}`", f"{cost:.2f}", ""
    memory = " / ".join(f"{afresh(_joint_memory, count):.0f}" for count in (2, 4, 8))
    yield "Memory of 2 / 4 / 8 bins together, 768²", f"{memory} MB", ""


def _total(costs: Sequence[Callable[[], float]]) -> float:
    return sum(cost() for cost in costs)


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
