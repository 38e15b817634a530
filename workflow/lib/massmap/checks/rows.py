"""The checks that a census of a catalogue's rows allows."""

from collections.abc import Mapping

from massmap.checks.failed_shapes import check_failed_shapes
from massmap.checks.redshifts import check_redshifts
from massmap.checks.repeated_rows import check_repeated_rows
from massmap.checks.weights import check_weights
from massmap.findings import Finding
from massmap.reading.census import COPY, Census, Repairs


def check_rows(
    census: Census, repairs: Repairs, dropped: Mapping[str, int], redshift_column: str | None
) -> list[Finding]:
    """Judge the rows that are left after the `repairs`, and report what those `dropped`."""
    return [
        check_repeated_rows(census, dropped.get(COPY, 0)),
        check_failed_shapes(repairs.piles, dropped, census.count),
        check_weights(census.weight_steps),
        check_redshifts(census, redshift_column),
    ]
