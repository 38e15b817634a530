"""A simulated field of any size, in every form that the jobs of the sweep take."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from astropy.table import Table
from helpers.wide import write_fields

import massmap
from massmap import Catalogue, MassMap, Plane, Request, ShearMap, Sphere, simulate
from massmap.support.arrays import Array

CENTRE = (211.0, -17.0)
_SIDE, _DENSITY, _LENSES = 100, 10, 2
"""The small field's side in arcmin, its galaxies an arcmin², and its clusters."""
_NSIDE, _MOCKS, _ENTRIES = 32, 60, 200
"""The small sphere, the maps in the small suite, and the entries of the small data vector."""


@dataclass
class Field:
    """Everything is `scale` times its small size: the area, or the number of maps or entries."""

    folder: Path
    scale: int

    def write(self) -> None:
        """Write the catalogue in each format, with its tracers and its list of clusters."""
        lenses = write_fields(self.folder, [CENTRE], self.side, _LENSES * self.scale, _DENSITY)
        table, rng = Table.read(self.folder / "field0.fits").to_pandas(), np.random.default_rng(1)
        table["z"] = rng.gamma(4, 0.25, len(table)).astype("f4")
        Table.from_pandas(table).write(self.path("fits"))
        table.to_parquet(self.path("parquet"))
        table.to_csv(self.path("csv"), index=False)
        table.to_csv(self.path("txt"), index=False, sep=" ")
        table[["ra", "dec", "z"]][::3].to_parquet(self.tracers)
        pd.DataFrame(lenses, columns=["ra", "dec"]).assign(z=0.25).to_csv(self.known, index=False)
        self.mass.write(self.map)
        _ = self.curved, self.vectors  # made now, so that no job is timed with them

    def path(self, kind: str) -> Path:
        return self.folder / f"galaxies.{kind}"

    @property
    def side(self) -> int:
        return round(_SIDE * math.sqrt(self.scale))

    @property
    def tracers(self) -> Path:
        return self.folder / "tracers.parquet"

    @property
    def known(self) -> Path:
        return self.folder / "known.csv"

    @property
    def map(self) -> Path:
        return self.folder / "map.fits"

    @property
    def mocks(self) -> int:
        return _MOCKS * self.scale

    def options(self, kind: str = "fits", **more: Any) -> dict[str, Any]:
        """The keys of a request, which are also the flags of a command and a survey's config."""
        return {"input": str(self.path(kind)), "convention": "west", "pixel": 1} | more

    def request(self, kind: str = "fits", **more: Any) -> Request:
        return Request(**self.options(kind, **more), threads=1)

    @cached_property
    def catalogue(self) -> Catalogue:
        return massmap.read_catalogue(self.path("fits"), convention="west")

    @cached_property
    def shear(self) -> ShearMap:
        return self.catalogue.bin(pixel=1)

    @property
    def plane(self) -> Plane:
        assert isinstance(self.shear.geometry, Plane)
        return self.shear.geometry

    @property
    def sky(self) -> Plane:
        """The plane without its padding, as the simulator takes it."""
        return replace(self.plane, pad=0)

    @cached_property
    def mass(self) -> MassMap:
        return massmap.reconstruct(self.shear, errors=8)

    @cached_property
    def lens(self) -> tuple[float, float]:
        first = pd.read_csv(self.known).iloc[0]
        return first.ra, first.dec

    @cached_property
    def curved(self) -> ShearMap:
        """Shear on a cap of the sphere. Its transforms need n^1.5 steps."""
        sphere = Sphere(round(_NSIDE * math.sqrt(self.scale)))
        seen = sphere.sky(np.arange(sphere.grid[0]))[1] < -35
        gamma = sphere.shear_of(simulate.convergence(sphere, 0).kappa)
        return ShearMap(gamma, np.where(seen, 1e-5, np.inf), sphere).realisation(0)

    @cached_property
    def vectors(self) -> tuple[Array, Array, list[str]]:
        """1,000 mocks of a statistic that is linear in two parameters, for `emulate`."""
        rng, entries = np.random.default_rng(2), _ENTRIES * self.scale
        points = rng.uniform([0.2, 0.6], [0.4, 1.0], (1000, 2))
        vectors = points @ rng.normal(0, 3, (2, entries)) + rng.normal(size=(1000, entries))
        return vectors, points, ["Omega_m", "sigma8"]
