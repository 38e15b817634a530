"""What the jobs of an analysis start from: the survey, its tiles, and each tile's galaxies."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from massmap.core.binning import bin_groups
from massmap.core.errors import MassmapError
from massmap.core.messages import Message
from massmap.core.record import Record
from massmap.cosmology.model import Cosmology
from massmap.cosmology.theory import load_limber_table
from massmap.io.products import read_record
from massmap.measure.power.bands import Reach
from massmap.reading.galaxies import Chunks
from massmap.reading.survey import Survey
from massmap.survey.outline import Outline
from massmap.survey.spool import Spool
from massmap.survey.tiling import OneTile, Tiling

_SHEAR = "shear.fits"


@dataclass
class Plan:
    """The binned survey (on a coarse sphere, if it is tiled), and each tile's galaxies.

    Parameters
    ----------
    folder
        Where it is written, unless its run is in memory.
    outline
        The tiles, and what they share.
    record
        The survey's record.
    spool
        The galaxies, if the input was a catalogue.
    in_memory
        The survey, unless it is to be read from the folder when it is first wanted.
    """

    folder: Path
    outline: Outline
    record: Record
    spool: Spool | None
    in_memory: Survey | None = None

    @classmethod
    def load(cls, folder: Path) -> Self:
        """Open the plan in a folder."""
        outline, record = Outline.read(folder), read_record(folder / _SHEAR)
        spool = Spool.load(folder, outline.spool) if outline.spool else None
        return cls(folder, outline, replace(record, inputs=[]), spool)

    def write(self) -> None:
        """Write it in its folder. The outline comes last, and marks the plan as whole."""
        replace(self.survey, record=self.record).write(self.shear_path)
        way = self.spool.write(self.folder) if self.spool else ""
        replace(self.outline, spool=way).write(self.folder)

    @property
    def shear_path(self) -> Path:
        """The file of the binned survey."""
        return self.folder / _SHEAR

    @cached_property
    def survey(self) -> Survey:
        """The whole survey. Its record names no input, since each result names the plan instead."""
        survey = self.in_memory or Survey.load(self.shear_path)
        return replace(survey, record=replace(survey.record, inputs=[]))

    def share_theory(self, cosmology: Cosmology) -> None:
        """Take the theory's table from the plan, if it has one, and do not work it out again."""
        if (path := self.folder / "theory.npz").exists():
            load_limber_table(path, cosmology)

    @property
    def bins(self) -> list[str]:
        """The names of its redshift bins."""
        return list(self.record.settled.bins)

    @cached_property
    def tiling(self) -> Tiling | None:
        """How the sky is cut, if it is."""
        return Tiling(*self.outline.tiling) if self.outline.tiling else None

    @property
    def layout(self) -> Tiling | OneTile:
        """What each tile owns and holds, however many there are."""
        return self.tiling or OneTile()

    @property
    def tiles(self) -> list[int]:
        """The tiles that own any galaxy."""
        return self.outline.tiles

    @property
    def reach(self) -> Reach:
        """The multipoles that the survey's map, or its tiles, can measure."""
        if self.outline.reach is None:
            raise MassmapError(Message("Band powers need the pixels' size. Give {--pixel}."))
        return Reach(*self.outline.reach)

    @property
    def has_galaxies(self) -> bool:
        """Whether the input was a catalogue, and not binned shear."""
        return self.outline.has_galaxies

    def galaxies(self, tile: int, convention: str) -> Chunks:
        """Yield a tile's galaxies, margin included."""
        assert self.spool is not None
        return self.spool.galaxies(tile, convention)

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
        record = record.with_settled(
            bins=dict(named[number - 1] for number in present[1:]),
            nz=[settled.nz[number] for number in present] if settled.nz else [],
        )
        return Survey(whole, record, bins), present[1:]
