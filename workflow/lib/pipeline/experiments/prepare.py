"""From an experiment's entry in the config to its `Case`."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from massmap import simulate
from massmap.core.binning import Binner, bin_values
from massmap.core.catalogue import Catalogue
from massmap.core.errors import MassmapError, warn
from massmap.core.maps import ShearMap
from massmap.core.spectrum import Spectrum
from massmap.geometry.base import Geometry
from massmap.geometry.footprint import Footprint
from massmap.geometry.grids import PADDING
from massmap.geometry.plane import Plane
from massmap.geometry.projection import tangent_plane
from massmap.geometry.sphere import Sphere, nside_of
from massmap.io import stacks
from massmap.io.bundles import bundled_values
from massmap.io.layers import read_layer
from massmap.io.simulations import list_simulations, root_of
from massmap.io.spectra import read_spectrum
from massmap.support.arrays import Array, ratio
from pipeline.datasets.published import Dataset, masked, mice_export
from pipeline.experiments.case import Case

Entry = Mapping[str, Any]
SHAPE_NOISE = 0.286
_MAPS_FOR_A_SPECTRUM = 20


def true_maps(path: str) -> list[Path]:
    """The maps that a user's `truth` holds: one, a stack, or those of a folder."""
    if path.endswith(".dataset.npz"):
        return []
    return [root_of(path) / name for name in list_simulations(path).files]


def _truth(path: Path) -> Dataset:
    layers = stacks.read_member(path)
    kappa, geometry = next(iter(layers.maps.values())), layers.geometry
    return {"kappa": kappa, "pixel": getattr(geometry, "pixel_arcmin", None)}


def lensed_in_turn(
    entry: Entry, maps: list[Path], numbers: Iterable[int]
) -> Iterator[tuple[Array, Array]]:
    """For each realisation, its true κ and shear. Realisation n takes map n, in turn."""
    expected = _lensed(entry, _truth(maps[0]))[2]
    for path in (maps[number % len(maps)] for number in numbers):
        kappa, gamma, geometry = _lensed({**entry, "truth": path}, _truth(path))
        if geometry != expected:
            raise MassmapError(
                f"{path} is a {geometry}, but {maps[0]} is a {expected}. Give maps that are alike."
            )
        yield kappa, gamma


def _mean_spectrum(entry: Entry, maps: list[Path]) -> Spectrum:
    numbers = range(min(len(maps), _MAPS_FOR_A_SPECTRUM))
    spectra = [Spectrum.of(kappa) for kappa, _ in lensed_in_turn(entry, maps, numbers)]
    return replace(spectra[0], power=np.mean([each.power for each in spectra], axis=0))


def _stretched(footprint: Array, shape: tuple[int, ...]) -> Array:
    """A mask on a map's pixels. A flat one is stretched over the field."""
    if footprint.shape == shape:
        return footprint
    if footprint.ndim != 2 or len(shape) != 2:
        raise MassmapError(
            f"The mask has shape {footprint.shape}, and the truth {shape}. Give one like it."
        )
    y, x = (
        (np.arange(new) + 0.5) * old // new for old, new in zip(footprint.shape, shape, strict=True)
    )
    return footprint[np.ix_(y.astype(int), x.astype(int))]


def open_dataset(key: str, path: str) -> Dataset:
    """One of the workflow's data sets, or the user's own file for this key of the config."""
    if path.endswith(".dataset.npz"):
        return bundled_values(path)
    if key == "galaxies":
        return mice_export(path)
    if key == "truth":
        return _truth(true_maps(path)[0])
    values = read_layer(path)[0]
    if np.any(values < 0):
        raise MassmapError(f"{path} has negative values. Use 0 or NaN where there are no data.")
    return {"variance": masked(values)}


def _theory(dataset: Dataset) -> Spectrum:
    if "power" in dataset:
        return Spectrum(dataset["power"], dataset.get("ell"))
    if "kappa" not in dataset or dataset["kappa"].ndim == 2:
        raise MassmapError("This truth has no theory spectrum. Use spectrum: truth, or a file.")
    return Spectrum.of(dataset["kappa"])


def _geometry(kappa: Array, pixel: float | None) -> Geometry:
    if kappa.ndim == 1:
        return Sphere(nside_of(kappa.size))
    if pixel is None:
        raise MassmapError("The true κ has no WCS. Give its pixel, in arcmin, in the experiment.")
    return Plane((kappa.shape[0], kappa.shape[1]), pixel)


