"""The squares of sky that an analysis maps as close-ups. A scheduler reads their list."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from massmap.io.files import atomic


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
