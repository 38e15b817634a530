"""Inference on MassiveNuS's peak counts, with each interior cosmology left out in turn."""

import time
import warnings

import numpy as np
import pandas as pd
from scipy.spatial import ConvexHull

import massmap


def trials(path, fitted=np.s_[:200], tested=np.s_[200:], every=1, singles=6):
    """A row for each posterior: of single maps, of the mean of 100, and of that mean spoilt."""
    with np.load(path) as file:
        counts, points, names = file["counts"], file["parameters"], file["parameter_names"]
    interior = np.setdiff1d(np.arange(len(points)), ConvexHull(points).vertices)
    rows = []
    for number, left_out in enumerate(interior[::every]):
        others = np.delete(counts[:, fitted], left_out, axis=0)
        parameters = np.repeat(np.delete(points, left_out, axis=0), others.shape[1], axis=0)
        start = time.perf_counter()
        emulator = massmap.emulate(others.reshape(-1, counts.shape[2]), parameters, names)
        emulating, maps = time.perf_counter() - start, counts[left_out, tested]
        truth = points[left_out, 1] * np.sqrt(points[left_out, 0] / 0.3)
        spoilt = maps.mean(axis=0) * (1 + 0.15 * (-1) ** np.arange(maps.shape[1]))
        cases = [("one map", maps[(number * singles + n) % len(maps)], 1) for n in range(singles)]
        cases += [("mean", maps.mean(axis=0), len(maps)), ("spoilt", spoilt, len(maps))]
        for kind, data, patches in cases:
            start = time.perf_counter()
            with warnings.catch_warnings(action="ignore"):
                result = massmap.infer(data, emulator, patches, seed=number)
            rank = np.mean(truth > result.samples.S8)
            row = {"data": kind, "S8_error": result.samples.S8.std()}
            row |= {f"covers_{p}": p / 200 > abs(rank - 0.5) for p in (68, 95)}
            row |= {"p_below_0.01": result.p_value < 0.01}
            row |= {each.name: each.needs_attention for each in result.checks[1:]}
            rows.append(row | {"emulate_s": emulating, "infer_s": time.perf_counter() - start})
    return pd.DataFrame(rows)
