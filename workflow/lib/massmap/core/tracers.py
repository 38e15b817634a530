"""Foreground galaxies, which trace the mass that lenses the sources."""

from dataclasses import dataclass

import numpy as np

from massmap.core.catalogue import check_ranges
from massmap.core.errors import MassmapError
from massmap.support.arrays import Array
from massmap.support.units import in_unit

ASSUMPTION = "assumes that mass follows light"
"""What every header, plot and page says of a guided map."""
_UNITS = {"ra": "deg", "dec": "deg", "redshift": "", "weight": "", "sample": ""}


@dataclass(frozen=True, eq=False, repr=False)
class Tracers:
    """The positions and redshifts of galaxies, for `guided`.

    Parameters
    ----------
    ra, dec
        In degrees, or as quantities.
    redshift
        Spectroscopic or photometric. Only random points go without.
    weight
        What each counts for, such as the inverse of a sampling rate. By default 1.
    randoms
        Unclustered points with the same footprint and depth. By default the tracers show those.
    sample
        For samples with different footprints, each row's number, which its random points share.
    """

    ra: Array
    dec: Array
    redshift: Array | None = None
    weight: Array | None = None
    randoms: "Tracers | None" = None
    sample: Array | None = None

    def __post_init__(self) -> None:
        for name, unit in _UNITS.items():
            if (values := getattr(self, name)) is None:
                continue
            # Single precision places a galaxy to 0.1″, and halves the memory.
            column = np.array(in_unit(name, values, unit) if unit else values, np.float32)
            if column.ndim != 1 or len(column) != len(self.ra) or not np.isfinite(column).all():
                raise MassmapError(f"The tracers' {name} needs one finite number for each galaxy.")
            column.flags.writeable = False
            object.__setattr__(self, name, column)
        if len(self):
            check_ranges(self.ra, self.dec, self.weight)

    def __len__(self) -> int:
        return len(self.ra)

    def __repr__(self) -> str:
        randoms = f", with {len(self.randoms):,} random points" if self.randoms else ""
        return f"<{len(self):,} tracers{randoms}>"

    def select(self, rows: Array | slice) -> "Tracers":
        """Keep some of the galaxies, and all the random points.

        Parameters
        ----------
        rows
            A mask, indices or a slice.

        Returns
        -------
        Tracers
            The galaxies that were chosen.
        """
        columns = self.redshift, self.weight, self.sample
        redshift, weight, sample = (None if each is None else each[rows] for each in columns)
        return Tracers(self.ra[rows], self.dec[rows], redshift, weight, self.randoms, sample)
