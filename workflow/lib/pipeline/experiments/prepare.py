"""From an experiment's entry in the config to its `Case`."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from massmap import simulate
from massmap.binning import Binner, bin_values
from massmap.catalogue import Catalogue
from massmap.errors import MassmapError, warn
from massmap.geometry.base import Geometry
from massmap.geometry.footprint import Footprint
from massmap.geometry.plane import Plane
from massmap.geometry.projection import tangent_plane
from massmap.geometry.sphere import Sphere, nside_of
from massmap.io.layers import read_layer
from massmap.io.spectra import read_spectrum
from massmap.maps import ShearMap
from massmap.spectrum import Spectrum
from massmap.support.arrays import Array, ratio
from pipeline import store
from pipeline.datasets.published import Dataset, masked, mice_export
from pipeline.experiments.case import Case

Entry = Mapping[str, Any]
SHAPE_NOISE = 0.286


def open_dataset(key: str, path: str) -> Dataset:
    """One of the workflow's data sets, or the user's own file for this key of the config."""
    if path.endswith(".dataset.npz"):
        return store.load(path)
    if key == "galaxies":
        return mice_export(path)
    values, geometry = read_layer(path)
    if key == "truth":
        return {"kappa": values, "pixel": getattr(geometry, "pixel_arcmin", None)}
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
    if side := entry.get("crop"):
        if kappa.ndim == 1 or side > min(kappa.shape):
            raise MassmapError(f"A map of shape {kappa.shape} has no crop of {side}². Lower it.")
        middle = tuple(slice((n - side) // 2, (n + side) // 2) for n in kappa.shape)
        kappa, gamma = kappa[middle], gamma[middle]
    return kappa, gamma, _geometry(kappa, pixel)


def _variance(entry: Entry, given: Dataset, geometry: Geometry) -> Array:
    if "variance" in given:
        return given["variance"]
    if "density" not in entry:
        raise MassmapError("The experiment has no noise. Give density, or a variance map as noise.")
    depth = np.ones(geometry.map_shape)
    if (area := entry.get("area")) and isinstance(geometry, Sphere):
        depth = simulate.cap(geometry, [entry["seed"], 22], area)
    elif area and isinstance(geometry, Plane):
        share = area / (depth.size * (geometry.pixel_size / 60) ** 2)
        depth = simulate.ragged_depth(geometry, [entry["seed"], 22], share)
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
        if footprint.ndim != 2:
            raise MassmapError("The mask of a catalogue experiment is a flat image.")
        y, x = (((np.arange(plane.shape[0]) + 0.5) * n // plane.shape[0]) for n in footprint.shape)
        kept &= footprint[np.ix_(y.astype(int), x.astype(int))].flat[plane.locate(ra, dec)[0]]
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
    if "galaxies" in data:
        footprint = np.isfinite(data["mask"]["variance"]) if "mask" in data else None
        truth, binned = bin_galaxies(entry, origin, footprint)
        gamma, variance, geometry = binned.gamma, binned.variance, binned.geometry
    else:
        truth, gamma, geometry = _lensed(entry, origin)
        variance = _variance(entry, data.get("noise", origin), geometry)
        if "kappa" not in origin:
            label = label or "Simulated sky, drawn from MICE's published spectrum"
    clean = ShearMap(gamma, entry.get("noise_scale", 1) * variance, geometry)
    as_published = "observed" in origin and not entry.keys() & {"noise", "noise_scale", "crop"}
    example = (
        clean.with_gamma(origin["observed"]) if as_published else clean.realisation(entry["seed"])
    )
    spectrum = None
    if "spectrum" in paths:
        spectrum = read_spectrum(paths["spectrum"], geometry)
    elif entry["spectrum"] != "estimated":
        spectrum = _theory(origin) if entry["spectrum"] == "theory" else Spectrum.of(truth)
    if spectrum is not None:
        spectrum.on(geometry)  # refuses one that is too short
    return Case(truth, clean, example, spectrum, label)
