"""Whether cross-validation ranks methods as their true errors do, and what it costs."""

import time
import warnings
from collections.abc import Iterator
from functools import cache, partial
from itertools import combinations
from typing import Any

import numpy as np
from timing import Row, in_parallel

import massmap
from massmap import Plane, simulate
from massmap.measure.cross_validation import Folds, block_gains, scores_of

CATALOGUES = 50
_METHODS = ("wiener", "fast_mcalens", "sparse", "inpainted_wiener", "kaiser_squires")


def _scores(seed: int) -> np.ndarray:
    """For each method: its true squared error, its lead, that one's error, and its true lead."""
    plane = Plane((96, 96), 0.75, (40, -30))
    kappa = simulate.convergence(plane, [seed, 30]).kappa
    depth = simulate.ragged_depth(plane, seed, 0.9)
    galaxies = simulate.galaxies(plane, kappa, [seed, 31], density=30, depth=depth)[0]
    folds, gamma = Folds(plane, 4), plane.shear_of(kappa)
    folds.add(galaxies)
    splits = folds.splits(galaxies.convention)
    without_noise = [(rest, held_out.with_gamma(gamma)) for rest, held_out in splits]
    gains, expected, errors = {}, [], []
    with warnings.catch_warnings(action="ignore"):
        shear = massmap.bin_catalogue(galaxies, plane)
        for method in _METHODS:
            mapped = cache(partial(massmap.reconstruct, method=method))
            gains[method] = block_gains(splits, mapped)
            expected.append(block_gains(without_noise, mapped).sum())
            errors.append(np.var((mapped(shear).e - kappa)[shear.mask]) / np.var(kappa[shear.mask]))
    table = scores_of(gains, gains["wiener"])
    return np.array([errors, table.lead, table.lead_error, np.subtract(expected, expected[0])])


def _cost() -> Row:
    plane = Plane((256, 256), 0.5, (40, -30))
    galaxies = simulate.galaxies(plane, simulate.convergence(plane, 0).kappa, 1, density=30)[0]
    times = []
    with warnings.catch_warnings(action="ignore"):
        for _ in range(2):  # the first loads the compiled code
            start = time.perf_counter()
            folds = Folds(galaxies.bin(0.5).geometry, 4)
            reading = time.perf_counter() - start
            folds.add(galaxies)
            splits, start = folds.splits(galaxies.convention), time.perf_counter()
            for method in ("wiener", "mcalens"):
                options: dict[str, Any] = {"b_mode": False} if method == "wiener" else {}
                for rest, _held_out in splits:
                    massmap.reconstruct(rest, method, **options)
            solves, start = time.perf_counter() - start, time.perf_counter()
            massmap.cross_validate(galaxies, ["wiener", "mcalens"], pixel=0.5, threads=1)
            times = [time.perf_counter() - start - reading, solves]
    return "Four folds over their solves, less one binning", f"{times[0] / times[1]:.2f}", ""


def cross_validation() -> Iterator[Row]:
    errors, leads, lead_errors, true_leads = np.swapaxes(
        in_parallel(_scores, range(CATALOGUES)), 0, 1
    )
    agree = clear = 0
    for a, b in combinations(range(len(_METHODS)), 2):
        difference = errors[:, a] - errors[:, b]
        if abs(difference.mean()) > 3 * difference.std(ddof=1) / CATALOGUES**0.5:
            clear += 1
            agree += difference.mean() * np.mean(leads[:, a] - leads[:, b]) < 0
    yield (
        f"Pairs of methods ranked as their errors are, on {CATALOGUES} catalogues",
        f"{agree} of {clear}",
        "those 3σ apart",
    )
    targets = {"these maps' true lead": true_leads, "its mean over the skies": leads.mean(axis=0)}
    for name, target in targets.items():
        covered = np.abs(leads - target)[:, 1:] <= lead_errors[:, 1:]
        shares = zip(_METHODS[1:], covered.mean(axis=0), strict=True)
        each = ", ".join(f"{method} {share:.0%}" for method, share in shares)
        yield f"The 68% error of `lead` covers {name}", f"{covered.mean():.0%}", each
    yield _cost()
