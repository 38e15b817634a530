"""The commands that measure something: peaks, starlet and aperture."""

from pathlib import Path
from typing import Any

import click

from massmap.cli import options as shared
from massmap.cli.options import FILE, SurveyCommand, report
from massmap.steps.request import READING, Request


def _tabulate(path: Path, output: Path, overwrite: bool, statistic: str, setting: Any) -> None:
    from massmap.io.files import check_outputs, write_table
    from massmap.io.products import is_simulated, read_map
    from massmap.measure import peaks as statistics

    check_outputs([output], [path], overwrite)
    table = getattr(statistics, statistic)(read_map(path), setting)
    write_table(table, output, is_simulated(path))
    report({"wrote": f"{output} ({len(table)} rows)"})


@click.command()
@click.argument("path", metavar="MAP.fits", type=FILE)
@shared.output("PEAKS.csv")
@click.option(
    "--min-snr", type=float, default=3, show_default=True, help="The lowest signal-to-noise listed."
)
def peaks(path: Path, output: Path, overwrite: bool, min_snr: float) -> None:
    """List a map's peaks: RA, Dec, kappa and signal-to-noise."""
    _tabulate(path, output, overwrite, "find_peaks", min_snr)
    report({"note": "Noise makes many of these. `massmap clusters` gives the list to trust."})


@click.command()
@click.argument("path", metavar="MAP.fits", type=FILE)
@shared.output("STARLET.csv")
@click.option(
    "--bins",
    type=(float, float, click.IntRange(1)),
    metavar="LOW HIGH N",
    help="By default, 20 across each scale's range.",
)
def starlet(
    path: Path, output: Path, overwrite: bool, bins: tuple[float, float, int] | None
) -> None:
    """Tabulate peak counts and l1 norms on each starlet scale."""
    if bins and not bins[0] < bins[1]:
        raise click.BadParameter("LOW must be below HIGH.", param_hint="--bins")
    edges = bins and [bins[0] + (bins[1] - bins[0]) * i / bins[2] for i in range(bins[2] + 1)]
    _tabulate(path, output, overwrite, "starlet_statistics", edges)


@click.command(cls=SurveyCommand)
@shared.output("MAP.fits")
@click.option("--radius", type=float, required=True, metavar="ARCMIN", help="The filter's scale.")
@shared.request(*READING)
def aperture(request: Request, output: Path, overwrite: bool, radius: float) -> None:
    """Map the aperture mass and its cross part."""
    from massmap.io.files import check_outputs
    from massmap.io.products import write_map
    from massmap.measure.peaks import aperture_mass
    from massmap.steps.read import read_survey

    check_outputs([output], request.paths(), overwrite)
    survey = read_survey(request)
    write_map(aperture_mass(survey.shear, radius), output, survey.record)
    report({**survey.record.choices, "wrote": output})
