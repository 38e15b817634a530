"""The check `skies`: whether our own skies have been validated for the way that they are used."""

import math

from massmap.core.findings import Finding, Level
from massmap.core.messages import Message, joined
from massmap.inference.subsets import entries_by
from massmap.measure.map_statistics import MapStatistics
from massmap.support.words import skies_in_words

NAME = "skies"
_FINEST_SCALE = 2
"""The skies were set against N-body maps that were smoothed on this scale and above, in arcmin."""
_DEEPEST, _SHAPE_NOISE = 30, 0.26
"""The galaxies in an arcmin² of those maps, and their shape noise. Less noise would show more."""
_DEPTH_MARGIN = 1.1
"""A survey's measured depth scatters by less than this factor about the one that was tested."""
_FREE_OF_BARYONS = 16
"""Scales above this many arcmin have ℓ below about 300, where feedback takes a few per cent of the
power at most."""


def _finest_scale(stored: MapStatistics) -> float:
    """The σ in arcmin of the Gaussian that is like the finest scale. That is half of its width."""
    return stored.pixel * 2 ** min(entries_by("scale", stored.labels), default=stored.first_scale)


def _beyond_validation(stored: MapStatistics) -> list[str]:
    reasons: list[str] = []
    finest = _finest_scale(stored)
    if 0 < finest < _FINEST_SCALE:
        last = math.ceil(math.log2(_FINEST_SCALE / stored.pixel)) - 1
        reasons.append(
            Message(
                "The finest scale here is like a smoothing of {finest:.2g}′. Leave it out with "
                "{--drop} '*scale [0-{last}] *', or test it on N-body maps with {--validate}.",
                finest=finest,
                last=last,
            )
        )
    depth = (_SHAPE_NOISE / stored.noise) ** 2 if stored.noise else 0
    if depth > _DEPTH_MARGIN * _DEEPEST:
        reasons.append(
            Message(
                "This survey is as deep as {depth:.0f} galaxies an arcmin². Test the result on "
                "N-body maps with {--validate}.",
                depth=depth,
            )
        )
    lacks_baryons = "log_Mc" not in stored.parameter_names and not stored.simulated_data
    if lacks_baryons and finest < _FREE_OF_BARYONS:
        reasons.append(
            Message(
                "This suite has no baryons, which lower the power on scales under {free}′. "
                "Simulate it with {--vary} log_Mc=13:15.",
                free=_FREE_OF_BARYONS,
            )
        )
    return reasons


def judge(stored: MapStatistics) -> Finding:
    """Say what the suite's skies have been validated for, and give a caution beyond that."""
    kind = f"The mocks are {skies_in_words(stored.skies)}"
    if stored.skies != "haloes":
        message = f"{kind}, which serve for forecasts and tests alone."
        if stored.simulated_data:
            return Finding(NAME, Level.NOT_RUN, message, qualifies_verdict=True)
        cure = Message("They lack a real sky's haloes. Simulate with {--skies haloes}.")
        return Finding(NAME, Level.CAUTION, joined([message, cure]))
    validated = (
        f"{kind}. Their distribution, peaks and minima, and the scatter of their power, agree with "
        f"N-body maps on scales from {_FINEST_SCALE}′, for up to {_DEEPEST} galaxies an arcmin² at "
        "z = 1."
    )
    if reasons := _beyond_validation(stored):
        return Finding(NAME, Level.CAUTION, joined([validated, *reasons]))
    return Finding(NAME, Level.PASS, validated, qualifies_verdict=True)
