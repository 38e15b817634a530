"""The jobs of the sweep: the documented functions and commands.

`learned` is left out, since it needs a trained model. So is what has no size to vary, such as
`demo` and `read_checks`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from sweep_inputs import Field

import massmap
from massmap import simulate

_RANGES = ["Omega_m=0.2:0.4", "sigma8=0.7:0.9"]
_GRIDDED = (
    *("kaiser_squires", "wiener", "inpainted_wiener", "sparse", "mcalens", "fast_mcalens"),
    *("posterior", "ks_plus", "gks", "fastlens", "giks"),
)
_WITHOUT_A_LIMIT = (
    *("infer", "export", "peaks", "starlet", "write_map", "bin_catalogue", "fit_nfw"),
    *("enclosed_mass", "error_versus_scale", "galaxies", "nfw_lens"),
)
_OF_SHEAR = "estimate_spectrum", "agnostic_spectrum", "b_mode_test"


@dataclass(frozen=True)
class Job:
    """One piece of work, through each interface that has it.

    `python` and `command` take a field and a path that they may write to. `workflow` gives a
    survey's keys in the config. `reads` is the format of the catalogue that the job must read.
    """

    name: str
    python: Callable[[Field, Path], Any]
    command: Callable[[Field, Path], list[Any]] | None = None
    workflow: Callable[[Field], dict[str, Any]] | None = None
    reads: str | None = None

    @property
    def has_limit(self) -> bool:
        """Whether the job's work is at bottom a read or a transform."""
        return not any(f"`{name}`" in self.name for name in _WITHOUT_A_LIMIT)


def _flags(options: dict[str, Any]) -> list[Any]:
    words = [options.pop("input")]
    for name, value in options.items():
        words += [f"--{name.replace('_', '-')}", *(value if isinstance(value, list) else [value])]
    return words


def _step(
    command: str,
    step: Callable[[massmap.Request, Path], Any],
    options: Callable[[Field], dict[str, Any]] = lambda field: {},
    workflow: dict[str, Any] | None = None,
    *,
    label: str = "",
    ending: str = "",
    kind: str = "fits",
) -> Job:
    """A step that takes a request, with the command and the config that ask for the same."""

    def words(field: Field, out: Path) -> list[Any]:
        return [command, *_flags(field.options(kind, **options(field))), "-o", f"{out}{ending}"]

    def config(field: Field) -> dict[str, Any]:
        return field.options(kind, **options(field)) | (workflow or {})

    return Job(
        f"`{command}` {label}".strip(),
        lambda field, out: step(field.request(kind, **options(field)), out),
        words,
        None if workflow is None else config,
        kind,
    )


def _function(name: str, arguments: Callable[[Field], tuple[Any, ...]], label: str = "") -> Job:
    module = simulate if name in simulate.__all__ else massmap
    function = getattr(module, name)
    return Job(f"`{name}` {label}".strip(), lambda field, out: function(*arguments(field)))


def _of_a_map(command: str, name: str, count: int = 1) -> Job:
    def python(field: Field, out: Path) -> Any:
        return getattr(massmap, name)(*(massmap.read_map(field.map) for _ in range(count)))

    def words(field: Field, out: Path) -> list[Any]:
        return [command, *[field.map] * count, "-o", f"{out}.csv"]

    return Job(f"`{command}`", python, words)


def _kept(field: Field, name: str, make: Callable[[Path], Any]) -> Path:
    """A folder that a later job starts from. It is made in that job's first, untimed call."""
    if not (folder := field.folder / name).exists():
        make(folder)
    return folder


def _small(field: Field) -> Field:
    """The jobs on a suite keep the small field, and take more maps."""
    return Field(field.folder.with_name("1"), 1)


def _simulating(field: Field) -> dict[str, Any]:
    return {"input": str(_small(field).path("fits")), "count": field.mocks, "vary": _RANGES}


def _measuring(field: Field) -> dict[str, Any]:
    request = field.request(**_simulating(field))
    suite = _kept(field, "suite", lambda out: massmap.simulate_suite(request, out))
    return {"input": str(_small(field).path("fits")), "simulations": str(suite)}


def _statistics(field: Field) -> Path:
    request = field.request(**_measuring(field), statistics=["moments"], spectrum="theory")
    folder = _kept(field, "statistics", lambda out: massmap.map_statistics(request, out))
    return folder / "statistics.npz"


def _analysis(field: Field) -> Path:
    return _kept(field, "analysis", lambda out: massmap.analyse(field.request(), out))


def _inferred(field: Field, out: Path) -> Any:
    return massmap.infer(field.vectors[0][0], massmap.emulate(*field.vectors))


def _written_and_read(field: Field, out: Path) -> None:
    massmap.write_shear(field.shear, shear := out.with_name("shear.fits"))
    massmap.write_map(field.mass, mass := out.with_name("map.fits"))
    massmap.read_shear(shear)
    massmap.read_map(mass)


def _binned(request: massmap.Request, out: Path) -> None:
    massmap.read_survey(request).write(out.with_suffix(".fits"))


def _mapped(request: massmap.Request, out: Path) -> None:
    massmap.map_survey(request).write(out.with_suffix(".fits"))


