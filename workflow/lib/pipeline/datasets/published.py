"""Each published data set, in the one form that experiments take.

The keys, each optional: `kappa`, `pixel` in arcmin, `variance` of one component, `observed`
shear, a spectrum as `power` (with `ell` if it is Cℓ), and a catalogue's columns.
"""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from massmap.core.errors import MassmapError
from massmap.core.redshifts import distribution
from massmap.io.layers import read_layer
from massmap.reading.images import MASKED_VARIANCE
from massmap.support.arrays import Array
from massmap.support.conventions import CONVENTIONS

Files = Mapping[str, Path]
Dataset = dict[str, Any]
PIXELS = {"ramses": 0.34, "columbia": 0.8, "mice": 4.5, "ktng": 0.29, "light_cone": 210 / 128}


def image(path: Path) -> Array:
    return np.array(fits.getdata(path), float)


def masked(variance: Array) -> Array:
    """A variance with infinity wherever a file marks a gap: by 0, NaN or a huge number."""
    return np.where((variance > 0) & (variance < MASKED_VARIANCE), variance, np.inf)


def _kappa_alone(files: Files) -> Dataset:
    return {"kappa": image(files["kappa"])}


def _mice(files: Files) -> Dataset:
    return _kappa_alone(files) | {
        "variance": masked(image(files["covariance"]) / 2),
        "observed": image(files["gamma1"]) + 1j * image(files["gamma2"]),
        "power": image(files["spectrum"]),
    }


def _ktng(files: Files) -> Dataset:
    ell, cl = np.load(files["cl"])
    variance = (image(files["std1"]) ** 2 + image(files["std2"]) ** 2) / 2
    return _kappa_alone(files) | {"variance": masked(variance), "ell": ell, "power": cl}


def _mice_cl(files: Files) -> Dataset:
    cl = image(files["cl"])
    return {"ell": np.arange(cl.size), "power": cl}


def _mice_galaxies(files: Files) -> Dataset:
    return mice_export(files["catalogue"])


def mice_export(path: Path | str) -> Dataset:
    """The columns of a table with MICE's, in any format and case."""
    from massmap.io.files import reading
    from massmap.io.table import whole_columns
    from massmap.io.tables import tables_in
    from massmap.reading.columns import choose_table, find
    from massmap.reading.options import CatalogueOptions

    table = choose_table(path, tables_in(path), CatalogueOptions())
    names = {role: find(path, table, role, None) for role in ("ra", "dec", "e1", "e2", "redshift")}
    names["true_kappa"] = next((name for name in table.columns if name.lower() == "kappa"), None)
    if names["true_kappa"] is None:
        raise MassmapError(f"{path} has no column kappa. Export it too: it is the truth.")
    with reading(path):
        return dict(zip(names, whole_columns(table, [str(n) for n in names.values()]), strict=True))


def _paper_sky(files: Files) -> Dataset:
    """The files state neither their signs nor what their variance is of: the truth settles both."""
    kappa, sphere = read_layer(files["kappa"])
    first, second, variance = (read_layer(files[r])[0] for r in ("gamma1", "gamma2", "covariance"))
    if not kappa.shape == first.shape == second.shape == variance.shape:
        raise MassmapError("The four full-sky maps differ in nside. Fetch them again.")
    kappa, variance = np.nan_to_num(kappa), masked(variance)
    seen, expected = np.isfinite(variance), sphere.shear_of(kappa)
    signed = [np.where(seen, a * first + 1j * b * second, 0) for a, b in CONVENTIONS.values()]
    observed = max(signed, key=lambda gamma: np.vdot(expected[seen], gamma[seen]).real)
    slope = np.vdot(expected[seen], observed[seen]).real / np.sum(np.abs(expected[seen]) ** 2)
    if not 0.7 < slope < 1.3:
        raise MassmapError(
            f"Under the best signs, the full-sky shear is {slope:.2f} times that of the true κ. "
            "Check that the four maps share one pixel order."
        )
    scatter = np.mean(np.abs(observed - expected)[seen] ** 2 / variance[seen]) / 2
    variance = variance / 2 if scatter < 0.75 else variance
    return {"kappa": kappa, "variance": variance, "observed": observed}


def _light_cone(files: Files) -> Dataset:
    """Twelve source planes, averaged 4 × 4, since they are smooth on finer scales."""
    roles = sorted(files, key=lambda role: int(role[1:]))
    planes = np.array(
        [image(files[role]).reshape(128, 4, 128, 4).mean(axis=(1, 3)) for role in roles]
    )
    return {"planes": planes, "redshifts": np.array([int(role[1:]) / 100 for role in roles])}


def _des(files: Files) -> Dataset:
    nz = [distribution(*np.loadtxt(files[f"bin{n}"]).T) for n in range(1, 5)]
    return {"nz": nz, "outline": np.loadtxt(files["outline"])[:, :2]}


_READERS: dict[str, Callable[[Files], Dataset]] = {
    "ramses": _kappa_alone,
    "columbia": _kappa_alone,
    "mice": _mice,
    "ktng": _ktng,
    "mice_cl": _mice_cl,
    "mice_galaxies": _mice_galaxies,
    "paper_sky": _paper_sky,
    "light_cone": _light_cone,
    "des": _des,
}


def read(name: str, files: Files) -> Dataset:
    return _READERS[name](files) | {"pixel": PIXELS.get(name)}
