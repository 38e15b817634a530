"""The list of every check, as `checks.json` and the report have it."""

import json
from collections.abc import Iterable

from massmap.findings import Finding, Level, by_check
from massmap.io.files import PathLike, atomic

_NEEDS_ROWS = "It needs the galaxies, and the input was binned."
_NEEDS_MASSES = "It needs a cluster's mass to be fitted."
WHY_NOT_RUN = {
    "signs": "The input already had massmap's signs.",
    "b_mode": "The B mode was not tested.",
    "noise": "It needs a map.",
    "repeated_rows": _NEEDS_ROWS,
    "weights": _NEEDS_ROWS,
    "failed_shapes": _NEEDS_ROWS,
    "redshifts": _NEEDS_ROWS,
    "nz": "No n(z) was given.",
    "mean_shape": "It needs the size of the field.",
    "psf_leakage": _NEEDS_ROWS,
    "members": _NEEDS_MASSES,
    "neighbours": _NEEDS_MASSES,
    "amplitude": "It needs a fair sample of the sky: half a square degree or more, not chosen for "
    "a cluster, and with no correlated noise.",
}
"""The checks that are always listed, in their order, with what to say of one that gave nothing."""


def every_check(findings: Iterable[Finding]) -> list[Finding]:
    """One finding for each check, whether it ran or not, and then any other cautions."""
    found = {finding.name: finding for finding in by_check(findings)}
    listed = [
        found.pop(name, Finding(name, Level.NOT_RUN, reason))
        for name, reason in WHY_NOT_RUN.items()
    ]
    return listed + list(found.values())


def write_checks(checks: Iterable[Finding], path: PathLike) -> None:
    """Write each check's name, level and message as JSON."""
    entries = [{"name": each.name, "level": each.level, "message": each.message} for each in checks]
    with atomic(path) as partial:
        partial.write_text(json.dumps(entries, indent=2) + "\n")
