"""Whether a mass's 68% interval holds the truth that often, under a sky with structure."""

import os
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from helpers import lenses
from helpers.coverage_of_masses import (
    Trial,
    drawn,
    false_rows,
    fitted,
    write_stack_survey,
)
from scipy.stats import kstest
from timing import Row, in_parallel

import massmap
from massmap.cosmology.haloes import Distance, nfw

SKIES = 300
"""Independent skies for each figure."""
TRIALS = [
    *(Trial(mass, redshift) for mass in (2e14, 1e15) for redshift in (0.15, 0.5)),
    Trial(6e14, 0.3, half_masked=True),
]


def stack_of(seed: int) -> massmap.Stack:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path, known = write_stack_survey(Path(folder), seed), str(Path(folder, "known.csv"))
        request = massmap.Request(input=path, convention="west", known=known, stack=True, threads=1)
        request = request.but(concentration="duffy")  # which these round haloes have
        return massmap.find_clusters(request).attrs["stack"]


def masses() -> Iterator[Row]:
    n_body = [Trial(6e14, 0.3, n_body=True)] if os.environ.get("MASSMAP_DATA") else []
    for trial in TRIALS + n_body:
        twins = 1 if trial.n_body else 2
        results = in_parallel(partial(fitted, trial), range(twins * SKIES))
        ratio, holds, plain = np.reshape(results, (SKIES, twins, 3)).mean(axis=1).T
        mean = f"{ratio.mean():.3f} ± {ratio.std() / np.sqrt(SKIES):.3f}"
        yield (
            str(trial),
            f"covers {holds.mean():.1%}; mean {mean}",
            f"noise alone: {plain.mean():.1%}",
        )


def false_alarms() -> Iterator[Row]:
    rows, clear = np.mean(in_parallel(false_rows, range(SKIES)), axis=0)
    yield "Rows a halo-free field that stand clear", f"{clear:.3f}", f"{rows:.2f} rows in all"


def stacks() -> Iterator[Row]:
    for stack in in_parallel(stack_of, range(8)):
        error = (stack.m200_high - stack.m200_low) / 2
        measured = f"{stack.m200 / 1e14:.3f} ± {error / 1e14:.3f} × 10¹⁴ M☉"
        yield "A stack of 200 haloes of 10¹⁴ M☉", measured, f"cross: p = {stack.cross_p_value:.2f}"


def _projected(trial: Trial, seed: int) -> list[float]:
    """Whether each radius's interval covers the halo's own projected mass, and the fit's p."""
    galaxies, distance = drawn(trial, 2 * seed), Distance.of(trial.redshift)
    with warnings.catch_warnings(action="ignore"):
        table = massmap.enclosed_mass(galaxies, lenses.CENTRE, trial.redshift, [0.3, 0.5, 1])
        p_value = massmap.fit_nfw(
            galaxies, lenses.CENTRE, trial.redshift, concentration="duffy"
        ).p_value
    radii = table.radius.to_numpy()
    kappa, gamma = nfw(radii / distance.mpc_per_arcmin + 0j, *distance.halo(trial.mass, None))
    truth = np.pi * radii**2 * distance.critical_surface_density * (kappa - gamma.real)
    return [*((table.mass_low < truth) & (truth < table.mass_high)), p_value]


def projected_masses() -> Iterator[Row]:
    trial = Trial(6e14, 0.3)
    *covered, p_values = np.transpose(in_parallel(partial(_projected, trial), range(SKIES)))
    shares = ", ".join(f"{each.mean():.0%}" for each in covered)
    yield f"{trial}: the 68% interval of the projected mass covers", shares, "at 0.3, 0.5 and 1 Mpc"
    levels = ", ".join(f"{np.mean(p_values <= level):.1%}" for level in (0.01, 0.05, 0.5))
    uniform = kstest(p_values, "uniform").pvalue
    yield "… the fit has p ≤ 0.01, 0.05 and 0.5 in", levels, f"uniform, with p = {uniform:.2f}"