def _middle(values: Array, side: int) -> Array:
    if values.ndim == 1 or side > min(values.shape):
        raise MassmapError(f"A map of shape {values.shape} has no crop of {side}². Lower it.")
    return values[tuple(slice((n - side) // 2, (n + side) // 2) for n in values.shape)]


def _lensed(entry: Entry, truth: Dataset) -> tuple[Array, Array, Geometry]:
    """κ and its shear. A crop comes after the lensing, so mass outside it still shears it."""
    kappa = truth.get("kappa")
    if kappa is None:
        sphere = Sphere(entry.get("nside", 256))
        kappa = simulate.convergence(sphere, [entry["seed"], 21], _theory(truth)).kappa
    if not np.isfinite(kappa).all():
        raise MassmapError(f"{entry['truth']} has NaN or blank pixels. Fill them first.")
    pixel = entry.get("pixel", truth.get("pixel"))
    gamma = _geometry(kappa, pixel).shear_of(kappa)
    if side := entry.get("crop") or entry.get("cut"):
        kappa, gamma = _middle(kappa, side), _middle(gamma, side)
    # A cut is solved as a real survey is: every method gets the same room for the mass around it.
    return kappa, gamma, _geometry(kappa, pixel).padded(PADDING if "cut" in entry else 0)


def _variance(entry: Entry, given: Dataset, geometry: Geometry, footprint: Array | None) -> Array:
    if "variance" in given and "density" not in entry:
        return _middle(given["variance"], entry["cut"]) if "cut" in entry else given["variance"]
    if "density" not in entry:
        raise MassmapError("The experiment has no noise. Give density, or a variance map as noise.")
    depth = np.ones(geometry.map_shape)
    if (area := entry.get("area")) and isinstance(geometry, Sphere):
        depth = simulate.cap(geometry, [entry["seed"], 22], area)
    elif area and isinstance(geometry, Plane):
        share = area / (depth.size * (geometry.pixel_size / 60) ** 2)
        depth = simulate.ragged_depth(geometry, [entry["seed"], 22], share)
    if footprint is not None:
        depth = depth * _stretched(footprint, geometry.map_shape)
    count = entry["density"] * geometry.pixel_size**2 * depth
    return masked(ratio(entry.get("shape_noise", SHAPE_NOISE) ** 2, count))


def _square_over(galaxies: Catalogue, side: int) -> Plane:
    centre = Footprint.of(galaxies.ra, galaxies.dec).centre
    reach = max(np.abs(v).max() for v in tangent_plane(galaxies.ra, galaxies.dec, centre)[:2])
    return Plane((side, side), 2.0001 * 60 * math.degrees(reach) / side, centre)


def bin_galaxies(entry: Entry, table: Dataset, footprint: Array | None) -> tuple[Array, ShearMap]:
    """The paper's appendix A: cut in redshift, thin, mask, and bin the shear and the true κ."""
    low, high = entry.get("z_range", (0, np.inf))
    columns = [table[name] for name in ("ra", "dec", "e1", "e2", "true_kappa")]
    complete = np.isfinite([*columns, table["redshift"]]).all(axis=0)
    if not complete.all():
        warn(f"Dropped {np.sum(~complete)} of {complete.size} rows for NaN or masked values.")
    rows = complete & (low <= table["redshift"]) & (table["redshift"] <= high)
    ra, dec, e1, e2, kappa = (column[rows] for column in columns)
    galaxies = Catalogue(ra, dec, e1, e2, convention=entry.get("convention", "healpix"))
    plane, available = _square_over(galaxies, entry.get("side", 48)), Footprint.of(ra, dec).density
    if entry.get("density", 0) > 1.05 * available:
        raise MassmapError(f"The catalogue has {available:.3g} galaxies an arcmin². Lower density.")
    draw = np.random.default_rng([entry["seed"], 23]).random(ra.size)
    kept = draw < entry.get("density", available) / available
    if footprint is not None:
        kept &= _stretched(footprint, plane.shape).flat[plane.locate(ra, dec)[0]]
    shape_noise = entry.get("shape_noise", SHAPE_NOISE)
    binner = Binner(plane)
    binner.add(galaxies.select(kept))
    shear = binner.shear(galaxies.convention, shape_noise)
    return bin_values(galaxies, kappa, plane), shear


def prepare(entry: Entry, paths: Mapping[str, str]) -> Case:
    """`paths` holds the file behind each key of the entry that names one."""
    data = {key: open_dataset(key, path) for key, path in paths.items() if key != "spectrum"}
    label = next((dataset["label"] for dataset in data.values() if "label" in dataset), "")
    origin = data.get("truth") or data["galaxies"]
    footprint = np.isfinite(data["mask"]["variance"]) if "mask" in data else None
    if "galaxies" in data:
        truth, binned = bin_galaxies(entry, origin, footprint)
        gamma, variance, geometry = binned.gamma, binned.variance, binned.geometry
    else:
        truth, gamma, geometry = _lensed(entry, origin)
        variance = _variance(entry, data.get("noise", origin), geometry, footprint)
        if "kappa" not in origin:
            label = label or "Simulated sky, drawn from MICE's published spectrum"
    clean = ShearMap(gamma, entry.get("noise_scale", 1) * variance, geometry)
    as_published = "observed" in origin and not entry.keys() & {
        "noise",
        "noise_scale",
        "crop",
        "cut",
        "density",
    }
    example = (
        clean.with_gamma(origin["observed"]) if as_published else clean.realisation(entry["seed"])
    )
    spectrum, maps = None, true_maps(paths["truth"]) if "truth" in paths else []
    if "spectrum" in paths:
        spectrum = read_spectrum(paths["spectrum"], geometry)
    elif entry["spectrum"] == "truth" and len(maps) > 1:
        spectrum = _mean_spectrum(entry, maps)
    elif entry["spectrum"] != "estimated":
        spectrum = _theory(origin) if entry["spectrum"] == "theory" else Spectrum.of(truth)
    if spectrum is not None:
        spectrum.on(geometry)  # refuses one that is too short
    return Case(truth, clean, example, spectrum, label)