def _scored(request: massmap.Request, out: Path) -> Any:
    catalogue = massmap.read_catalogue(request.input, convention=request.convention)
    return massmap.cross_validate(catalogue, pixel=request.pixel)


def _steps() -> list[Job]:
    def clusters(request: massmap.Request, out: Path) -> Any:
        return massmap.find_clusters(request)

    def in_bins(field: Field) -> dict[str, Any]:
        return {"z_bins": [0.1, 0.7, 1.1, 4]}

    formats = {"fits": "FITS", "parquet": "Parquet", "csv": "CSV", "txt": "text with spaces"}
    analysed = {"analyse": True}
    return [
        *(
            _step("bin", _binned, label=f"on {name}", ending=".fits", kind=kind)
            for kind, name in formats.items()
        ),
        Job(
            "`inspect`",
            lambda field, out: massmap.read_survey(field.request()),
            lambda field, out: ["inspect", *_flags(field.options())],
            reads="fits",
        ),
        _step("reconstruct", _mapped, workflow={}, ending=".fits"),
        _step(
            "reconstruct",
            lambda r, out: massmap.map_bins(r),
            in_bins,
            label="in three bins",
            ending=".fits",
        ),
        _step("analyse", massmap.analyse, workflow=analysed),
        _step("analyse", massmap.analyse, in_bins, label="in three bins"),
        _step("analyse", massmap.analyse, lambda f: {"tile": 1.5}, analysed, label="in tiles"),
        _step(
            "analyse", massmap.analyse, lambda f: {"tracers": str(f.tracers)}, label="with tracers"
        ),
        _step("clusters", clusters, ending=".csv"),
        _step(
            "clusters", clusters, lambda f: {"known": str(f.known)}, label="--known", ending=".csv"
        ),
        _step("power", lambda r, out: massmap.measure_power(r), in_bins, ending=".fits"),
        _step("cross-validate", _scored, ending=".csv"),
        _step(
            "simulate", massmap.simulate_suite, lambda f: _simulating(f) | {"count": 10 * f.scale}
        ),
        _step("statistics", massmap.map_statistics, _measuring, workflow={}),
        Job(
            "`infer`",
            lambda field, out: massmap.infer_from_statistics(_statistics(field), out),
            lambda field, out: ["infer", _statistics(field), "-o", out],
        ),
        Job(
            "`export`",
            lambda field, out: massmap.export(_analysis(field), out),
            lambda field, out: ["export", _analysis(field), "-o", out],
        ),
        Job(
            "`aperture`",
            lambda f, out: massmap.aperture_mass(massmap.read_survey(f.request()).shear, 5),
            lambda f, out: ["aperture", *_flags(f.options(radius=5)), "-o", f"{out}.fits"],
            reads="fits",
        ),
        _of_a_map("peaks", "find_peaks"),
        _of_a_map("starlet", "starlet_statistics"),
        _of_a_map("correlate", "correlate", 2),
    ]


def _functions() -> list[Job]:
    def two_bins(field: Field) -> tuple[Any, ...]:
        return [field.shear, field.shear.realisation(0)], [(0.7, 1.0), (1.2, 1.0)]

    def tracers(field: Field) -> massmap.Tracers:
        return massmap.read_tracers(field.tracers)

    return [
        Job(
            "`read_catalogue`",
            lambda field, out: massmap.read_catalogue(field.path("fits"), convention="west"),
            reads="fits",
        ),
        _function("check", lambda f: (f.catalogue,)),
        _function("bin_catalogue", lambda f: (f.catalogue, f.plane)),
        Job("`write_map`, `read_map`, and those of shear", _written_and_read),
        *(_function(name, lambda f: (f.shear,)) for name in (*_GRIDDED, *_OF_SHEAR)),
        *(
            _function(name, lambda f: (f.curved,), "on the sphere")
            for name in ("kaiser_squires", "wiener", "fast_mcalens", "band_powers")
        ),
        _function("band_powers", lambda f: (f.shear,)),
        _function("glimpse", lambda f: (f.catalogue, f.plane)),
        _function("joint", two_bins),
        Job("`guided`", lambda f, out: massmap.guided(f.shear, tracers(f), nz=(1.0, 1.0))),
        _function("fit_nfw", lambda f: (f.catalogue, f.lens, 0.25)),
        _function("enclosed_mass", lambda f: (f.catalogue, f.lens, 0.25, [0.5, 1])),
        _function("error_versus_scale", lambda f: (f.mass.e, f.mass.b, f.mass.mask)),
        Job("`emulate` and `infer`", _inferred),
        _function("convergence", lambda f: (f.sky, 0)),
        _function("light_cone", lambda f: (f.sky, 0)),
        _function("correlated_fields", lambda f: (f.sky, np.eye(2) + 1, 0)),
        _function("galaxies", lambda f: (f.sky, f.mass.e, 0)),
        _function("ragged_depth", lambda f: (f.sky, 0)),
        _function("cap", lambda f: (f.curved.geometry, 0, 5000)),
        _function("lognormal", lambda f: (f.sky, simulate.lensing_spectrum().on(f.sky), 0.05, 0)),
        _function("nfw_lens", lambda f: (f.catalogue.ellipticity, 0.2, 0.1)),
    ]


def jobs() -> list[Job]:
    """The commands, and then the functions that no command stands for."""
    return [*_steps(), *_functions()]
