"""The report's map that pans and zooms: its layers, their files, and what its script is told."""

import base64
import hashlib
import json
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd

from massmap.core.maps import MassMap
from massmap.core.masks import LONE_PIXELS, fill_mask
from massmap.core.partial_maps import is_partial, stored_pixels
from massmap.geometry.projection import unit_vectors
from massmap.measure.peaks import has_noise_level, signal_to_noise
from massmap.report.layers import BLOCK, Layer, blocks_of, grid_of
from massmap.support.arrays import Array, ratio
from massmap.support.workers import side_by_side

FOLDER = "report_files"
"""Beside the report of a survey that is too large for one file."""
_SAMPLED = 200_000
"""The pixels from which a layer's colour limits and the first view are chosen."""
Source = Callable[[], Iterable[Layer]]


def shown_pixels(mass: MassMap) -> Array:
    """The observed ones, and the lone empty pixels among them."""
    if is_partial(mass):
        return stored_pixels(mass)
    return np.flatnonzero(fill_mask(mass.geometry, mass.mask, LONE_PIXELS))


def layers_of(mass: MassMap, ending: str, title: str) -> Iterator[Layer]:
    """A map's E and B layers, with their values as its file has them."""
    pixels = shown_pixels(mass)
    for part, values in (("e", mass.e), ("b", mass.b)):
        if (values := values.ravel()[pixels]).any():
            name, words = f"kappa_{part}{ending}", f"{title}: {part.upper()} mode"
            yield Layer(name, words, "κ", mass.geometry, pixels, values, f"kappa{ending}")


def snr_layers(mass: MassMap) -> Iterator[Layer]:
    """A map's signal-to-noise, if it holds a measure of its noise."""
    if has_noise_level(mass):
        pixels = shown_pixels(mass)
        snr = signal_to_noise(mass, pixels)
        yield Layer("snr", "Signal-to-noise of the map", "S/N", mass.geometry, pixels, snr)


def _view_of(vectors: Array, pixel: float) -> dict[str, float]:
    """The centre and the side, in degrees, of a view that just holds these unit vectors."""
    x, y, z = vectors.mean(axis=0)
    ra, dec = math.degrees(math.atan2(y, x)) % 360, math.degrees(math.atan2(z, math.hypot(x, y)))
    axes = unit_vectors(np.array([ra, ra + 90, ra]), np.array([dec, 0, dec + 90]))
    out, east, north = axes @ vectors.T
    sine = np.hypot(east, north)
    reach = np.maximum(abs(east), abs(north)) * ratio(np.arctan2(sine, out), sine)
    return {"ra": ra, "dec": dec, "fov": 2 * math.degrees(reach.max()) + pixel / 15}


def _described(layer: Layer) -> dict[str, Any]:
    every = np.s_[:: 1 + layer.pixels.size // _SAMPLED]
    values, vectors = layer.values[every], unit_vectors(*layer.geometry.sky(layer.pixels[every]))
    low, high = np.percentile(values[np.isfinite(values)], [0.2, 99.85]).tolist()
    return {name: getattr(layer, name) for name in ("name", "title", "unit")} | {
        "scale": layer.scale or layer.name,
        "limits": [float(f"{end:.3g}") for end in (low, max(high, low + 0.01 * abs(low) + 1e-6))],
        "grid": grid_of(layer.geometry),
        "view": _view_of(vectors, layer.geometry.pixel_size),
    }


def _packed(source: Source, folder: Path | None) -> list[dict[str, Any]]:
    """Each layer's description, with its blocks or, if they go in a folder, only their names."""
    packed = []
    for layer in (each for each in source() if np.isfinite(each.values).any()):
        blocks: dict[str, Any] = {}
        for name, block in blocks_of(layer):
            blocks[name] = None if folder else block
            if folder:  # a page that is opened from a file may load scripts, but no data
                (folder / f"{name}.js").write_text(f"massmapBlock({json.dumps([name, block])})")
        packed.append(_described(layer) | {"blocks": blocks})
    return packed


def _finite(values: Iterable[float]) -> list[float | None]:
    return [float(f"{value:.8g}") if math.isfinite(value) else None for value in values]


def _marks(clusters: pd.DataFrame) -> list[dict[str, Any]]:
    profiles = clusters.attrs.get("profiles", [])
    return [
        {
            "place": _finite([row["ra"], row["dec"]]),
            "name": row.get("name", ""),
            "profile": {k: _finite(v) for k, v in (profiles[n : n + 1] or [{}])[0].items()},
        }
        for n, row in enumerate(clusters.to_dict("records"))
    ]


def viewer_of(
    sources: Sequence[Source], clusters: pd.DataFrame, beside: Path | None, workers: int
) -> dict[str, Any]:
    """What the page's template takes. Given a folder to go `beside` it, the blocks go there."""
    if beside is None:
        layers = [layer for source in sources for layer in _packed(source, None)]
    else:
        jobs = [partial(_packed, source, beside) for source in sources]
        done = side_by_side(jobs, workers, "viewer")
        layers = [layer for packed in done for layer in packed]
    colours = mpl.colormaps["inferno"](np.arange(256), bytes=True)[:, :3].ravel().tolist()
    data = {"layers": layers, "clusters": _marks(clusters), "colours": colours}
    script = Path(__file__).with_suffix(".js").read_text("utf-8")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return {
        "data": data | {"block": BLOCK, "folder": FOLDER},
        "script": script,
        "allowed": f"'sha256-{digest}'" + " 'self' file:" * bool(beside),
    }
