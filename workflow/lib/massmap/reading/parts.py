"""A catalogue's files, cut into parts that are read side by side.

The parts follow from the files' sizes alone, so they are the same on any number of cores.
"""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

MOST_PARTS = 256
"""A larger catalogue has larger parts, so that a scheduler is not flooded."""


class Piece(NamedTuple):
    """A file by its number, and the shares of its rows that lie before the piece's two ends."""

    file: int
    share: tuple[float, float] = (0, 1)


Part = list[Piece]


def parts_of(paths: Sequence[str], megabytes: float) -> list[Part]:
    """Parts of about this size. Small files share one, and a large file is cut into several."""
    sizes = [Path(path).stat().st_size if Path(path).is_file() else 0 for path in paths]
    usual = max(megabytes * 1e6, sum(sizes) / MOST_PARTS)
    parts: list[Part] = []
    filled = math.inf
    for file, size in enumerate(sizes):
        count = max(round(size / usual), 1)
        for number in range(count):
            if filled + size / count / 2 > usual:
                parts.append([])
                filled = 0
            parts[-1].append(Piece(file, (number / count, (number + 1) / count)))
            filled += size / count
    return parts or [[Piece(0)]]
