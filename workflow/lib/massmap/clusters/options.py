"""The options of the search for clusters, and of their masses."""

from dataclasses import dataclass

from massmap.support.options import PAIR, POSITIVE, Options, Pair, option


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
        POSITIVE, "Put all the sources at this redshift.", "their own, or --nz", "Z", most=20
    )
    concentration: float | None = option(
        POSITIVE,
        "Hold the NFW concentration at this value.",
        "it follows the mass, as in Duffy et al. 2008",
        "C",
        most=50,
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
