"""A survey once it is read: what every later step starts from."""

from dataclasses import dataclass, field, replace
from typing import Self

from massmap.io.files import PathLike
from massmap.io.products import Record, read_record, read_shears, write_shear
from massmap.maps import ShearMap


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

    def part(self, number: int) -> Self:
        """Redshift bin `number`, counted from 1, as a survey of its own; 0 is the whole."""
        if not number:
            return self
        settled = {**self.record.settled, "bin": number}
        record = replace(self.record, settled=settled).noting({"bin": number})
        return type(self)(self.bins[number - 1], record)

    def write(self, path: PathLike) -> None:
        write_shear(self.shear, path, self.record, bins=self.bins)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        whole, *bins = read_shears(path)
        return cls(whole, read_record(path), bins)
