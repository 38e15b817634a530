"""Galaxies: positions, shapes and what else is known of each."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np

from massmap.errors import MassmapError, check_choice, warn
from massmap.support.arrays import Array, Seed
from massmap.support.conventions import CONVENTIONS

_COLUMNS = ("ra", "dec", "e1", "e2", "weight", "redshift", "flexion")


def _column(name: str, values: Any) -> Array:
    if getattr(values, "unit", None) is not None and name in ("ra", "dec"):
        values = np.ma.asarray(values.value) * values.unit.to("deg")
    try:
        array: Any = np.ma.asarray(
            getattr(values, "value", values), complex if name == "flexion" else float
        )
    except (TypeError, ValueError):
        raise MassmapError(f"The column {name} must hold numbers.") from None
    if array.ndim != 1:
        raise MassmapError(f"The column {name} has shape {array.shape}. Give one value a galaxy.")
    return np.ascontiguousarray(array.filled(np.nan))


@dataclass(frozen=True, eq=False, repr=False)
class Catalogue:
    """A shear catalogue. Rows with NaN or masked cells are dropped, with a warning.

    Parameters
    ----------
    ra, dec
        In degrees.
    e1, e2
        Calibrated ellipticities, whose mean is the reduced shear.
    convention
        Their signs: "east", "west", "iau" or "healpix". There is no safe default;
        `massmap inspect` finds it from the data.
    weight, redshift
        Optional, one a galaxy.
    flexion
        Optional: the reduced first flexion, F_east + i·F_north, in arcmin⁻¹.
    """

    ra: Array
    dec: Array
    e1: Array
    e2: Array
    _: KW_ONLY
    convention: str
    weight: Array | None = None
    redshift: Array | None = None
    flexion: Array | None = None

    def __post_init__(self) -> None:
        check_choice("convention", self.convention, CONVENTIONS)
        columns = {name: _column(name, values) for name, values in self.columns.items()}
        if len({values.size for values in columns.values()}) > 1:
            sizes = ", ".join(f"{name} {values.size}" for name, values in columns.items())
            raise MassmapError(f"The columns differ in length ({sizes}). Give one value a galaxy.")
        good = np.logical_and.reduce([np.isfinite(values) for values in columns.values()])
        if not good.any():
            raise MassmapError(
                f"The catalogue is empty: none of its {good.size} rows is complete. Check any cuts."
            )
        if not good.all():
            warn(f"Dropped {np.sum(~good)} of {good.size} rows for NaN or masked values.")
            columns = {name: values[good] for name, values in columns.items()}
        for name, values in columns.items():
            object.__setattr__(self, name, values)
        self._check_ranges()

    def _check_ranges(self) -> None:
        for name, values, low, high in (("RA", self.ra, -180, 360), ("Dec", self.dec, -90, 90)):
            if values.min() < low or values.max() > high:
                raise MassmapError(
                    f"{name} runs from {values.min():g} to {values.max():g}, outside "
                    f"{low}…{high}°. Check that RA and Dec are not swapped, and their unit."
                )
        if self.weight is not None and self.weight.min() < 0:
            raise MassmapError(
                f"{np.sum(self.weight < 0)} weights are negative, down to {self.weight.min():g}. "
                "Remove those galaxies, or check that this is the weight column."
            )
        if self.weight is not None and not self.weight.any():
            raise MassmapError("Every weight is zero. Check that this is the weight column.")

    def __len__(self) -> int:
        return self.ra.size

    def __repr__(self) -> str:
        return f"<Catalogue of {len(self):,} galaxies, convention {self.convention}>"

    @property
    def columns(self) -> dict[str, Array]:
        """The columns that are present, by name."""
        return {name: getattr(self, name) for name in _COLUMNS if getattr(self, name) is not None}

    @property
    def weights(self) -> Array:
        """`weight`, or ones."""
        return np.ones(len(self)) if self.weight is None else self.weight

    @property
    def ellipticity(self) -> Array:
        """Complex ellipticities on local east and north axes."""
        first, second = CONVENTIONS[self.convention]
        return first * self.e1 + 1j * second * self.e2

    def select(self, rows: Array | slice) -> Self:
        """The galaxies that a mask, indices or a slice picks."""
        picked: dict[str, Any] = {name: values[rows] for name, values in self.columns.items()}
        return replace(self, **picked)

    def rotated(self, seed: Seed) -> Self:
        """A noise realisation: every galaxy turned by a random angle."""
        turn = np.exp(2j * np.pi * np.random.default_rng(seed).random(len(self)))
        e = (self.e1 + 1j * self.e2) * turn**2
        flexion = None if self.flexion is None else self.flexion * turn
        return replace(self, e1=e.real, e2=e.imag, flexion=flexion)
