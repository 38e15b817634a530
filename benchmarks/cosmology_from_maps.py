"""Whether `infer` covers: on N-body peak counts, and from catalogues through the whole chain."""

import os
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from helpers import forward, massivenus
from helpers import validation as linear
from timing import Row, in_parallel

import massmap


def peak_counts() -> Iterator[Row]:
    data = Path(os.environ.get("MASSMAP_DATA", "../shared/data"))
    trials = massivenus.trials(data / "massivenus/peak_counts.npz", singles=4)
    for kind, rows in trials.groupby("data"):
        mean = rows.mean(numeric_only=True)
        yield (
            f"MassiveNuS, N-body: {kind}, {len(rows)} trials",
            f"S8 ± {mean.S8_error:.4f}, covered {mean.covers_68:.0%} and {mean.covers_95:.0%}",
            f"p < 0.01 in {mean['p_below_0.01']:.1%}; coverage caution {mean.coverage:.0%}; "
            f"emulate {rows.emulate_s.max():.1f} s, infer {rows.infer_s.max():.1f} s at most",
        )


def _covered(found: pd.DataFrame, names: list[str]) -> str:
    return ", ".join(f"{name} {np.mean(abs(found[name] - 0.5) < 0.34):.0%}" for name in names)


def _chain(
    geometry: massmap.Plane | massmap.Sphere, folder: Path, skies: int, surveys: int, **more: float
) -> Iterator[Row]:
    options = {"statistics": ["band_powers", "peaks", "l1_norm"], "method": "wiener", "scales": 2}
    options |= more
    request, stored = forward.measured(geometry, folder, skies, **options)
    drawn = list(forward.surveys(geometry, request, stored, surveys))
    emulator = massmap.emulate(stored.simulated, stored.parameters, stored.parameter_names)
    found = forward.posteriors(emulator, drawn)
    yield (
        f"{surveys} catalogues on a {geometry}, {skies} mocks: 68% covers",
        _covered(found, ["S8", "Omega_m", "sigma8", "A_IA"]),
        f"S8 ± {found.error.mean():.3f}, off by {found.offset.mean():+.3f}; "
        f"p < 0.01 in {np.mean(found.p_value < 0.01):.0%}",
    )


def whole_chain() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(action="ignore"):
        yield from _chain(forward.PLANE, Path(name, "plane"), 400, 100)


def on_the_sphere() -> Iterator[Row]:
    """Its few galaxies have little noise, so their lensing is a large part of each one's shape.

    Rotating them then gives the mocks too much noise, as it would in no real survey. The first row
    gives the mocks the true noise, and the second shows that fault.
    """
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(action="ignore"):
        yield from _chain(forward.SPHERE, Path(name), 200, 100, shape_noise=forward.LOW_NOISE)
        yield from _chain(forward.SPHERE, Path(name), 200, 40)


def validation() -> Iterator[Row]:
    """On a linear model, whose bias is known exactly."""
    for bias, name in ((0, "a fair suite"), (1, "a suite with a bias of 1σ")):
        findings = in_parallel(partial(linear.validation, bias=bias), range(100))
        named = sum(each.needs_attention for each in findings)
        yield f"`--validate` on {name}", f"speaks in {named} of 100", ""
    tables = in_parallel(partial(linear.shifts, bias=0), range(100))
    odd = sum(table.beyond_chance.any() for table in tables)
    yield "Sound data with a shift that is called beyond chance", f"{odd} of 100", ""
