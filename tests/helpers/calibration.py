"""Whether the stated chances are true: false alarms, the B-mode test, and 68% intervals."""

from pathlib import Path

import numpy as np

import massmap
from helpers import lenses
from massmap import Request


def noise_field(path: Path, seed: int) -> tuple[int, float]:
    """The rows listed and the B-mode test's p, on pure noise with weights and holes."""
    rng = np.random.default_rng([seed, 1])
    offset = lenses.scattered(rng, 24, 20, holes=4)
    sigma = rng.uniform(0.2, 0.45, offset.size)
    lenses.write(path, rng, offset, 0, sigma, weight=sigma**-2)
    request = Request(input=path, convention="west", seed=seed, threads=1)
    test = massmap.b_mode_test(massmap.read_survey(request).shear, seed=seed)
    return len(massmap.find_clusters(request.but(structure=False))), test.p_value
