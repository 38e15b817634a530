"""Galaxies: positions, shapes and what else is known of each."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from massmap.core.errors import MassmapError, check_choice, warn
from massmap.support.arrays import Array, Seed
from massmap.support.conventions import CONVENTIONS
from massmap.support.units import Angle, Position, in_degrees, in_unit, position

if TYPE_CHECKING:
    from massmap.core.maps import ShearMap

COLUMNS = ("ra", "dec", "e1", "e2", "weight", "redshift", "flexion", "psf_e1", "psf_e2")
_MAY_BE_BLANK = ("psf_e1", "psf_e2")


def _as_column(name: str, values: Any) -> Array:
    """A contiguous array, with NaN for masked cells."""
    if name == "flexion":
        values = in_unit("The flexion", values, "1/arcmin")
    values = getattr(values, "value", values)
    try:
        array: Any = np.ma.asarray(values, complex if name == "flexion" else float)
    except (TypeError, ValueError):
        raise MassmapError(f"The column {name} must hold numbers.") from None
    if array.ndim != 1:
        raise MassmapError(f"The column {name} has shape {array.shape}. Give one value a galaxy.")
    return np.ascontiguousarray(array.filled(np.nan))


def check_ranges(ra: Array, dec: Array, weight: Array | None) -> None:
    """Refuse positions that are not on the sky, and weights that cannot be such."""
    for name, values, low, high in (("RA", ra, -180, 360), ("Dec", dec, -90, 90)):
        if values.min() < low or values.max() > high:
            raise MassmapError(
                f"{name} runs from {values.min():g} to {values.max():g}, outside "
                f"{low}…{high}°. Check that RA and Dec are not swapped, and their unit."
            )
    if weight is None:
        return
    if weight.min() < 0:
        raise MassmapError(
            f"{np.sum(weight < 0)} weights are negative, down to {weight.min():g}. "
            "Remove those galaxies, or check that this is the weight column."
        )
    if not weight.any():
        raise MassmapError("Every weight is zero. Check that this is the weight column.")


@dataclass(frozen=True, eq=False, repr=False)
class Catalogue:
    """A shear catalogue. Rows with NaN or masked cells are dropped, with a warning.

    When it is first binned or fitted, it is checked as a file is. Failed shapes and exact copies
    are then left out, and each caution is a warning.

    Parameters
    ----------
    ra, dec
        Positions, in degrees or as quantities. Or give a `SkyCoord` as `ra`, and None as `dec`.
    e1, e2
        Calibrated ellipticities, whose mean is the reduced shear.
    convention
        Their signs: "east", "west", "iau" or "healpix". There is no safe default; `from_table` and
        `read_catalogue` can find it from the data.
    weight
        Each galaxy's weight. By default they weigh the same.
    redshift
        Each galaxy's redshift, negative where it is not known.
    flexion
        The reduced first flexion, F_east + i·F_north, in arcmin⁻¹.
    psf_e1, psf_e2
        The PSF's ellipticity at each galaxy, in the same convention, for the test of its leakage.
    properties
        The survey's properties at each galaxy, such as the seeing, by name. `check` tests the shear
        against each.
    """

    ra: Array
    dec: Array
    e1: Array
    e2: Array
    _: KW_ONLY
    convention: str
    weight: Array | None = None
    redshift: Array | None = None
    flexion: Array | None = None
    psf_e1: Array | None = None
    psf_e2: Array | None = None
    properties: Mapping[str, Array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_choice("convention", self.convention, CONVENTIONS)
        ra, dec = in_degrees(self.ra, self.dec)
        given = self.columns | {"ra": ra, "dec": dec, "e1": self.e1, "e2": self.e2}
        columns = {name: _as_column(name, values) for name, values in given.items()}
        properties = {name: _as_column(name, values) for name, values in self.properties.items()}
        everything = [*columns.items(), *properties.items()]
        if len({values.size for _, values in everything}) > 1:
            sizes = ", ".join(f"{name} {values.size}" for name, values in everything)
            raise MassmapError(f"The columns differ in length ({sizes}). Give one value a galaxy.")
        if (self.psf_e1 is None) != (self.psf_e2 is None):
            raise MassmapError("The PSF has two columns: give psf_e1 and psf_e2.")
        needed = [values for name, values in columns.items() if name not in _MAY_BE_BLANK]
        good = np.logical_and.reduce([np.isfinite(values) for values in needed])
        if not good.any():
            raise MassmapError(
                f"The catalogue is empty: none of its {good.size} rows is complete. Check any cuts."
            )
        if not good.all():
            message = f"Dropped {np.sum(~good)} of {good.size} rows for NaN or masked values."
            warn(message, about="dropped_rows")
            columns = {name: values[good] for name, values in columns.items()}
            properties = {name: values[good] for name, values in properties.items()}
        for name, values in columns.items():
            object.__setattr__(self, name, values)
        object.__setattr__(self, "properties", properties)
        check_ranges(self.ra, self.dec, self.weight)

    @classmethod
    def from_table(cls, table: Any, convention: str | None = None, **options: Any) -> "Catalogue":
        """Make a catalogue of a table in memory, whose columns are found as in a file.

        Parameters
        ----------
        table
            An astropy table, a pandas data frame, a record array or a dictionary of columns.
            Positions may be a `SkyCoord` column.
        convention
            The signs of e1 and e2. By default the data decide.
        **options
            The command line's options for reading, as `Request` lists them: `where`, `survey`,
            `e1`, `m` and so on.

        Returns
        -------
        Catalogue
            The galaxies that pass the cuts, with calibrated shapes.
        """
        from massmap.survey.catalogues import catalogue_of_table

        return catalogue_of_table(table, convention, **options)

    def __len__(self) -> int:
        return self.ra.size

    def __repr__(self) -> str:
        text = f"Catalogue of {len(self):,} galaxies, convention {self.convention}"
        if optional := list(self.columns)[4:]:
            text += f", with {', '.join(optional)}"
        return f"<{text}>"

    @property
    def columns(self) -> dict[str, Array]:
        """The columns that are present, by name."""
        return {name: getattr(self, name) for name in COLUMNS if getattr(self, name) is not None}

    @property
    def weights(self) -> Array:
        """`weight`, or ones."""
        return np.ones(len(self)) if self.weight is None else self.weight

    @property
    def ellipticity(self) -> Array:
        """Complex ellipticities on local east and north axes."""
        first, second = CONVENTIONS[self.convention]
        return first * self.e1 + 1j * second * self.e2

    def select(self, rows: Array | slice) -> Self:
        """Pick some of the galaxies.

        Parameters
        ----------
        rows
            A mask, indices or a slice.

        Returns
        -------
        Catalogue
            The galaxies that were chosen.
        """
        picked: dict[str, Any] = {name: values[rows] for name, values in self.columns.items()}
        properties = {name: values[rows] for name, values in self.properties.items()}
        return replace(self, **picked, properties=properties)

    def rotated(self, seed: Seed) -> Self:
        """Make a noise realisation, by rotating every galaxy through a random angle.

        Parameters
        ----------
        seed
            Seeds the random draws.

        Returns
        -------
        Catalogue
            The same galaxies, with no lensing left in them.
        """
        rotation = np.exp(2j * np.pi * np.random.default_rng(seed).random(len(self)))
        e = (self.e1 + 1j * self.e2) * rotation**2
        flexion = None if self.flexion is None else self.flexion * rotation
        return replace(self, e1=e.real, e2=e.imag, flexion=flexion)

    def bin(
        self,
        pixel: Angle | None = None,
        *,
        nside: int | None = None,
        centre: Position | None = None,
        shape_noise: float | None = None,
    ) -> "ShearMap":
        """Average the shapes in pixels, on the grid that the command line would choose.

        Parameters
        ----------
        pixel
            The side of a flat map's pixel, in arcmin or as a quantity. By default a pixel holds
            about 12 galaxies.
        nside
            Bin on the HEALPix sphere instead. That is the default for a field over 20° wide.
        centre
            A flat map's centre, as RA and Dec in degrees or a `SkyCoord`. By default the middle of
            the field.
        shape_noise
            The scatter of one ellipticity component. By default it is measured.

        Returns
        -------
        ShearMap
            The shear and its noise.
        """
        from massmap.survey.catalogues import binned

        size = in_unit("pixel", pixel, "arcmin")
        middle = None if centre is None else position("centre", centre)
        return binned(self, lambda footprint: footprint.geometry(size, nside, middle), shape_noise)

    def screened(self) -> "Catalogue":
        """Check the rows, and drop failed shapes and exact copies. Each warning is given once.

        Returns
        -------
        Catalogue
            The galaxies that maps and fits use.
        """
        from massmap.survey.catalogues import screened

        return screened(self)

    def plot(self, ax: Any = None) -> Any:
        """Draw where the galaxies lie.

        Parameters
        ----------
        ax
            The matplotlib axes to draw in. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn in.
        """
        from massmap.report.objects import plot_catalogue

        return plot_catalogue(self, ax)

    def write(self, path: str | os.PathLike[str], *, simulated: bool = False) -> None:
        """Write a FITS table, which `read_catalogue` reads back with the same convention.

        Parameters
        ----------
        path
            The file to make or replace.
        simulated
            Mark the file as simulated. Every map, table and report made from it then says so.
        """
        from massmap.io.products import write_catalogue

        write_catalogue(self, path, simulated, state_convention=True)


def concatenated(parts: Sequence[Catalogue]) -> Catalogue:
    """One catalogue of several that have the same columns and convention."""
    columns: dict[str, Any] = {
        name: np.concatenate([part.columns[name] for part in parts]) for name in parts[0].columns
    }
    properties = {
        name: np.concatenate([part.properties[name] for part in parts])
        for name in parts[0].properties
    }
    return replace(parts[0], **columns, properties=properties)
