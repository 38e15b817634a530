"""From a survey's binned shear, or its galaxies, to a map."""

from functools import partial
from typing import Any

from massmap.binning import bin_rotated
from massmap.io.catalogues import CatalogueFile
from massmap.maps import MassMap, ShearMap
from massmap.reconstruction import check_options, method_named, reconstruct, takes
from massmap.spectrum import Spectrum

MOST_ROTATED = 2_000_000
"""A catalogue with more galaxies is not held in memory; its noise is drawn from the variance."""


def map_survey(
    shear: ShearMap,
    method: str,
    file: CatalogueFile | None = None,
    convention: str = "east",
    spectrum: Spectrum | None = None,
    **options: Any,
) -> MassMap:
    """Run a method, going back to the galaxies in `file` if it or its error map needs them."""
    if file is not None and takes(method, "catalogue"):
        check_options(method, options)
        return method_named(method)(file.read(convention), shear.geometry, **options)
    if file is not None and options.get("errors") and file.scan.count <= MOST_ROTATED:
        shear = shear.using()
        shear.rotations = partial(bin_rotated, file.read(convention), shear.geometry)
    return reconstruct(shear, method, spectrum, **options)
