"""What a job asks of the scheduler, from the size of its map."""

import math
from dataclasses import dataclass
from pathlib import Path

from pipeline.settings import Settings, is_path

_PIXELS = {"ramses": 350**2, "columbia": 256**2, "mice": 256**2, "ktng": 360**2}
_PIXELS |= {"paper_sky": 12 * 1024**2, "cosmos": 256**2}
_SMALLEST_SURVEY = 512**2
_WORTH_THREADS = 500_000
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
    return Path(path).stat().st_size if Path(path).is_file() else 0


def pixels_of(settings: Settings, name: str) -> int:
    """An upper estimate of the pixels in an experiment or survey, made before any is read."""
    entry = settings.entry(name)
    if "input" in entry:
        # A galaxy takes 16 bytes or more, and a default pixel holds 12 of them.
        guess = _size(entry["input"]) // (4 if "gamma2" in entry else 100)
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
