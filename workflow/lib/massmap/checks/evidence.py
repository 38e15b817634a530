"""What the checks are given, at each stage of an analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from massmap.core.maps import ShearMap
from massmap.reading.cells import Cells
from massmap.reading.census import Census, Repairs
from massmap.reading.distributions import GivenNz
from massmap.reading.trends import PropertySums, PsfSums
from massmap.support.arrays import Array

if TYPE_CHECKING:  # reading a survey must not depend on the code that solves and fits
    from massmap.clusters.results import Cluster
    from massmap.clusters.stack import Stack
    from massmap.measure.growth import Growth
    from massmap.measure.power.b_bands import NullTest
    from massmap.measure.power.result import BandPowers


@dataclass(frozen=True)
class Rows:
    """A catalogue's rows: the `census` of those left after the `repairs`, and those `dropped`."""

    census: Census
    repairs: Repairs
    dropped: Mapping[str, int]
    redshift_column: str | None


@dataclass(frozen=True)
class Sample:
    """The whole survey or one of its bins, with the mean redshift of its sources."""

    name: str
    shear: ShearMap
    redshift: float = 1


@dataclass(frozen=True)
class Shapes:
    """The binned shapes of the whole survey and then of each bin, as read in `convention`."""

    samples: Sequence[Sample]
    convention: str
    has_galaxies: bool
    given_nz: Sequence[GivenNz] = ()
    psf: PsfSums | None = None
    properties: Sequence[PropertySums] = ()


@dataclass(frozen=True)
class Regions:
    """The shapes in small `cells`, in the convention "east", and the names of their `files`."""

    cells: Cells
    files: Sequence[str] = ()
    threads: int = 1


@dataclass(frozen=True)
class BModes:
    """The B-mode `tests` by redshift bin, with "" for the whole, of a survey of so many `bins`."""

    tests: Mapping[str, "NullTest"]
    bins: int = 0


@dataclass(frozen=True)
class Residuals:
    """The mean χ² of the residual shear, over this many `terms`."""

    chi_squared: float
    terms: float


@dataclass(frozen=True)
class Signal:
    """The strength of the lensing.

    Parameters
    ----------
    area
        The survey's, in deg².
    power, growth
        Its band powers and the growth with redshift, where they were measured.
    no_power
        Why there are no band powers.
    not_representative
        Why the field does not stand for the sky; empty if it does.
    noise_is_wrong
        Whether the band powers subtract a stated variance that the data contradict.
    """

    area: float
    power: "BandPowers | None" = None
    growth: "Growth | None" = None
    no_power: str = ""
    not_representative: str = ""
    noise_is_wrong: bool = False


@dataclass(frozen=True)
class Fits:
    """The clusters, with any fitted masses, and any stack of them."""

    clusters: Sequence["Cluster"] = field(default_factory=list)
    stack: "Stack | None" = None


@dataclass(frozen=True)
class TracerTest:
    """One tile's maps of the shear alone, against its tracers.

    Parameters
    ----------
    e, b, amplitude
        Each a value and its error: the correlation of the E and the B map with the galaxies' map,
        and the factor from that map to κ.
    pixels
        The observed pixels that were tested.
    gains
        In the fullest tile: the cross-validated gains by block, from the shear alone and guided.
    galaxies
        There too, the galaxies' map.
    """

    e: list[float]
    b: list[float]
    amplitude: list[float]
    pixels: int
    gains: Array | None = None
    galaxies: Array | None = None


@dataclass(frozen=True)
class Guidance:
    """The tests of every tile that has tracers, and the share of the survey that they `covered`."""

    tests: Sequence[TracerTest]
    covered: float = 1
