"""Blinding: a hidden factor on every shape, as DES, KiDS and HSC put on their catalogues.

The factor moves S8 and every mass. It scales the noise with the signal, so every null test comes
out as it would have.
"""

import hashlib
from dataclasses import replace

from massmap.core.findings import Finding, Level
from massmap.core.maps import SelfPairs, ShearMap
from massmap.core.record import Record
from massmap.reading.survey import Survey

LARGEST_CHANGE = 0.1
"""The factor lies within this of one, as those surveys' factors did."""
_SMALLEST_CHANGE = 0.02
"""No phrase gives a factor nearer to one than this, which would hide nothing."""
BLINDED_FINDING = Finding(
    "blinding",
    Level.PASS,
    "The survey is blinded: a hidden factor on every shape has moved its maps, masses and S8.",
    qualifies_verdict=True,
)


def blinding_factor(phrase: str | None) -> float:
    """The factor that follows from a phrase; one if there is none."""
    if phrase is None:
        return 1
    digest = hashlib.sha256(f"{phrase}\nshapes".encode()).digest()
    share = int.from_bytes(digest[1:5]) / 2**32
    change = _SMALLEST_CHANGE + share * (LARGEST_CHANGE - _SMALLEST_CHANGE)
    return 1 + change if digest[0] % 2 else 1 - change


def as_blinded(record: Record) -> Record:
    """Mark a record as that of a blinded survey."""
    return replace(record, blinded=True).noting({"blinded": "by a hidden factor on every shape"})


def _scaled(shear: ShearMap, factor: float) -> ShearMap:
    pairs = shear.self_pairs
    return ShearMap(
        factor * shear.gamma,
        factor**2 * shear.variance,
        shear.geometry,
        counts=shear.counts,
        weights=shear.weights,
        # Both sums are held over the variance, and only the first scales with it.
        self_pairs=pairs and SelfPairs(pairs.noise, pairs.weight / factor**2),
    )


def blinded_survey(survey: Survey, phrase: str) -> Survey:
    """Blind a survey that was binned in the open, and drop the figures that would undo that."""
    factor, record, leakage = blinding_factor(phrase), survey.record, survey.psf_leakage
    choices = {label: fact for label, fact in record.choices.items() if label != "shape noise"}
    return Survey(
        _scaled(survey.shear, factor),
        as_blinded(replace(record, choices=choices)),
        [_scaled(each, factor) for each in survey.bins],
        leakage and replace(leakage, e=factor * leakage.e, b=factor * leakage.b),
    )
