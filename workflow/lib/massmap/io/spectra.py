"""Spectra in files."""

import numpy as np

from massmap.core.errors import MassmapError
from massmap.core.spectrum import Spectrum
from massmap.geometry.base import Geometry
from massmap.geometry.sphere import Sphere
from massmap.io.files import PathLike, file_format, reading
from massmap.io.table import whole_columns
from massmap.io.tables import tables_in


def read_spectrum(path: PathLike, geometry: Geometry) -> Spectrum:
    """Read a spectrum to use on `geometry`.

    Two columns or rows are ℓ and Cℓ, unless the first column is named `ring`. A single one is a
    ring spectrum on the plane, and Cℓ from ℓ = 0 on the sphere.
    """
    by_ring = False
    with reading(path):
        if file_format(path) == "npy":
            values = np.load(path)
        elif tables := tables_in(path):
            names = tables[0].columns
            by_ring = names[0].lower() == "ring"
            names = names[:2] if by_ring or names[0].lower() in ("ell", "l") else names
            values = np.array(whole_columns(tables[0], names))
        elif file_format(path) == "fits":
            from astropy.io import fits

            values = fits.getdata(path)
        else:
            values = np.empty((0, 0))
    values = np.squeeze(values)
    if values.ndim == 2 and values.shape[1] == 2 and len(values) != 2:
        values = values.T
    try:
        if values.ndim == 2 and len(values) == 2:
            return Spectrum.from_rings(values[1]) if by_ring else Spectrum.from_cl(*values)
        if values.ndim != 1:
            raise MassmapError(f"It has shape {values.shape}. Give two columns, ℓ and Cℓ.")
        if isinstance(geometry, Sphere):
            return Spectrum.from_cl(np.arange(values.size), values)
        return Spectrum.from_rings(values)
    except MassmapError as error:
        raise error.about(path) from None
