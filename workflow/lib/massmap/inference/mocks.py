"""A suite's vectors, sorted by cosmology."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from massmap.core.errors import MassmapError, warn
from massmap.inference.parameters import Space, is_primary, monomials
from massmap.io.suite_parameters import is_book_keeping
from massmap.support.arrays import Array

_LEAST_FILLED = 0.2
"""An entry that is zero in more than the rest of the mocks is too far from Gaussian to use."""
_DERIVED = 0.03
"""A column follows from others if they leave less than this share of its scatter."""
FEWEST_MOCKS = 60
"""With fewer, the held-out mocks give an error bar that is itself uncertain by over a tenth."""
_POINTS_PER_TERM = {True: 1.5, False: 4}
"""The points that each term of a quadratic needs. A grid's precise means need fewer than scattered
points of one mock each."""


@dataclass(frozen=True, eq=False)
class Mocks:
    """Rows of `vectors`, each at one of the `points`, which are rows of coordinates in `space`."""

    space: Space
    points: Array
    point_of: Array
    vectors: Array

    @cached_property
    def counts(self) -> Array:
        """The realisations at each point."""
        return np.bincount(self.point_of, minlength=len(self.points))

    @property
    def is_grid(self) -> bool:
        """Whether the points have several realisations each."""
        return len(self.points) < len(self.vectors)

    @cached_property
    def realisation(self) -> Array:
        """Each row's number among those of its point. One number may stand for one seed."""
        order, starts = np.argsort(self.point_of, kind="stable"), np.cumsum(self.counts)
        numbers = np.empty(len(order), int)
        numbers[order] = np.arange(len(order)) - np.repeat(starts - self.counts, self.counts)
        return numbers

    @cached_property
    def means(self) -> Array:
        """The mean vector at each point."""
        in_order = self.vectors[np.argsort(self.point_of, kind="stable")]
        starts = np.cumsum(self.counts) - self.counts
        return np.add.reduceat(in_order, starts) / self.counts[:, None]

    def at(self, chosen: Array) -> Self:
        """The mocks of the points that are marked."""
        rows = chosen[self.point_of]
        numbers = (np.cumsum(chosen) - 1)[self.point_of[rows]]
        return type(self)(self.space, self.points[chosen], numbers, self.vectors[rows])


def _as_rows(name: str, given: Any) -> Array:
    try:
        rows = np.array(given, float)
    except (TypeError, ValueError):
        raise MassmapError(f"The {name} must be numbers, with a row for each mock.") from None
    rows = rows[:, None] if rows.ndim == 1 else rows
    if rows.ndim != 2 or not rows.size:
        raise MassmapError(f"The {name} have shape {rows.shape}. Give a row for each mock.")
    if not np.isfinite(rows).all():
        row = int(np.argmin(np.isfinite(rows).all(axis=1)))
        raise MassmapError(f"Row {row} of the {name} is not finite. Mend or remove that mock.")
    return rows


def _check_enough(mocks: Mocks) -> None:
    needed = int(np.ceil(_POINTS_PER_TERM[mocks.is_grid] * mocks.space.terms(2).shape[1]))
    names = ", ".join(mocks.space.names)
    if mocks.is_grid and len(mocks.points) < needed + 3:
        raise MassmapError(
            f"An emulator in {names} needs {needed + 3} cosmologies, and there are "
            f"{len(mocks.points)}. Simulate more, or vary fewer parameters."
        )
    needed = FEWEST_MOCKS if mocks.is_grid else max(needed, FEWEST_MOCKS)
    if len(mocks.vectors) < needed:
        raise MassmapError(
            f"An emulator in {names} needs {needed} mocks, and there are {len(mocks.vectors)}. "
            "Simulate more, or vary fewer parameters."
        )


def _follows_from(values: Array, names: list[str], column: int, others: list[int]) -> bool:
    """Whether a polynomial in some columns gives another one, to within its rounding."""
    points = np.unique(values[:, [*others, column]], axis=0)
    known, target = points[:, :-1], points[:, -1]
    space = Space([names[index] for index in others], known.min(axis=0), known.max(axis=0))
    degrees = (degree for degree in (2, 1) if 2 * space.terms(degree).shape[1] <= len(points))
    if (degree := next(degrees, None)) is None:  # too few cosmologies to tell, or to emulate
        return False
    design = monomials(space.coordinates(known), space.terms(degree))
    rest = target - design @ np.linalg.lstsq(design, target)[0]
    return bool(rest.std() < _DERIVED * target.std())


def _independent(values: Array, names: list[str], varied: list[int]) -> list[int]:
    """The columns that follow from no others. Ωm and σ8 are kept first, and then the earlier."""
    kept: list[int] = []
    for column in sorted(varied, key=lambda index: not is_primary(names[index])):
        if kept and _follows_from(values, names, column, kept):
            message = (
                f"The parameter {names[column]} follows from the others, so it is not fitted. The "
                "priors are flat in those."
            )
            warn(message, about="parameters")
        else:
            kept.append(column)
    return sorted(kept)


def sorted_mocks(simulated: Any, parameters: Any, names: Sequence[str]) -> tuple[Mocks, Array]:
    """Check a user's arrays. Returns the mocks, and True for the entries that are used."""
    vectors, values = _as_rows("simulated vectors", simulated), _as_rows("parameters", parameters)
    names = [names] if isinstance(names, str) else list(map(str, names))
    if values.shape != (len(vectors), len(names)) or len(set(names)) < len(names):
        raise MassmapError(
            f"There are {len(vectors)} vectors and {len(set(names))} different names, but the "
            f"parameters have shape {values.shape}. Give a row a mock, and a name a column."
        )
    varied = [i for i, n in enumerate(names) if np.ptp(values[:, i]) and not is_book_keeping(n)]
    if not varied:
        raise MassmapError("No parameter varies among the mocks. Simulate several cosmologies.")
    varied = _independent(values, names, varied)
    values = values[:, varied]
    space = Space([names[i] for i in varied], values.min(axis=0), values.max(axis=0))
    coordinates = space.coordinates(values)
    used = (np.mean(vectors != 0, axis=0) >= _LEAST_FILLED) & (np.ptp(vectors, axis=0) > 0)
    if not used.any():
        raise MassmapError("No entry varies among the mocks. Choose other statistics or bins.")
    points, point_of, counts = np.unique(
        coordinates, axis=0, return_inverse=True, return_counts=True
    )
    if np.median(counts) < 2:  # a few points with repeats, such as a fiducial one, make no grid
        points, point_of = coordinates, np.arange(len(values))
    mocks = Mocks(space, points, point_of.ravel(), vectors[:, used])
    _check_enough(mocks)
    return mocks, used
