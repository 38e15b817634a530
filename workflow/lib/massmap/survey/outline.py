"""A plan's tiles and close-ups. A scheduler reads these, without the numerical code."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Self

from massmap.io.files import atomic

WHOLE = -1
"""The one tile of a survey that needs no others."""


@dataclass(frozen=True)
class Outline:
    """The tiles of a survey, and what they share.

    Parameters
    ----------
    tiles
        The tiles that own any galaxy.
    tiling
        A tile's side in degrees and its pixel in arcmin; None for a survey in one piece.
    search_pixel
        For a catalogue in one piece, the pixel of the search for clusters, in arcmin.
    shape_noise
        The user's value, if any.
    moments
        `Binner.moments` of the whole survey and of each bin, from which the noise is fitted.
    area, largest_field
        The area of the survey, and that of the largest of its separate fields, in deg². Both are
        zero if the pixels' size is not known.
    reach
        The fields of the `Reach` of its map, or of its tiles.
    bins, has_psf_leakage
        The number of redshift bins, and whether there is a map of the PSF's leakage.
    spool
        The path from the plan's folder to that of the galaxies.
    """

    tiles: list[int] = field(default_factory=lambda: [WHOLE])
    tiling: tuple[float, float] | None = None
    search_pixel: float | None = None
    shape_noise: float | None = None
    moments: list[list[list[float]]] = field(default_factory=list)
    area: float = 0
    largest_field: float = 0
    reach: tuple[float, float, int] | None = None
    bins: int = 0
    has_psf_leakage: bool = False
    spool: str = ""

    @property
    def has_galaxies(self) -> bool:
        """Whether the input was a catalogue, and not binned shear."""
        return bool(self.tiling or self.search_pixel)

    def write(self, folder: Path) -> None:
        """Write it in a plan's folder."""
        with atomic(folder / "plan.json") as partial:
            partial.write_text(json.dumps(asdict(self)))

    @classmethod
    def read(cls, folder: Path) -> Self:
        """Read it from a plan's folder."""
        return cls(**json.loads((folder / "plan.json").read_text()))


@dataclass(frozen=True)
class Window:
    """One close-up.

    Parameters
    ----------
    rows
        Its clusters' rows in the table, counted from 1. The strongest comes first.
    places
        Their RA and Dec, in degrees.
    radius
        How far it reaches from each, in arcmin.
    tile
        The tile that holds its galaxies.
    """

    rows: list[int]
    places: list[tuple[float, float]]
    radius: float
    tile: int


def write_windows(windows: list[Window], path: Path) -> None:
    """Write their list as JSON."""
    with atomic(path) as partial:
        partial.write_text(json.dumps([asdict(window) for window in windows]))


def close_up_path(folder: Path, number: int) -> Path:
    """The file of a close-up, counted from 1."""
    return folder / f"cluster_{number}.fits"
