"""`redshifts`: a pile of redshifts at one value beyond the rest, where failed ones were put."""

from typing import Any

import numpy as np

from massmap.checks.evidence import Rows
from massmap.core.findings import Finding, Level, Series
from massmap.core.messages import Message, joined
from massmap.reading.selection import has_redshift
from massmap.support.arrays import Array
from massmap.support.colours import DATA_COLOUR

NAME = "redshifts"
_FEWEST, _LEAST_SHARE = 10, 0.005
"""A smaller pile moves a mass by under a per cent."""
_TAIL = 0.02
"""A value is beyond the rest if no more than this share of them lies past it."""
_FINE_GRID = 12
"""With fewer distinct values, every one is a pile, and only a wide gap marks a false one."""
_PILE_CONTRAST = 5
"""A pile is this many times as full as the values beside it."""
_IMPLAUSIBLE = 6
"""No survey measures the shapes of many galaxies beyond this redshift."""
_MANY_UNKNOWN = 0.05
_HISTOGRAM_BINS = 40


def _is_pile(values: Array, counts: Array, index: int) -> bool:
    value, rest, rest_counts = values[index], np.delete(values, index), np.delete(counts, index)
    if not rest.size:  # one redshift for all
        return False
    if value > _IMPLAUSIBLE:
        return True
    farther = np.average(rest > value, weights=rest_counts)
    if _TAIL < farther < 1 - _TAIL:
        return False
    if rest.size >= _FINE_GRID:
        nearest = np.argsort(np.abs(rest - value))[:4]
        return bool(counts[index] > _PILE_CONTRAST * rest_counts[nearest].max())
    gap = np.abs(rest - value).min()
    return bool(rest.size > 1 and gap > max(2 * np.ptp(rest), 1))


def judge(rows: Rows) -> Finding:
    """Look for piles in the column of redshifts, and count the rows that have none."""
    census, column = rows.census, rows.redshift_column
    if census.without_redshift is None:
        return Finding(NAME, Level.NOT_RUN, "No column of redshifts was read.")
    redshift = census.sample["redshift"]
    redshift = redshift[has_redshift(redshift)]
    values, counts = np.unique(redshift, return_counts=True)
    full = np.flatnonzero(counts >= max(_FEWEST, _LEAST_SHARE * redshift.size))
    piles = [index for index in full if _is_pile(values, counts, int(index))]

    messages: list[str] = []
    for index in piles:
        share, value = counts[index] / redshift.size, values[index]
        side = ">" if value < np.median(np.delete(values, index)) else "<"
        bound = value + (0.001 if side == ">" else -0.001)
        messages.append(
            Message(
                "{share:.1%} of the redshifts are exactly {value:.4g}, beyond the rest. If they "
                'failed, they bias the masses: cut them with {--where} "{column} {side} '
                '{bound:.5g}".',
                share=share,
                value=value,
                column=column,
                side=side,
                bound=bound,
            )
        )
    unknown = census.without_redshift
    many_unknown = unknown >= _MANY_UNKNOWN * census.count
    if unknown:
        messages.append(
            Message(
                "{unknown:,} rows ({other_unknown:.1%}) have no redshift. They are mapped, but "
                "left out of the fits of masses unless you give {--nz} or {--source-redshift}.",
                unknown=unknown,
                other_unknown=unknown / census.count,
            )
        )
    series = {}
    if redshift.size:
        heights, edges = np.histogram(redshift, _HISTOGRAM_BINS, (0, redshift.max() + 0.1))
        series = {"edges": edges.round(4).tolist(), "share": (heights / redshift.size).tolist()}
    if piles or many_unknown:
        return Finding(NAME, Level.CAUTION, joined(messages), series)
    median = np.median(redshift) if redshift.size else np.nan
    messages.insert(0, f"The median redshift is {median:.2f}, with no pile beyond the rest.")
    return Finding(NAME, Level.PASS, joined(messages), series)


def plot(axes: Any, series: Series) -> None:
    """The histogram of the redshifts."""
    axes.stairs(series["share"], series["edges"], fill=True, color=DATA_COLOUR)
    axes.set(xlabel="Redshift $z$", ylabel="Share of the rows")
