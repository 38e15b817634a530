"""`members`: sources that crowd toward a cluster. Its own galaxies dilute its mass."""

import math
from dataclasses import astuple

import numpy as np

from massmap.checks.evidence import Fits
from massmap.core.findings import Finding, Level
from massmap.core.messages import Message

NAME = "members"
_UNTESTED = (
    "The masses are not tested for cluster members among the sources, which would lower them. That "
    "needs unbinned galaxies that reach well beyond 1.2 Mpc from a cluster."
)
_SIGMAS = 3.5
"""For one cluster, or for the mean of many. Each tenfold more clusters adds half a σ."""
_LEAST_DILUTION = 0.05
_MASS_POWER = 1.5
"""The fitted mass goes as this power of the shear."""


def _dilution(excess: float) -> float:
    """The share by which a mass is too low."""
    return 1 - max(1 + excess, 0.1) ** -_MASS_POWER


def judge(fits: Fits) -> Finding:
    """Judge the clusters together, and the most crowded of them alone."""
    if not any("m200" in cluster.columns for cluster in fits.clusters):
        return Finding(NAME, Level.NOT_RUN, "It needs a fitted mass.")
    measured = {cluster.label: cluster.crowding for cluster in fits.clusters if cluster.crowding}
    if not measured:
        return Finding(NAME, Level.NOT_RUN, _UNTESTED, qualifies_verdict=True)
    excess, counting, depth = np.transpose([astuple(each) for each in measured.values()])
    # One cluster's surroundings measure the unevenness roughly, so none is taken below the mean.
    usual_depth = max(depth.mean(), 0)
    error = np.sqrt(counting**2 + np.maximum(depth, usual_depth))
    worst = int(np.argmax(excess / error))
    trials = [(list(measured)[worst], excess[worst], error[worst], math.log10(excess.size) / 2)]
    if excess.size > 1:
        mean, weight = np.average(excess, weights=counting**-2, returned=True)
        # Clusters are found where the data are deep, so that part does not average down.
        sigma = math.sqrt(1 / weight + usual_depth)
        trials.insert(0, (f"the {excess.size} clusters, on average", mean, sigma, 0))

    for subject, value, sigma, penalty in trials:
        if value > (_SIGMAS + penalty) * sigma and _dilution(value) > _LEAST_DILUTION:
            return Finding(
                NAME,
                Level.CAUTION,
                Message(
                    "The sources crowd toward {subject}: {value:.0%} ± {sigma:.0%} more in the "
                    "fit than the field has. If they are its own galaxies, and the data are not "
                    "just deeper there, the mass is about {other_value:.0%} too low. Cut them by "
                    "colour or redshift, with {--where} or {--z-range}.",
                    subject=subject,
                    value=value,
                    sigma=sigma,
                    other_value=_dilution(value),
                ),
            )
    subject, value, sigma, _ = trials[0]
    message = (
        f"Around {subject}, the sources' density is {1 + value:.0%} ± {sigma:.0%} of the field's."
    )
    return Finding(NAME, Level.PASS, message)
