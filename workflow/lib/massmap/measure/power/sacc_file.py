"""Band powers as SACC, which the field's likelihood codes read."""

import json
from typing import Any

import numpy as np
import sacc
from astropy.io import fits

from massmap import __version__
from massmap.core.errors import MassmapError
from massmap.cosmology.distances import REDSHIFT_STEP, REDSHIFTS
from massmap.io.files import PathLike, atomic, check_ending, reading
from massmap.measure.power.b_bands import NullTest
from massmap.measure.power.result import BandPowers
from massmap.measure.power.sums import pairs_of
from massmap.support.arrays import Array

_OF_THE_FIT = ("chi_squared", "dof", "p_value")
_OTHERS = ("edges", "theory", "best_fit", "amplitude", "amplitude_error", "leakage", "cosmology")
_OWN_KEY = "massmap_fields"
"""The entry of the metadata that holds, as JSON, the fields for which SACC has no place."""


def _plain(value: Any) -> Any:
    return vars(value) if isinstance(value, NullTest) else value.tolist()


def _make_repeatable(path: PathLike) -> None:
    """Number a file's windows, and sort its data's tags.

    SACC names each window by its address in memory, and takes the tags from a set, so no two
    runs would write the same file.
    """
    with fits.open(path, mode="update", memmap=False) as hdus:
        numbers: dict[int, int] = {}
        for hdu in hdus:
            if hdu.header.get("SACCTYPE") == "window":
                number = numbers.setdefault(hdu.header["SACCNAME"], len(numbers) + 1)
                hdu.header["SACCNAME"] = number
                hdu.header["EXTNAME"] = f"window:{hdu.header['SACCCLSS']}:{number}"
        for index, hdu in enumerate(hdus):
            if hdu.header.get("SACCTYPE") == "data":
                hdu.data["window"][:] = [numbers[address] for address in hdu.data["window"]]
                columns = list(hdu.columns)
                tags = hdu.header["NTRACER"] + 1  # the tracers and the value must stay first
                columns[tags:] = sorted(columns[tags:], key=lambda column: column.name)
                hdus[index] = fits.BinTableHDU.from_columns(columns, hdu.header)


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
    if power.blinded:
        file.metadata["blinded"] = True
    if power.nz:
        file.metadata["cosmology"] = power.cosmology
    if power.S8 is not None:
        file.metadata |= {"S8": power.S8, "S8_error": power.S8_error}
    if power.p_value is not None:
        file.metadata |= {name: getattr(power, name) for name in _OF_THE_FIT}
    others = {name: getattr(power, name) for name in _OTHERS} | {"b_test": power.b_test}
    file.metadata[_OWN_KEY] = json.dumps(others, default=_plain)
    with atomic(path) as partial:
        file.save_fits(str(partial), overwrite=True)
        _make_repeatable(partial)


def _edges_about(ell: Array) -> Array:
    """The whole edges whose bands have these mean multipoles, and are most even in ln ℓ."""
    signs = (-1) ** np.arange(ell.size + 1)
    from_zero = np.append(0, np.cumsum((2 * ell + 1) * signs[1:])) * signs
    trials = from_zero + np.arange(2, ell[0] + 1)[:, None] * signs
    widths = np.diff(np.log(np.maximum(trials, 1)))
    return trials[np.argmin(widths.std(axis=1))]


def read_band_powers(path: PathLike) -> BandPowers:
    """Read a file of `massmap power` or `BandPowers.write`.

    Parameters
    ----------
    path
        The SACC file. One from before release 0.5 has no theory, fitted curve, leakage or B-mode
        test, and its bands' edges are taken to be even in ln ℓ.

    Returns
    -------
    BandPowers
        The bands, their windows and covariance, and any n(z) and S8.
    """
    with reading(path):
        if "massmap" not in (metadata := (file := sacc.Sacc.load_fits(str(path))).metadata):
            raise MassmapError(f"{path} was not written by `massmap power`. Read it with sacc.")
    pairs, found = list(pairs_of(len(file.tracers))), dict[str, Any]()
    for kind, of_windows in (("ee", "windows"), ("bb", "windows"), ("eb", "eb_windows")):
        rows = [
            file.indices(f"galaxy_shear_cl_{kind}", (f"source_{a}", f"source_{b}"))
            for a, b in pairs
        ]
        windows = [file.get_bandpower_windows(each) for each in rows]
        values, weights = file.mean[np.array(rows)], np.array([each.weight.T for each in windows])
        found[kind], found[of_windows] = (v[0] if len(pairs) == 1 else v for v in (values, weights))
    multipoles = np.asarray(windows[0].values, float)
    if _OWN_KEY in metadata:
        others = json.loads(metadata[_OWN_KEY])
        found |= {n: np.array(v) if isinstance(v, list) else v for n, v in others.items()}
        found["b_test"] = others["b_test"] and NullTest(**others["b_test"])
    else:
        ell = np.array(file.get_ell_cl("galaxy_shear_cl_ee", "source_0", "source_0")[0], float)
        found["edges"] = _edges_about(ell)
        found["leakage"] = np.full_like(found["windows"], np.nan)
    kept = metadata.keys() & {"S8", "S8_error", "simulated", "blinded", "cosmology", *_OF_THE_FIT}
    found |= {name: np.asarray(metadata[name]).item() for name in kept}
    tracers = [file.tracers[f"source_{index}"] for index in range(len(file.tracers))]
    nz = [np.asarray(each.nz, float) * REDSHIFT_STEP for each in tracers if hasattr(each, "nz")]
    covariance = np.asarray(file.covariance.dense, float)
    return BandPowers(
        pairs=pairs, full_covariance=covariance, multipoles=multipoles, nz=nz, **found
    )
