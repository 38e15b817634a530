"""From a user's file to binned shear, with every choice made and recorded.

The command line and the workflow's survey rules both start here.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from massmap.binning import Binner, warn_outside
from massmap.errors import MassmapError
from massmap.footprint import Footprint
from massmap.io.catalogues import CatalogueFile
from massmap.io.columns import Columns
from massmap.io.files import PathLike
from massmap.io.images import Images, ShearImages
from massmap.io.layers import layer_names
from massmap.io.products import SHEAR_LAYERS, Record, is_simulated, read_shear
from massmap.maps import ShearMap
from massmap.signs import Evidence, choose, weigh


@dataclass(frozen=True, kw_only=True)
class Grid:
    """The map to bin on. What is None is chosen from the data."""

    pixel: float | None = None
    nside: int | None = None
    centre: tuple[float, float] | None = None
    shape_noise: float | None = None


@dataclass
class Survey:
    """Data that have been read but not yet signed. `facts` describes them, for people."""

    inputs: list[PathLike]
    signed: Callable[[str], ShearMap]
    evidence: Evidence | None
    usual: str = "west"
    catalogue: CatalogueFile | None = None
    facts: dict[str, Any] = field(default_factory=dict)
    convention: str = "east"

    def shear(self, convention: str | None = None) -> ShearMap:
        """The binned shear, under the given convention or the one that the data favour."""
        if self.evidence is None:
            if convention is not None:
                raise MassmapError(
                    f"{self.inputs[0]} already has massmap's signs. Leave out --convention."
                )
        else:
            self.convention, reason = choose(self.evidence, convention, self.usual)
            self.facts["convention"] = f"{self.convention} ({reason})"
        return self.signed(self.convention)

    @property
    def record(self) -> Record:
        return Record(self.inputs, self.facts, is_simulated(self.inputs[0]))


def _weigh(signed: Callable[[str], ShearMap]) -> Evidence:
    return weigh({name: signed(name) for name in ("east", "west")})


def _from_catalogue(file: CatalogueFile, grid: Grid) -> Survey:
    scan = file.scan
    footprint = Footprint.of(scan.ra, scan.dec, scan.count)
    geometry = footprint.geometry(grid.pixel, grid.nside, grid.centre)
    binner = Binner(geometry)
    # Signs are weighed on a grid of their own, so that the verdict does not depend on the user's.
    coarse = footprint.coarse_geometry()
    weigher = binner if coarse == geometry else Binner(coarse)
    for chunk in file.chunks("east"):
        for each in {binner, weigher}:
            each.add(chunk)
    warn_outside(binner.outside, geometry)
    evidence = _weigh(weigher.shear)
    before, after = file.divisors
    facts = {
        "columns": ", ".join(f"{role} = {name}" for role, name in file.names.items()),
        "galaxies": f"{scan.count:,}"
        + (f" ({scan.dropped.total():,} dropped)" if scan.dropped else ""),
        "area": f"{footprint.area:.3g} deg²",
        "density": f"{footprint.density:.3g} per arcmin²",
        "shape noise": f"{grid.shape_noise or binner.shape_noise:.3f} a component",
        "geometry": str(geometry),
    }
    if file.options.z_range:
        facts["redshifts"] = "{:g} to {:g}".format(*file.options.z_range)
    if before != 1 or after != [1, 1]:
        facts["calibration"] = "shapes divided by {:.4g} and {:.4g}".format(
            *(before * d for d in after)
        )
    return Survey(
        [file.path],
        lambda name: binner.shear(name, grid.shape_noise),
        evidence,
        catalogue=file,
        facts=facts,
    )


def _describe(shear: ShearMap) -> dict[str, Any]:
    return {"geometry": str(shear.geometry), "observed": f"{shear.mask.mean():.1%} of the pixels"}


def open_survey(
    path: PathLike,
    columns: Columns | None = None,
    grid: Grid | None = None,
    images: Images | None = None,
    *,
    redshifts: bool = False,
) -> Survey:
    """Read a catalogue, a file of `massmap bin`, or a γ₁ map with its `images`."""
    columns, grid, names = columns or Columns(), grid or Grid(), layer_names(path)
    if "KAPPA_E" in names:
        raise MassmapError(f"{path} is a mass map. Give a catalogue or binned shear.")
    if images is None and not set(SHEAR_LAYERS) <= set(names):
        return _from_catalogue(CatalogueFile(path, columns, redshifts), grid)
    if columns != Columns() or grid.nside or (images is None and grid != Grid()):
        raise MassmapError(
            f"{path} is already binned. Leave out the options for columns and the grid."
        )
    if images is None:
        shear = read_shear(path)
        return Survey([path], lambda _: shear, None, facts=_describe(shear))
    maps = ShearImages(path, images, grid.pixel, grid.centre, grid.shape_noise)
    facts = _describe(maps.shear(maps.native))
    if maps.shape_noise:
        facts["shape noise"] = f"{maps.shape_noise:.3f} a component"
    inputs = [p for p in (path, images.gamma2, images.variance, images.counts) if p is not None]
    return Survey(inputs, maps.shear, _weigh(maps.shear), maps.native, facts=facts)
