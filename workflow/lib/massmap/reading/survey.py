"""A survey once it is read: what every later step starts from."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from massmap.cosmology.distances import REDSHIFTS
from massmap.io.files import PathLike
from massmap.io.products import Record, read_record, read_shears, write_shear
from massmap.maps import ShearMap
from massmap.support.arrays import Array


@dataclass(frozen=True)
class Survey:
    """The binned shear of all the galaxies, and of each redshift bin on the same grid."""

    shear: ShearMap
    record: Record
    bins: list[ShearMap] = field(default_factory=list)

    @property
    def convention(self) -> str:
        """The signs with which the input was read."""
        return self.record.settled.get("convention", "east")

    @property
    def nz(self) -> list[Array]:
        """n(z) on `REDSHIFTS`, of the whole and then of each bin; empty if it is not known."""
        return [np.pad(n, (0, REDSHIFTS.size - len(n))) for n in self.record.settled.get("nz", [])]

    def part(self, number: int) -> Self:
        """Redshift bin `number`, counted from 1, as a survey of its own; 0 is the whole."""
        if not number:
            return self
        name, groups = list(self.record.settled["bins"].items())[number - 1]
        settled = {
            "groups": groups,
            "bins": {},
            "nz": self.record.settled.get("nz", [])[number : number + 1],
        }
        record = self.record.settling(settled).noting({"bin": name})
        return type(self)(self.bins[number - 1], record)

    def write(self, path: PathLike) -> None:
        write_shear(self.shear, path, self.record, bins=self.bins)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        whole, *bins = read_shears(path)
        return cls(whole, read_record(path), bins)
