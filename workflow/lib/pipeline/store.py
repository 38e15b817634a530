"""The files that jobs hand to each other. They load without astropy, which is slow to import."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from massmap.io.files import PathLike, atomic

STAND_IN = "Simulated stand-in, not the published data"


def save(path: PathLike, values: Mapping[str, Any]) -> None:
    """Write arrays, numbers and words as .npz. What is None is left out."""
    with atomic(path) as partial, partial.open("wb") as stream:
        np.savez(stream, **{name: value for name, value in values.items() if value is not None})


def load(path: PathLike) -> dict[str, Any]:
    with np.load(path) as file:
        return {name: array if array.ndim else array.item() for name, array in file.items()}


def write_json(path: PathLike, values: Mapping[str, Any]) -> None:
    with atomic(path) as partial:
        partial.write_text(json.dumps(values, indent=1, ensure_ascii=False) + "\n", "utf-8")
