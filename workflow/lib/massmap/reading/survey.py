"""A survey once it is read: what every later step starts from."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from massmap.core.maps import MassMap, ShearMap
from massmap.core.record import Record
from massmap.cosmology.distances import REDSHIFTS
from massmap.io.files import PathLike
from massmap.io.products import read_record, read_shears, write_shear
from massmap.support.arrays import Array


@dataclass(frozen=True, repr=False)
class Survey:
    """A survey's binned shear, as `read_survey` gives it.

    Parameters
    ----------
    shear
        The shear of all the galaxies.
    record
        What it was made from, and what the data settled.
    bins
        The shear of each redshift bin, on the same grid.
    psf_leakage
        What the PSF's leakage adds to κ, if that is significant.
    """

    shear: ShearMap
    record: Record
    bins: list[ShearMap] = field(default_factory=list)
    psf_leakage: MassMap | None = None

    def __repr__(self) -> str:
        bins = f", in {len(self.bins)} redshift bins" if self.bins else ""
        return f"<Survey on a {self.shear.geometry}{bins}>"

    @property
    def convention(self) -> str:
        """The signs with which the input was read."""
        return self.record.settled.convention or "east"

    @property
    def nz(self) -> list[Array]:
        """n(z) in cells 0.02 wide from z = 0: the whole's, then each bin's. Empty if unknown."""
        return [np.pad(nz, (0, REDSHIFTS.size - len(nz))) for nz in self.record.settled.nz]

    def part(self, number: int) -> Self:
        """Take one redshift bin as a survey of its own.

        Parameters
        ----------
        number
            The bin, counted from 1; 0 is the whole.

        Returns
        -------
        Survey
            That bin.
        """
        if not number:
            return self
        settled = self.record.settled
        name, groups = list(settled.bins.items())[number - 1]
        record = self.record.with_settled(
            groups=groups, bins={}, nz=settled.nz[number : number + 1]
        )
        return replace(
            self,
            shear=self.bins[number - 1],
            record=record.noting({"bin": name}),
            bins=[],
            psf_leakage=None,
        )

    def write(self, path: PathLike) -> None:
        """Write the file of `massmap bin`.

        Parameters
        ----------
        path
            The FITS file to make or replace.
        """
        write_shear(self.shear, path, self.record, bins=self.bins, psf_leakage=self.psf_leakage)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file of `massmap bin`.

        Parameters
        ----------
        path
            The FITS file.

        Returns
        -------
        Survey
            The survey, with its bins and its record.
        """
        (whole, *bins), psf_leakage = read_shears(path)
        return cls(whole, read_record(path), bins, psf_leakage)
