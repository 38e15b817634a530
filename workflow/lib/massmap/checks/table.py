"""The table of checks, which every command, the workflow and `massmap.check` read.

A new check is a module of this folder, and a row here.
"""

import json
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from massmap.checks import (
    amplitude,
    b_mode,
    failed_shapes,
    fit,
    mean_shape,
    members,
    neighbours,
    noise,
    nz,
    properties,
    psf_leakage,
    redshifts,
    regions,
    repeated_rows,
    signs,
    tracers,
    weights,
)
from massmap.checks.evidence import BModes, Fits, Guidance, Regions, Residuals, Rows, Shapes, Signal
from massmap.core.findings import Finding, Level, Series, by_check
from massmap.core.messages import Message
from massmap.core.record import Settled
from massmap.io.files import PathLike, atomic, reading


@dataclass(frozen=True)
class Check:
    """One row of the table.

    Parameters
    ----------
    name
        The name under which the check's findings are listed.
    judges
        By the kind of evidence that it needs, the function that runs when there is some. One that
        cannot judge says why, in a finding of the level "not run".
    plot
        Draws its finding's series in matplotlib axes.
    always_plotted
        Whether the report also shows the plot of a pass.
    """

    name: str
    judges: Mapping[type, Callable[[Any], Finding | None]]
    plot: Callable[[Any, Series], None] | None = None
    always_plotted: bool = False


CHECKS = (
    Check(signs.NAME, {Settled: signs.judge}),
    Check(b_mode.NAME, {BModes: b_mode.judge}),
    Check(noise.NAME, {Shapes: noise.judge, Residuals: noise.judge_residuals}),
    Check(repeated_rows.NAME, {Rows: repeated_rows.judge}),
    Check(weights.NAME, {Rows: weights.judge, Fits: weights.judge_fits}, weights.plot),
    Check(failed_shapes.NAME, {Rows: failed_shapes.judge}),
    Check(redshifts.NAME, {Rows: redshifts.judge}, redshifts.plot),
    Check(nz.NAME, {Shapes: nz.judge, Signal: nz.judge_growth}),
    Check(mean_shape.NAME, {Shapes: mean_shape.judge}, mean_shape.plot),
    Check(psf_leakage.NAME, {Shapes: psf_leakage.judge}, psf_leakage.plot),
    Check(members.NAME, {Fits: members.judge}),
    Check(neighbours.NAME, {Fits: neighbours.judge}),
    Check(amplitude.NAME, {Signal: amplitude.judge}),
    Check(properties.NAME, {Shapes: properties.judge}, properties.plot, always_plotted=True),
    Check(tracers.NAME, {Guidance: tracers.judge}),
    Check(fit.NAME, {Fits: fit.judge}),
    Check(regions.NAME, {Regions: regions.judge}),
)
_WHY_NO_EVIDENCE = {
    Rows: "It needs the galaxies, and the input was binned.",
    Fits: "It needs a search for clusters, and the map has no place on the sky.",
    Regions: Message("It needs the map's place on the sky. Give {--pixel} and {--centre}."),
    Guidance: Message("It needs foreground galaxies, from {--tracers}."),
}
"""An analysis has every other kind of evidence."""


def run_checks(evidence: object, skip: Collection[str] = ()) -> list[Finding]:
    """Run the checks that take this kind of evidence, and return what they find."""
    judges = (check.judges.get(type(evidence)) for check in CHECKS if check.name not in skip)
    return [finding for judge in judges if judge and (finding := judge(evidence))]


def _not_run(check: Check) -> Finding:
    return Finding(check.name, Level.NOT_RUN, _WHY_NO_EVIDENCE[next(iter(check.judges))])


def every_check(findings: Iterable[Finding]) -> list[Finding]:
    """One finding for each check of an analysis, and then any other cautions."""
    found = {finding.name: finding for finding in by_check(findings)}
    listed = [found.pop(check.name) if check.name in found else _not_run(check) for check in CHECKS]
    return listed + list(found.values())


def write_checks(checks: Iterable[Finding], path: PathLike) -> None:
    """Write each check's name, level and message as JSON."""
    entries = [{"name": each.name, "level": each.level, "message": each.message} for each in checks]
    with atomic(path) as partial:
        partial.write_text(json.dumps(entries, indent=2) + "\n")


def read_checks(path: PathLike) -> list[Finding]:
    """Read an analysis's `checks.json`.

    Parameters
    ----------
    path
        The file.

    Returns
    -------
    list[Finding]
        A finding for each check.
    """
    with reading(path):
        return [Finding.from_json(each) for each in json.loads(Path(path).read_bytes())]
