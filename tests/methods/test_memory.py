import gc
import tracemalloc

import numpy as np
import pytest
from skies import survey

import massmap
from massmap import Plane


@pytest.mark.parametrize(
    "method", ["kaiser_squires", "wiener", "sparse", "mcalens", "fast_mcalens", "ks_plus"]
)
def test_a_solve_leaves_no_array_behind_while_its_shear_lives(method):
    shear = survey(Plane((96, 96), 1.0))[1]
    solve = getattr(massmap, method)
    solve(shear)
    tracemalloc.start()
    try:
        for _ in range(3):
            solve(shear)
        gc.collect()
        kept = tracemalloc.take_snapshot().traces
    finally:
        tracemalloc.stop()
    assert [trace.traceback for trace in kept if trace.domain == np.lib.tracemalloc_domain] == []
