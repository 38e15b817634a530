"""`regions`: one file or one region whose signs or calibration differ from the rest."""

import math
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from ducc0 import healpix
from scipy.spatial import KDTree
from scipy.special import ndtri

from massmap.checks.evidence import Regions
from massmap.checks.sky import GROWTH, NON_GAUSSIAN_SCATTER
from massmap.core.findings import Finding, Level
from massmap.core.messages import Message, joined
from massmap.measure.patterns import Pattern, pattern_of
from massmap.reading.cells import Cells
from massmap.support.arrays import ratio
from massmap.support.machine import one_blas_thread
from massmap.support.words import counted

NAME = "regions"
_FALSE_POSITIVES = 0.003
"""The chance that a clean survey has a file named for its signs. Likewise a region, and
either for its calibration."""
_SMALLEST_REGION = 3.5
"""The smallest region that is tested, in deg². With 20 galaxies an arcmin², its E mode stands about
6σ clear."""
_FEWEST_CELLS = 600
"""A region holds at least this many cells. Coarse cells need a wider region for as many modes."""
_MOST_REGIONS = 60
"""The most regions that do not overlap. A wider survey has wider regions, which bounds the time."""
_SETTLED = 3
"""A part counts as tested once its E mode stands this many σ above zero."""
_SCATTER_RATIO = 1.4
"""The shapes of two parts may differ in scatter by this factor. Depth and redshift change the
scatter by less, and a distortion or a missing response by more."""
_LEAST_SCATTER = 0.02
"""No galaxies are so round. Such shapes are simulated with no noise, and show only the signal."""
_WEAKEST = 0.4
"""The least share of the usual E power that a sound part has. A shallow part whose sources lie 0.6
as far has this much."""
_OVERLAP_SIGMAS = 4
"""A clean file's shear follows that of the files that share its sky, so chance never reaches it."""
_NAMED = 3


@dataclass(frozen=True)
class _Part:
    """A file or a region."""

    name: str
    cells: Cells
    pattern: Pattern

    @property
    def scatter(self) -> float:
        """The scatter of one galaxy's shape."""
        return math.sqrt(np.average(self.cells.square, weights=self.cells.weight))

    @cached_property
    def power(self) -> tuple[float, float]:
        """Its E power over ΛCDM's at its own redshift, and the error from its noise and modes."""
        redshift = np.average(self.cells.redshift, weights=self.cells.weight) or 1
        expected = self.pattern.expected * redshift**GROWTH
        return self.pattern.as_read / expected, math.sqrt(self.pattern.variance) / expected


def _files(evidence: Regions) -> Iterator[tuple[str, Cells]]:
    cells = evidence.cells
    starts = np.flatnonzero(np.diff(cells.file)) + 1
    for rows in np.split(np.arange(cells.file.size), starts) if starts.size else ():
        yield evidence.files[cells.file[rows[0]]], cells.select(rows)


def _regions(cells: Cells) -> Iterator[tuple[str, Cells]]:
    """Discs that overlap, so that one of them lies mostly within any faulty area of their size."""
    whole, cell = cells.area, (cells.size / 60) ** 2
    area = max(_SMALLEST_REGION, _FEWEST_CELLS * cell, whole / _MOST_REGIONS)
    if whole < 2 * area:
        return
    radius = math.radians(math.sqrt(area / math.pi))
    grid = healpix.Healpix_Base(math.ceil(math.sqrt(math.pi / 3) / radius), "RING")
    vectors = cells.vectors
    tree, centres = KDTree(vectors, balanced_tree=False), np.unique(grid.vec2pix(vectors))
    for centre, (colatitude, ra) in zip(
        grid.pix2vec(centres), np.degrees(grid.pix2ang(centres)), strict=True
    ):
        inside = cells.select(np.array(tree.query_ball_point(centre, radius), int))
        if inside.area > area / 2:
            place = f"RA {ra:.1f}°, Dec {90 - colatitude:.1f}°"
            yield f"the region within {math.degrees(radius):.1f}° of {place}", inside


def _measured(named: Iterable[tuple[str, Cells]], threads: int) -> list[_Part]:
    """The parts that are large enough to have a pattern."""

    def measured(each: tuple[str, Cells]) -> _Part:
        name, cells = each
        return _Part(name, cells, pattern_of(cells))

    with one_blas_thread(), ThreadPoolExecutor(threads) as pool:
        return [part for part in pool.map(measured, named) if part.pattern.variance]


def _wrong_sign(pattern: Pattern, limit: float) -> tuple[float, str] | None:
    """The fault that explains a part's shear better than none does, and its significance."""
    faults = {
        "one of e1 and e2 has the other sign": pattern.mirrored,
        "e1 and e2 are swapped": -pattern.mirrored,
        "the shapes are turned by 45°": -pattern.as_read,
    }
    fault = max(faults, key=faults.__getitem__)
    sigmas = pattern.sigmas(faults[fault])
    return (sigmas, fault) if sigmas > limit and faults[fault] > pattern.as_read else None


