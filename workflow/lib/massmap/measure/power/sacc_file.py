"""Band powers as SACC, which the field's likelihood codes read."""

import numpy as np
import sacc

from massmap import __version__
from massmap.cosmology.distances import REDSHIFT_STEP, REDSHIFTS
from massmap.io.files import PathLike, atomic, check_ending
from massmap.measure.power.result import BandPowers


def write_sacc(power: BandPowers, path: PathLike) -> None:
    """Write the tracers source_0, …, and then all EE, all BB and all EB bands."""
    check_ending(path, ".fits")
    file = sacc.Sacc()
    for index in range(power.pairs[-1][1] + 1):
        name = f"source_{index}"
        if power.nz:
            density = power.nz[index] / REDSHIFT_STEP
            file.add_tracer("NZ", name, REDSHIFTS, density, quantity="galaxy_shear", spin=2)
        else:
            file.add_tracer("Misc", name, quantity="galaxy_shear")
    shape = len(power.pairs), power.ell.size
    for kind, windows in (("ee", power.windows), ("bb", power.windows), ("eb", power.eb_windows)):
        rows = zip(getattr(power, kind).reshape(shape), windows.reshape(*shape, -1), strict=True)
        for (a, b), (values, weights) in zip(power.pairs, rows, strict=True):
            window = sacc.BandpowerWindow(power.multipoles.astype(int), np.array(weights.T))
            tracers = f"source_{a}", f"source_{b}"
            file.add_ell_cl(f"galaxy_shear_cl_{kind}", *tracers, power.ell, values, window=window)
    file.add_covariance(power.full_covariance)
    file.metadata |= {"massmap": __version__, "simulated": power.simulated}
    if power.nz:
        file.metadata["cosmology"] = power.cosmology
    if power.S8 is not None:
        file.metadata |= {"S8": power.S8, "S8_error": power.S8_error}
    with atomic(path) as partial:
        file.save_fits(str(partial), overwrite=True)
