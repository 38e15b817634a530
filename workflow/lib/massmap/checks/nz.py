"""`nz`: an n(z) that is not that of the rows kept, is the same for two bins, or is out of order."""

from collections.abc import Sequence
from itertools import combinations, pairwise

import numpy as np

from massmap.checks.evidence import Shapes, Signal
from massmap.core.findings import Finding, Level
from massmap.core.messages import Message, joined
from massmap.core.redshifts import mean_redshift
from massmap.reading.distributions import GivenNz

NAME = "nz"
_PHOTO_Z_BIAS = 0.06
"""In units of 1 + z: how far the mean of photometric estimates may fairly lie from the truth."""
_LEAST_DIFFERENCE = 0.02
"""Two distributions are the same if no more than this share of their sources differs."""
_LARGEST_FALL = 0.02
"""The fall in mean redshift, from one bin to the next, that counts as out of order."""


def _unlike_its_rows(given: Sequence[GivenNz]) -> str | None:
    def gap(each: GivenNz) -> float:
        own = each.mean_of_rows
        return 0 if own is None else abs(mean_redshift(each.nz) - own) / (1 + own)

    worst = max(given, key=gap)
    if gap(worst) <= _PHOTO_Z_BIAS:
        return None
    return Message(
        "The n(z) of {sample} has a mean redshift of {nz:.2f}, but the rows kept have "
        "{mean_of_rows:.2f}, so the masses may be biased. Give {--nz} for the rows that pass your "
        "cuts, or leave it out to use their own redshifts.",
        sample=worst.sample,
        nz=mean_redshift(worst.nz),
        mean_of_rows=worst.mean_of_rows,
    )


def _repeated(given: Sequence[GivenNz]) -> str | None:
    for first, second in combinations(given, 2):
        if np.abs(first.nz - second.nz).sum() / 2 < _LEAST_DIFFERENCE:
            return Message(
                "The n(z) of {sample} is the same as that of {other_sample}. If these bins are at "
                "different redshifts, give {--nz} one distribution for each.",
                sample=first.sample,
                other_sample=second.sample,
            )
    return None


def _out_of_order(given: Sequence[GivenNz]) -> str | None:
    for first, second in pairwise(given):
        near, far = mean_redshift(first.nz), mean_redshift(second.nz)
        own = first.mean_of_rows, second.mean_of_rows
        rows_fall_too = own[0] is not None and own[1] is not None and own[1] < own[0]
        if far < near - _LARGEST_FALL and not rows_fall_too:
            return Message(
                "The mean of n(z) falls from {near:.2f} in {sample} to {far:.2f} in "
                "{other_sample}. Give {--nz} in the order of the bins.",
                near=near,
                sample=first.sample,
                far=far,
                other_sample=second.sample,
            )
    return None


def judge(shapes: Shapes) -> Finding:
    """Judge the distributions that the user gave, one for each bin or one for all."""
    given = shapes.given_nz
    if not given:
        return Finding(NAME, Level.NOT_RUN, "No n(z) was given.")
    cautions = [each.caution for each in given if each.caution][:1]
    cautions += filter(None, (_unlike_its_rows(given), _repeated(given), _out_of_order(given)))
    if cautions:
        return Finding(NAME, Level.CAUTION, joined(cautions))
    means = ", ".join(f"{mean_redshift(each.nz):.2f}" for each in given)
    if all(each.mean_of_rows is None for each in given):
        against = "The rows have no redshifts to set that against."
    else:
        against = "The rows' own redshifts agree."
    return Finding(NAME, Level.PASS, f"The mean of n(z) is {means}. {against}")


def judge_growth(signal: Signal) -> Finding | None:
    """Judge whether the bins' signals grow with redshift as their n(z) predict.

    A nearby cluster lenses all bins alike, so a flat signal counts only in a fair sample.
    """
    growth = signal.growth
    if growth is None:
        return None
    if not (growth.falls or (growth.is_too_flat and not signal.not_representative)):
        return Finding(NAME, Level.PASS, "The signal grows with redshift as n(z) allows.")
    return Finding(
        NAME,
        Level.CAUTION,
        "The signal does not grow with redshift as the bins' n(z) say it should. Check that the "
        "bins and their n(z) are not mixed up.",
    )
