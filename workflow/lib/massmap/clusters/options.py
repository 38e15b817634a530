"""The options of the search for clusters, and of their masses."""

from collections.abc import Iterable
from dataclasses import dataclass

from massmap.core.errors import MassmapError
from massmap.core.messages import Message
from massmap.support.options import (
    FILE,
    NATURAL,
    NUMBER_OR_TEXT,
    PAIR,
    POSITIVE,
    SWITCH,
    TEXT,
    Options,
    Pair,
    declared_in,
    flag,
    option,
)
from massmap.support.units import in_unit

FIT_RADII = (0.15, 3.0)
"""The inner and outer radius of a fit by default, in proper Mpc."""
_WIDEST_FIT = 10
"""The largest outer radius of a fit, in Mpc. Well within it, the shear is already the neighbours'
and not the halo's."""
LISTED_RADII = {"m2d_250kpc": 0.25, "m2d_500kpc": 0.5, "m2d_1000kpc": 1.0}
"""The columns of the table of clusters, with their radii in proper Mpc."""
OUTLYING_WEIGHT = 20
"""The factor over the other rows' weight that no fair noise model gives."""


@dataclass(frozen=True)
class MassModel:
    """How masses are fitted.

    Parameters
    ----------
    concentration
        A value to hold it at. None has it follow the mass.
    free
        Whether it is fitted instead. The errors then include the scatter of real haloes' shapes.
    structure
        Whether the errors include projected structure.
    """

    concentration: float | None = None
    free: bool = False
    structure: bool = True


@dataclass(frozen=True, kw_only=True)
class ClusterOptions(Options):
    """Which clusters are listed, and how their masses are fitted."""

    lens_redshift: float | None = option(
        POSITIVE,
        "Fit masses at this redshift; glimpse weighs the sources by it.",
        "measured, where the data allow",
        "Z",
        most=5,
        stages=("clusters", "method"),
    )
    source_redshift: float | None = option(
        POSITIVE,
        "Put all the sources at this redshift.",
        "their own, or --nz",
        "Z",
        most=20,
        stages=("clusters", "map", "test", "power", "suite"),
    )
    concentration: float | str | None = option(
        POSITIVE,
        "Hold the NFW concentration at this value or, with 'duffy', at that of Duffy et al. 2008. "
        "The errors are then those of a round halo with just that concentration.",
        "free: it is fitted",
        "C|duffy|free",
        words=("free", "duffy"),
        most=50,
    )
    fit_radii: Pair | None = option(
        PAIR,
        "Fit masses between these radii, in proper Mpc, out to 10 at most.",
        "0.15 and 3",
        "INNER OUTER",
    )
    at: Pair | None = option(
        PAIR,
        "Fit the known cluster here, in degrees, and list no other.",
        "search the field",
        "RA DEC",
        unit="deg",
    )
    expected_false: float = option(
        POSITIVE,
        "List clusters up to this many false alarms in the survey, and 10 at most.",
        "0.1",
        "N",
        default=0.1,
        most=10,
    )
    known: str | None = option(
        FILE,
        "Fit the clusters in this table of ra, dec, z and name, and list no other.",
        "search the field",
        "LIST",
    )
    known_where: str | None = option(
        TEXT, "Keep the known clusters that pass this cut.", "all", "CUT"
    )
    known_ra: str | None = option(
        NUMBER_OR_TEXT,
        "Read the known clusters' RA from this column, by name or number.",
        "a usual name",
        "COLUMN",
    )
    known_dec: str | None = option(
        NUMBER_OR_TEXT, "Read their Dec from this column.", "a usual name", "COLUMN"
    )
    known_redshift: str | None = option(
        NUMBER_OR_TEXT, "Read their redshifts from this column.", "each row's best", "COLUMN"
    )
    known_name: str | None = option(
        NUMBER_OR_TEXT, "Read their names from this column.", "a usual name", "COLUMN"
    )
    known_unit: str | None = option(
        TEXT, "Take their positions in deg, rad or hour.", "the file's own", "UNIT"
    )
    known_table: str | None = option(
        NUMBER_OR_TEXT, "Read this table of their file.", "all with positions", "NAME"
    )
    stack: bool | None = option(
        SWITCH, "Add the known clusters' mean profile and its mass, as a table and a plot.", "no"
    )
    structure: bool | None = option(
        SWITCH, "Count projected structure in the masses' errors and in the false alarms.", "yes"
    )
    close_ups: int = option(
        NATURAL,
        "Have analyse map this many of the strongest clusters from their galaxies, 50 at most.",
        "5",
        "N",
        default=5,
        most=50,
        stages=("close_ups",),
    )

    def __post_init__(self) -> None:
        if self.fit_radii is not None:
            radii = in_unit("fit_radii", self.fit_radii, "Mpc")
            if isinstance(radii, Iterable) and not isinstance(radii, str):
                radii = tuple(in_unit("fit_radii", each, "Mpc") for each in radii)
            object.__setattr__(self, "fit_radii", radii)
        super().__post_init__()
        for name in () if self.known else declared_in(ClusterOptions):
            if name.startswith("known_") and getattr(self, name):
                raise MassmapError(Message("{option} goes with {--known}.", option=flag(name)))
        if self.fit_radii and not 0 < self.fit_radii[0] < self.fit_radii[1] <= _WIDEST_FIT:
            raise MassmapError(
                Message(
                    "{--fit-radii} takes an inner radius above 0 and a larger outer one, of at "
                    "most {widest_fit} Mpc.",
                    widest_fit=_WIDEST_FIT,
                )
            )
        self._refuse_both("at", "known")
        if self.stack and not self.known:
            raise MassmapError(
                Message("{--stack} averages known clusters. Give their list with {--known}.")
            )

    @property
    def mass_model(self) -> MassModel:
        """How masses are fitted."""
        fixed = None if isinstance(self.concentration, str) else self.concentration
        return MassModel(fixed, self.concentration in (None, "free"), self.structure is not False)

    @property
    def radii(self) -> tuple[float, float]:
        """The inner and outer radius of the fits, in proper Mpc."""
        return self.fit_radii or FIT_RADII
