"""A survey's entry in the config, put to the functions that the command line calls."""

import json
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
from astropy.io import fits

import massmap
from massmap.binning import Binner
from massmap.catalogue import Catalogue
from massmap.errors import MassmapError
from massmap.io.catalogues import CatalogueFile
from massmap.io.columns import Columns
from massmap.io.images import Images
from massmap.io.layers import layer_names
from massmap.io.products import Record, is_simulated, read_shear
from massmap.maps import ShearMap
from massmap.spectrum import Spectrum
from massmap.survey import Grid, open_survey

Entry = Mapping[str, Any]


def _build(kind: Any, entry: Entry) -> Any:
    given = {field.name: entry[field.name] for field in fields(kind) if field.name in entry}
    return kind(**{k: tuple(v) if isinstance(v, list) else v for k, v in given.items()})


def bin_survey(entry: Entry, path: str) -> tuple[ShearMap, Record]:
    if "gamma2" not in entry and entry.keys() & {"variance", "counts", "complex_variance"}:
        raise MassmapError("variance and counts go with binned maps: give gamma2 too.")
    images = _build(Images, entry) if "gamma2" in entry else None
    survey = open_survey(path, _build(Columns, entry), _build(Grid, entry), images)
    return survey.shear(entry.get("convention")), survey.record


def choices_in(shear_file: str) -> dict[str, Any]:
    return json.loads(fits.getheader(shear_file)["CHOICES"])


def convention_in(shear_file: str) -> str:
    return choices_in(shear_file).get("convention", "east").split()[0]


def catalogue_file(entry: Entry, path: str, redshifts: bool = False) -> CatalogueFile | None:
    """The survey's galaxies, unless its input is already binned."""
    if "gamma2" in entry or "GAMMA1" in layer_names(path):
        return None
    return CatalogueFile(path, _build(Columns, entry), redshifts)


def bin_slice(entry: Entry, path: str, whole: str) -> tuple[ShearMap, Record]:
    """A redshift bin, on the grid and with the signs of the `whole` survey's shear file."""
    file = catalogue_file(entry, path)
    if file is None:
        raise MassmapError(f"{path} is already binned, so it has no redshifts. Remove z_bins.")
    binner, count = Binner(read_shear(whole).geometry), file.scan.count
    for chunk in file.chunks("east"):
        binner.add(chunk)
    shared = {k: v for k, v in choices_in(whole).items() if k in ("geometry", "convention")}
    facts = {"galaxies": f"{count:,}", "redshifts": "{:g} to {:g}".format(*entry["z_range"])}
    record = Record([path], shared | facts, is_simulated(path))
    return binner.shear(convention_in(whole), entry.get("shape_noise")), record


def chosen_spectrum(choice: str | None, shear: ShearMap, given: Spectrum | None) -> Spectrum | None:
    """The spectrum that a method's `spectrum` option asks for; None has it estimated."""
    if choice == "agnostic":
        return massmap.agnostic_spectrum(shear).spectrum
    return None if choice == "estimated" else given


def pixels_as_galaxies(shear: ShearMap) -> Catalogue:
    """One galaxy at the centre of each observed pixel, weighted by its inverse variance."""
    ra, dec = shear.geometry.sky(np.flatnonzero(shear.mask))
    e = shear.gamma[shear.mask] / shear.geometry.locate(ra, dec)[1]
    weight = 1 / shear.variance[shear.mask]
    return Catalogue(ra, dec, e.real, e.imag, weight=weight, convention="east")
