"""Whether the checks of a catalogue keep quiet on sound data."""

import tempfile
import warnings
from pathlib import Path

import numpy as np

import massmap
from helpers import mocks
from massmap.io.products import write_columns

CHECKS = (
    "repeated_rows",
    "failed_shapes",
    "weights",
    "redshifts",
    "nz",
    "mean_shape",
    "psf_leakage",
)
LATER_CHECKS = ("members", "neighbours", "amplitude")
"""Those that only an analysis runs. It also adds to `nz` and `weights`."""
_EDGES = np.array([0, 0.7, 1.1, 4])


def cautions(seed: int, analysed: bool = False) -> list[str]:
    """The checks that speak on one clean survey, in three bins with their true n(z)."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        write_columns(mocks.clean_survey(seed), path := Path(folder, "cat.fits"), simulated=True)
        z = mocks.NZ_GRID[:, None]
        bins = mocks.NZ[:, None] * ((z >= _EDGES[:-1]) & (z < _EDGES[1:]))
        np.savetxt(nz := Path(folder, "nz.txt"), np.hstack([z, bins]))
        request = massmap.Request(input=path, convention="west").but(nz=nz, z_bins=_EDGES)
        if analysed:
            quick = request.but(null_test=False, close_ups=0, threads=1)
            findings = massmap.analyse(quick, Path(folder, "out")).checks
        else:
            findings = massmap.read_survey(request).record.settled.findings
    assert {each.name for each in findings if each.level != "not run"} >= set(CHECKS)
    spoken = {each.name for each in findings if each.needs_attention}
    return sorted(spoken.intersection(CHECKS + LATER_CHECKS))
