"""Suites of a linear model with known answers, whose finest scale can be contaminated."""

import numpy as np

from massmap import MapStatistics
from massmap.inference.subsets import left_out, likelihood_of
from massmap.inference.validation import validated

NAMES = ["Omega_m", "sigma8", "m1"]
LABELS = [
    f"{kind} bin {number} scale {scale} snr {step} to {step + 1}"
    for kind in ("peaks", "l1_norm")
    for number in ("1", "2", "1x2")
    for scale in range(3)
    for step in range(2)
]
EVERY = np.ones(len(LABELS), bool)
FINEST = np.array([" scale 0 " in label for label in LABELS])
SLOPES = np.random.default_rng(0).normal(0, 5, (3, len(LABELS)))
FIDUCIAL = np.array([0.3, 0.8, 0])
COVARIANCE = np.linalg.inv(SLOPES @ SLOPES.T)
"""The exact posterior's, of ln Ωm, ln σ8 and m1."""


def contamination(sigmas):
    """A change of the finest scale alone that moves σ8 by this many of its errors."""
    change = FINEST * (COVARIANCE @ SLOPES)[1]
    return sigmas * np.sqrt(COVARIANCE[1, 1]) * change / (change @ (COVARIANCE @ SLOPES)[1])


def vectors(parameters, rng):
    logs = np.column_stack([np.log(parameters[:, :2]), parameters[:, 2]])
    return 50 + logs @ SLOPES + rng.normal(size=(len(parameters), len(LABELS)))


def statistics(count, seed, *, fiducial=False, bias=0):
    rng = np.random.default_rng([seed, 49])
    parameters = rng.uniform([0.15, 0.6, -0.2], [0.45, 1, 0.2], (count, 3))
    if fiducial:
        parameters[:] = FIDUCIAL
    return MapStatistics(
        data=vectors(FIDUCIAL[None], rng)[0],
        simulated=vectors(parameters, rng) + contamination(bias),
        labels=LABELS,
        p_value=np.nan,
        reference=np.zeros(count, bool),
        files=list(map(str, range(count))),
        edges=np.arange(3.0),
        noise_levels=np.ones((2, 3)),
        method="wiener",
        parameters=parameters,
        parameter_names=NAMES,
        simulated_data=True,
    )


def validation(seed, bias):
    """The finding on 100 mocks of one cosmology, for an emulator of 600 scattered ones."""
    other = statistics(100, 1000 + seed, fiducial=True, bias=bias)
    return validated(statistics(600, seed), other, EVERY, 1, seed, None).finding


def shifts(seed, bias):
    """The table of S8 with each part left out, for data whose finest scale has this bias."""
    stored = statistics(600, seed)
    data = stored.data + contamination(bias)
    return left_out(stored, data, likelihood_of(stored, EVERY, 1), "S8", seed, None)