def _reversed_files(evidence: Regions) -> Iterator[tuple[float, str]]:
    """Find the files in which both signs are reversed.

    That shows only against other files that share a file's cells.
    """
    cells = evidence.cells
    cell, weighted = np.unique(cells.pixel, return_inverse=True)[1], cells.weight * cells.shape
    total = np.bincount(cell, weighted.real) + 1j * np.bincount(cell, weighted.imag)
    products = (weighted.conj() * (total[cell] - weighted)).real
    summed, squares = (np.bincount(cells.file, each) for each in (products, products**2))
    sigmas = -ratio(summed, np.sqrt(squares))
    for file in np.flatnonzero(sigmas > _OVERLAP_SIGMAS):
        fault = "both e1 and e2 have the other sign than in the files that share its sky"
        yield (
            sigmas[file],
            Message(
                "In {files}, {fault} ({sigmas:.1f}σ).",
                files=evidence.files[int(file)],
                fault=fault,
                sigmas=sigmas[file],
            ),
        )


def _wrong_signs(parts: list[_Part]) -> Iterator[tuple[float, str]]:
    limit = -ndtri(_FALSE_POSITIVES / (3 * max(len(parts), 1)))
    for part in parts:
        if found := _wrong_sign(part.pattern, limit):
            sigmas, fault = found
            yield (
                sigmas,
                Message(
                    "In {name}, {fault} ({sigmas:.1f}σ).",
                    name=part.name,
                    fault=fault,
                    sigmas=sigmas,
                ),
            )


def _miscalibrated(parts: list[_Part], comparable: bool) -> Iterator[tuple[float, str]]:
    """`comparable` says whether the parts' sources are known to lie at like distances."""
    if len(parts) < 2 or min(part.scatter for part in parts) < _LEAST_SCATTER:
        return
    limit = -ndtri(_FALSE_POSITIVES / len(parts))
    scatters = np.array([part.scatter for part in parts])
    powers = np.array([part.power[0] for part in parts])
    for index, part in enumerate(parts):
        factor = part.scatter / np.median(np.delete(scatters, index))
        usual, (power, error) = np.median(np.delete(powers, index)), part.power
        least = _WEAKEST * usual
        error = math.hypot(error, least * NON_GAUSSIAN_SCATTER / math.sqrt(part.cells.area))
        # Noisier shapes scatter more too, but their signal stays as it is.
        signal_follows = (power - usual * factor) * (factor - 1) > 0 or error > abs(usual)
        if max(factor, 1 / factor) > _SCATTER_RATIO and signal_follows:
            sentence = f"The shapes of {part.name} are {factor:.2f} times as large as the others'."
            yield max(factor, 1 / factor), sentence
        elif comparable and usual > 0 and least - power > limit * error:
            share = f"{power / usual:.2f} ± {error / usual:.2f}"
            yield 1, f"The E power of {part.name} is {share} times the others'."


def _in_words(found: list[tuple[float, str]]) -> str:
    sentences = [sentence for _, sentence in sorted(found, reverse=True)]
    if len(sentences) > _NAMED:
        sentences[_NAMED:] = [f"{len(sentences) - _NAMED} more are like them."]
    return " ".join(sentences)


def judge(evidence: Regions) -> Finding:
    """Test each file and then each region against the rest of the survey."""
    cells = evidence.cells
    files = _measured(_files(evidence), evidence.threads)
    regions = _measured(_regions(cells), evidence.threads)
    if not (files or regions):
        message = f"It needs several files, or {2 * _SMALLEST_REGION:g} deg² of fine pixels."
        return Finding(NAME, Level.NOT_RUN, message)
    parts = [*files, *regions]
    settled = [part for part in parts if part.pattern.sigmas(part.pattern.as_read) > _SETTLED]
    sound = [part.pattern for part in files or regions if not _wrong_sign(part.pattern, _SETTLED)]
    pooled = sum(sound, Pattern())
    if pooled.sigmas(pooled.as_read) < _SETTLED:
        message = "No part shows an E mode in this convention, so none can be set against the rest."
        return Finding(NAME, Level.NOT_RUN, message)

    # A faulty file would show in its regions too. One region stands for those that overlap it.
    found = [*_wrong_signs(files), *_reversed_files(evidence)]
    if found := found or sorted(_wrong_signs(regions))[-1:]:
        cure = Message(
            "Mend those shapes, or leave them out. One {--convention} holds for the whole survey."
        )
        return Finding(NAME, Level.FAIL, joined([_in_words(found), cure]))
    # Files that share the sky may be redshift bins.
    apart = bool(cells.redshift.any()) or sum(part.cells.area for part in files) < 1.5 * cells.area
    found = list(_miscalibrated(files, apart))
    if found := found or sorted(_miscalibrated(regions, True))[-1:]:
        cure = Message(
            "Check that one calibration suits them all: {--distortion}, {--response} and {--m}."
        )
        return Finding(NAME, Level.CAUTION, joined([_in_words(found), cure]))
    tested = " and ".join(
        counted(len(each), noun) for each, noun in ((files, "file"), (regions, "region")) if each
    )
    if not settled:
        return Finding(NAME, Level.NOT_RUN, f"None of the {tested} has signal enough to be tested.")
    message = f"Of {tested}, {len(settled):,} have signal enough to test, and none differs."
    return Finding(NAME, Level.PASS, message)
