"""What a job asks of the scheduler, from the size of its map."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from massmap.methods import described
from massmap.support.conventions import FEWEST_REALISATIONS
from massmap.survey.jobs import BATCH
from massmap.survey.request import Request
from pipeline.config.settings import Settings, is_path
from pipeline.figures.paper import FIGURES
from pipeline.jobs import name_of
from pipeline.jobs.experiments import Experiments
from pipeline.jobs.surveys import Surveys

_PIXELS = {"ramses": 350**2, "columbia": 256**2, "mice": 256**2, "ktng": 360**2}
_PIXELS |= {"paper_sky": 12 * 1024**2, "cosmos": 256**2}
_SMALLEST_SURVEY = 512**2
_LARGEST_TRUTH = 4096**2
"""A larger file is taken for a stack."""
_USUAL_STEPS = 100
"""About what a method's cost is stated for. More of them take longer in proportion."""
_WORTH_THREADS = 1_000_000
_TILE_PIXELS = 12 * 512**2
"""Of the largest coarse sphere, which is also about the most that one plane takes untiled."""
FIRST = 10**6
"""The priority of the short jobs that long ones wait for."""


@dataclass(frozen=True)
class Needs:
    """`maps` is how many MCALens solves the job's work is worth; `held` is its bytes a pixel."""

    pixels: int = 0
    maps: float = 1
    held: int = 400

    def threads(self, most: int) -> int:
        return most if self.pixels >= _WORTH_THREADS else 1

    def mem_mb(self, attempt: int) -> int:
        return math.ceil(1000 + self.pixels * self.held / 1e6) * 2 ** (attempt - 1)

    def minutes(self, attempt: int) -> int:
        # About five times the measured cost. Transforms on the sphere grow as pixels^1.5.
        seconds = self.maps * 2 * (self.pixels / 256**2) ** 1.5
        return math.ceil(5 + seconds / 60) * 2 ** (attempt - 1)


def _size(path: str) -> int:
    return sum(p.stat().st_size for p in (Path(path), *Path(path).rglob("*")) if p.is_file())


def _realisations(request: Request) -> int:
    """The noise realisations in one job, at most."""
    asked = request.batches[-1]
    return FEWEST_REALISATIONS if asked is None else asked


def _likely_bins(request: Request) -> int:
    """Where only the data can tell the number of bins, that of a typical survey."""
    if request.z_bins:
        return len(request.z_bins)
    return 5 if request.survey or request.bin_column else 0


def pixels_of(settings: Settings, name: str) -> int:
    """An upper estimate of the pixels in an experiment or survey, made before any is read."""
    entry = settings.entry(name)
    if name in settings["surveys"]:
        # A galaxy takes 16 bytes or more, and a default pixel holds 12 of them.
        guess = sum(map(_size, settings.request(name).input)) // (4 if "gamma2" in entry else 100)
        return 12 * entry["nside"] ** 2 if "nside" in entry else max(guess, _SMALLEST_SURVEY)
    truth = entry.get("truth", name)
    if "galaxies" in entry:
        return entry.get("side", 48) ** 2
    if is_path(truth):
        files = (path for path in (Path(truth), *Path(truth).rglob("*")) if path.is_file())
        return min(max((path.stat().st_size for path in files), default=0) // 4, _LARGEST_TRUTH)
    return _PIXELS.get(truth, 12 * entry.get("nside", 256) ** 2)


def of_method(settings: Settings, name: str, method: str, count: int) -> Needs:
    """For `count` maps by one method."""
    options = settings.method(name, method)
    row = described(options["method"])
    steps = options.get("iterations")
    longer = max(steps / _USUAL_STEPS, 1) if isinstance(steps, int) else 1
    pixels = pixels_of(settings, name)
    # On a large map, a method keeps fewer samples and fits in 4 GB more than the others.
    held = min(row.bytes_per_pixel, 400 + int(4e9 / max(pixels, 1)))
    return Needs(pixels, count * longer * row.cost, held)


class Size:
    """A rule's needs, as the functions that Snakemake calls."""

    def __init__(self, settings: Settings, needs: Callable[[Any], Needs]) -> None:
        self.threads = lambda wildcards: needs(wildcards).threads(settings["threads"])
        self.priority = lambda wildcards: needs(wildcards).minutes(1)
        """The longest jobs start first, so that no core waits on one at the end."""
        self.resources = {
            "mem_mb": lambda wildcards, attempt: needs(wildcards).mem_mb(attempt),
            "runtime": lambda wildcards, attempt: needs(wildcards).minutes(attempt),
        }


class Sizes:
    def __init__(self, experiments: Experiments, surveys: Surveys) -> None:
        self._experiments, self._surveys = experiments, surveys
        self._settings = settings = experiments.settings
        self.small, self.one_map = Size(settings, lambda _: Needs()), self.maps(1)
        self.binning, self.testing = self.maps(20, held=800), self.maps(3)
        self.solving = Size(settings, self._solving)
        self.tomography = Size(
            settings, lambda _: Needs(12 * settings["tomography"]["nside"] ** 2, 30, 2000)
        )
        self.planning, self.tile = Size(settings, self._planning), Size(settings, self._tile)
        self.part = Size(settings, self._part)
        self.simulations = Size(settings, lambda w: Needs(self._pixels(w), BATCH / 4, 1000))
        self.forecast = Size(settings, lambda _: Needs(settings["forecast"]["side"] ** 2, 250))
        self.noise = Size(
            settings, lambda w: Needs(self._pixels(w), held=100 + 24 * len(experiments.seeds(w)))
        )

    def _pixels(self, wildcards: Any) -> int:
        figure = FIGURES.get(wildcards.get("figure"))
        return pixels_of(self._settings, figure.experiment if figure else name_of(wildcards))

    def maps(self, count: float, held: int = 400) -> Size:
        return Size(self._settings, lambda wildcards: Needs(self._pixels(wildcards), count, held))

    def _planning(self, wildcards: Any) -> Needs:
        """A coarse sphere for each bin. What is read in parts has jobs of its own."""
        return Needs(_TILE_PIXELS, 1, 200 * (2 + _likely_bins(self._surveys.request(wildcards))))

    def _part(self, wildcards: Any) -> Needs:
        """About a map's time more for each 500 MB. A file that cannot be cut is one part."""
        files = (
            file
            for path in self._surveys.request(wildcards).input
            for file in (Path(path), *Path(path).rglob("*"))
        )
        largest = max((file.stat().st_size for file in files if file.is_file()), default=0)
        return replace(self._planning(wildcards), maps=1 + largest / 5e8)

    def _tile(self, wildcards: Any) -> Needs:
        request = self._surveys.request(wildcards)
        bins = _likely_bins(request)
        maps = (1 + _realisations(request) / 4) * (1 + bins) * described(request.chosen_method).cost
        return Needs(_TILE_PIXELS, maps / 4, 200 * (2 + bins))

    def _solving(self, wildcards: Any) -> Needs:
        if not wildcards.get("experiment"):
            request = self._surveys.request(wildcards)
            count = (2 + _realisations(request)) * (
                len(request.z_bins) or 6 if request.together else 1
            )
        elif wildcards.get("batch"):
            count = len(self._experiments.seeds(wildcards))
        else:
            count = 2 + self._experiments.example(wildcards)["errors"]
        return of_method(self._settings, name_of(wildcards), wildcards.method, count)
