"""What the jobs of an analysis start from: the survey, its tiles, and each tile's galaxies."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from massmap.binning import bin_groups
from massmap.errors import MassmapError
from massmap.io.products import read_record
from massmap.measure.power.bands import Reach
from massmap.reading.galaxies import Chunks
from massmap.reading.survey import Survey
from massmap.record import Record
from massmap.tiling import spool
from massmap.tiling.layout import Tiling
from massmap.tiling.outline import WHOLE, Outline


@dataclass
class Plan:
    """A folder with the binned survey (on a coarse sphere, if tiled) and each tile's galaxies."""

    folder: Path

    def __reduce__(self) -> tuple[type["Plan"], tuple[Path]]:
        """A worker is handed the folder alone, and reads what it needs."""
        return Plan, (self.folder,)

    @property
    def shear_path(self) -> Path:
        """The file of the binned survey."""
        return self.folder / "shear.fits"

    @cached_property
    def outline(self) -> Outline:
        """The tiles, and what they share."""
        return Outline.read(self.folder)

    @cached_property
    def survey(self) -> Survey:
        """The whole survey."""
        survey = Survey.load(self.shear_path)
        return replace(survey, record=replace(survey.record, inputs=[]))

    @cached_property
    def record(self) -> Record:
        """The survey's record, which is read without its maps."""
        return replace(read_record(self.shear_path), inputs=[])

    @property
    def bins(self) -> list[str]:
        """The names of its redshift bins."""
        return list(self.record.settled.bins)

    @cached_property
    def tiling(self) -> Tiling | None:
        """How the sky is cut, if it is."""
        return Tiling(*self.outline.tiling) if self.outline.tiling else None

    @property
    def tiles(self) -> list[int]:
        """The tiles that own any galaxy."""
        return self.outline.tiles

    @property
    def reach(self) -> Reach:
        """The multipoles that the survey's map, or its tiles, can measure."""
        if self.outline.reach is None:
            raise MassmapError("Band powers need the pixels' size. Give --pixel.")
        return Reach(*self.outline.reach)

    @property
    def has_galaxies(self) -> bool:
        """Whether the input was a catalogue, and not binned shear."""
        return self.outline.has_galaxies

    def galaxies(self, tile: int, convention: str) -> Chunks:
        """Yield a tile's galaxies, margin included."""
        return spool.spooled(self.folder / f"{tile}.galaxies", convention)

    def tile(self, tile: int) -> tuple[Survey, list[int]]:
        """A tile as a survey, and the numbers of the redshift bins that have galaxies in it."""
        if self.tiling is None:
            return self.survey, list(range(1, len(self.survey.bins) + 1))
        record, settled, outline = self.record, self.record.settled, self.outline
        binners = bin_groups(self.galaxies(tile, "east"), self.tiling.plane(tile), settled.bins)
        present = [number for number, binner in enumerate(binners) if binner.moments.any()]
        whole, *bins = (
            binners[n].shear(
                str(settled.convention), outline.shape_noise, np.array(outline.moments[n])
            )
            for n in present
        )
        named = list(settled.bins.items())
        record = record.settling(
            bins=dict(named[number - 1] for number in present[1:]),
            nz=[settled.nz[number] for number in present] if settled.nz else [],
        )
        return Survey(whole, record, bins), present[1:]


class Spooler:
    """Sets galaxies aside for each tile as they pass.

    Attributes
    ----------
    owned
        The number of galaxies that each tile owns.
    """

    def __init__(self, folder: Path, tiling: Tiling | None) -> None:
        self._folder, self._tiling = folder, tiling
        self.owned = Counter[int]()

    def __call__(self, chunks: Chunks) -> Chunks:
        for chunk, group in chunks:
            rows = spool.as_rows(chunk, group)
            if self._tiling is None:
                spool.append(self._folder / f"{WHOLE}.galaxies", rows)
            else:
                for tile, owns, index in self._tiling.members(chunk.ra, chunk.dec):
                    spool.append(self._folder / f"{tile}.galaxies", rows[index])
                    if owns:
                        self.owned[tile] += len(index)
            yield chunk, group
