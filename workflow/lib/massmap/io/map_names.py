"""The names of an analysis's maps and files. A scheduler reads this, without the numerical code."""

from pathlib import Path
from typing import Literal, NamedTuple, Self

PATTERN = r"(map|guided)(_z[1-9][0-9]*)?"
"""The names of the maps that an analysis writes."""
BAND_POWERS = "band_powers.fits"
"""The SACC file of an analysis's own band powers, which are those of all its galaxies together."""


def bin_title(number: int, name: str) -> str:
    """A redshift bin's number, with its range or with the column whose value it is."""
    column, is_value, value = name.rpartition(" = ")
    return f"Bin {number} " + (
        f"(value {value} of the column {column})" if is_value else f"({name})"
    )


class MapName(NamedTuple):
    """One of an analysis's maps.

    Parameters
    ----------
    bin
        Its redshift bin, from 1; 0 is the whole survey.
    kind
        "map" rests on the shear alone, and "guided" on the tracers too. "alone" is a bin's map from
        its own galaxies, which stands beside the joint one.
    """

    bin: int = 0
    kind: Literal["map", "guided", "alone"] = "map"

    def __str__(self) -> str:
        return f"{self.kind}_z{self.bin}" if self.bin else self.kind

    @classmethod
    def parse(cls, text: str) -> Self:
        """From its text, such as "guided_z2"."""
        kind, _, number = text.partition("_z")
        return cls(int(number or 0), kind)  # type: ignore[arg-type]

    @property
    def is_guided(self) -> bool:
        """Whether it rests on the tracers too."""
        return self.kind == "guided"

    @property
    def ending(self) -> str:
        """The ending of its layers' names, as in kappa_e_guided_z2."""
        return "_guided" * self.is_guided + f"_z{self.bin}" * bool(self.bin)

    def title(self, bins: list[str]) -> str:
        """In words, given the names of the redshift bins."""
        sample = bin_title(self.bin, bins[self.bin - 1]) if self.bin else "All the galaxies"
        return sample + ", guided (assumes that mass follows light)" * self.is_guided

    def of_tile(self, folder: Path, tile: int) -> Path:
        """The file of a tile's own map, in an analysis's folder."""
        ending = f"_z{self.bin}" if self.bin else ""
        return folder / "tiles" / f"{'guided' if self.is_guided else 'tile'}_{tile}{ending}.fits"


def map_names(bins: int, guided: bool) -> list[MapName]:
    """List the names of every map that an analysis writes."""
    plain = [MapName(number) for number in range(1 + bins)]
    return plain + [MapName(name.bin, "guided") for name in plain if guided]
