"""The report's map that pans and zooms: its layers in blocks, and what its page is told.

A pixel's address is (face, x, y): HEALPix's own on the sphere, and face 0 on a plane. Each coarser
level averages 2 × 2 pixels. A block is 15-bit steps between its own extremes, compressed.
"""

import base64
import hashlib
import json
import math
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd

from massmap.core.maps import MassMap
from massmap.core.masks import LONE_PIXELS, fill_mask
from massmap.core.partial_maps import is_partial, stored_pixels
from massmap.geometry.base import Geometry
from massmap.geometry.plane import Plane
from massmap.geometry.projection import tangent_plane, unit_vectors
from massmap.geometry.sphere import Sphere
from massmap.measure.peaks import has_noise_level, signal_to_noise
from massmap.support.arrays import Array, indices_by_value, ratio
from massmap.support.workers import side_by_side

BLOCK = 256
"""Its side in pixels. A screen then shows about a dozen."""
_STEPS = 2**15
"""Zero stands for no data."""
_CHUNK = 2**19
_POWERS = [(i, j) for i in range(4) for j in range(4 - i)]
Blocks = dict[tuple[int, int, int], Array]
_SCRIPTS = ("positions.js", "viewer.js", "cluster_table.js")
"""The page's script is these files, in this order."""


@dataclass(frozen=True, eq=False)
class Layer:
    """The `values` of some `pixels` of a geometry. Layers of one `scale` share their colours."""

    name: str
    title: str
    unit: str
    geometry: Geometry
    pixels: Array
    values: Array
    scale: str = ""


def _addresses(geometry: Geometry, pixels: Array) -> tuple[Array, Array, Array]:
    if isinstance(geometry, Sphere):
        from healpy import pix2xyf

        x, y, face = pix2xyf(geometry.nside, pixels)
        return face, x, y
    y, x = np.divmod(pixels, geometry.map_shape[-1])
    return 0 * x, x, y


def _finest(layer: Layer) -> Blocks:
    blocks: Blocks = defaultdict(lambda: np.full((BLOCK, BLOCK), np.nan, np.float32))
    for start in range(0, layer.pixels.size, _CHUNK):
        face, x, y = _addresses(layer.geometry, layer.pixels[start : start + _CHUNK])
        columns, rows = x // BLOCK, y // BLOCK
        shape = face.max() + 1, columns.max() + 1, rows.max() + 1
        corners = (face * shape[1] + columns) * shape[2] + rows
        cells = (y - rows * BLOCK) * BLOCK + x - columns * BLOCK
        for own in indices_by_value(corners):
            key = int(face[own[0]]), int(columns[own[0]]), int(rows[own[0]])
            blocks[key].put(cells[own], layer.values[start:][own])
    return dict(blocks)


def halved(block: Array) -> Array:
    """The mean of the known values in each 2 × 2 pixels."""
    known = np.isfinite(block)
    total, count = (
        each[::2, ::2] + each[1::2, ::2] + each[::2, 1::2] + each[1::2, 1::2]
        for each in (np.where(known, block, 0), known.astype(np.float32))
    )
    with np.errstate(invalid="ignore"):
        return total / count


def _coarser(blocks: Blocks) -> Blocks:
    parents: Blocks = defaultdict(lambda: np.full((BLOCK, BLOCK), np.nan, np.float32))
    for (face, x, y), block in blocks.items():
        quarters = parents[face, x // 2, y // 2].reshape(2, BLOCK // 2, 2, BLOCK // 2)
        quarters[y % 2, :, x % 2] = halved(block)
    return dict(parents)


def _encoded(block: Array) -> list[Any]:
    """Its lowest value, its step, and its differences along the rows as text."""
    low, known = float(np.nanmin(block)), np.isfinite(block)
    step = (float(np.nanmax(block)) - low) / _STEPS
    steps = np.rint((block - low) / (step or 1)).clip(0, _STEPS)
    counts = np.where(known, 1 + steps, 0).astype(np.uint16)
    differences = np.diff(counts.ravel(), prepend=np.uint16(0)).astype("<u2")
    # The high bytes go together, since they are the ones that compress.
    packer = zlib.compressobj(strategy=zlib.Z_RLE)
    packed = packer.compress(differences.view(np.uint8).reshape(-1, 2).T.tobytes()) + packer.flush()
    return [low, step, base64.b64encode(packed).decode()]


def levels_of(geometry: Geometry) -> int:
    """The number of levels of detail. The last has one block a face."""
    side = geometry.nside if isinstance(geometry, Sphere) else max(geometry.map_shape)
    return 1 + max(int(np.ceil(np.log2(side / BLOCK))), 0)


def blocks_of(layer: Layer) -> Iterator[tuple[str, list[Any]]]:
    """Each block, under the name LAYER-LEVEL-FACE-X-Y."""
    blocks = _finest(layer)
    for level in range(levels_of(layer.geometry)):
        for key, block in blocks.items():
            if np.isfinite(block).any():
                yield "-".join(map(str, (layer.name, level, *key))), _encoded(block)
        blocks = _coarser(blocks)


def grid_of(geometry: Geometry) -> dict[str, Any]:
    """What the viewer needs to find a position's pixel.

    A plane's pixel is a cubic in the tangent plane, which is exact for massmap's own grids.
    """
    grid: dict[str, Any] = {"pixel": geometry.pixel_size, "levels": levels_of(geometry)}
    if isinstance(geometry, Sphere):
        return grid | {"nside": geometry.nside}
    assert isinstance(geometry, Plane) and geometry.centre
    ny, nx = geometry.shape
    y, x = (each.ravel() for each in np.meshgrid(*(np.linspace(0, n - 1, 9) for n in (ny, nx))))
    east, north = tangent_plane(*geometry.projection.to_sky(x, y), geometry.centre)[:2]
    reach = float(np.hypot(east, north).max())
    terms = np.transpose([(east / reach) ** i * (north / reach) ** j for i, j in _POWERS])
    fit = np.linalg.lstsq(terms, np.transpose([x, y]))[0]
    rows = [[*powers, *row] for powers, row in zip(_POWERS, fit.tolist(), strict=True)]
    return grid | {"shape": [nx, ny], "centre": geometry.centre, "reach": reach, "terms": rows}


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


def view_of(vectors: Array, pixel: float) -> dict[str, float]:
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
        "view": view_of(vectors, layer.geometry.pixel_size),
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
    script = "".join(Path(__file__).with_name(name).read_text("utf-8") for name in _SCRIPTS)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return {
        "data": data | {"block": BLOCK, "folder": FOLDER},
        "script": script,
        "allowed": f"'sha256-{digest}'" + " 'self' file:" * bool(beside),
    }
