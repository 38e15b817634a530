"""What a job asks of the scheduler, from the size of its map."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipeline.config.settings import Settings, is_path
from pipeline.figures.paper import FIGURES
from pipeline.jobs import name_of
from pipeline.jobs.experiments import Experiments
from pipeline.jobs.surveys import Surveys

_PIXELS = {"ramses": 350**2, "columbia": 256**2, "mice": 256**2, "ktng": 360**2}
_PIXELS |= {"paper_sky": 12 * 1024**2, "cosmos": 256**2}
_SMALLEST_SURVEY = 512**2
_WORTH_THREADS = 1_000_000
_TILE_PIXELS = 12 * 512**2
"""Of the largest coarse sphere, which is also about the most that one plane takes untiled."""
FIRST = 10**6
"""The priority of the short jobs that long ones wait for."""
_SLOW = {"posterior": 30, "glimpse": 150}
"""Run times relative to MCALens's."""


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
        return _size(truth) // 4
    return _PIXELS.get(truth, 12 * entry.get("nside", 256) ** 2)


def of_method(settings: Settings, name: str, method: str, count: int) -> Needs:
    """For `count` maps by one method."""
    function, pixels = settings.method(name, method)["method"], pixels_of(settings, name)
    held = {"posterior": 4000, "glimpse": 4000, "learned": 4000}.get(function, 400)
    return Needs(pixels, count * _SLOW.get(function, 1), min(held, 400 + int(4e9 / max(pixels, 1))))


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
        self.solving = Size(settings, self._solving)
        self.tomography = Size(
            settings, lambda _: Needs(12 * settings["tomography"]["nside"] ** 2, 30, 2000)
        )
        self.planning, self.tile = Size(settings, self._planning), Size(settings, self._tile)
        self.noise = Size(
            settings, lambda w: Needs(self._pixels(w), held=100 + 24 * len(experiments.seeds(w)))
        )

    def _pixels(self, wildcards: Any) -> int:
        figure = FIGURES.get(wildcards.get("figure"))
        return pixels_of(self._settings, figure.experiment if figure else name_of(wildcards))

    def maps(self, count: float, held: int = 400) -> Size:
        return Size(self._settings, lambda wildcards: Needs(self._pixels(wildcards), count, held))

    def _planning(self, wildcards: Any) -> Needs:
        """A coarse sphere for each bin, and about a map's time for each 100 MB that is read."""
        request = self._surveys.request(wildcards)
        reading = sum(map(_size, request.input)) / 1e8
        return Needs(
            _TILE_PIXELS,
            1 + reading / 5,
            200 * (2 + (len(request.z_bins) or 5 * bool(request.survey))),
        )

    def _tile(self, wildcards: Any) -> Needs:
        request = self._surveys.request(wildcards)
        maps, bins = (
            1 + request.batches[-1] / 4,
            len(request.z_bins) or 5 * bool(request.survey or request.bin_column),
        )
        return Needs(
            _TILE_PIXELS,
            maps * (1 + bins) * _SLOW.get(request.chosen_method, 1) / 4,
            200 * (2 + bins),
        )

    def _solving(self, wildcards: Any) -> Needs:
        if not wildcards.get("experiment"):
            request = self._surveys.request(wildcards)
            count = (2 + request.batches[-1]) * (
                len(request.z_bins) or 6 if request.together else 1
            )
        elif wildcards.get("batch"):
            count = len(self._experiments.seeds(wildcards))
        else:
            count = 2 + self._experiments.example(wildcards)["errors"]
        return of_method(self._settings, name_of(wildcards), wildcards.method, count)
