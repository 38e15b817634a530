"""The commands that find clusters: analyse and clusters."""

from pathlib import Path
from typing import Any

import click

from massmap.cli import options
from massmap.cli.options import Command
from massmap.cli.printing import report, report_verdict
from massmap.release.options import ReleaseOptions
from massmap.survey.request import ANALYSING, READING, Request


@click.command(
    cls=Command,
    examples=[
        "analyse cat.fits -o out",
        'analyse cat.fits -o out --where "flags == 0" --lens-redshift 0.3 --image xray.fits',
    ],
    common="convention nz survey where z_bins pixel method lens_redshift image",
)
@options.output_folder()
@options.request(*ANALYSING)
def analyse(request: Request, folder: Path, overwrite: bool) -> None:
    """Map a survey, find its clusters, and report whether to trust them.

    INPUT is a catalogue, in one file or many, or binned shear. Run again after a stop, the
    command goes on where it was.
    """
    from massmap.survey import analyse as steps
    from massmap.survey.outputs import ANALYSIS

    analysis = steps.analyse(request, folder, overwrite=overwrite, tell=report)
    report_verdict(analysis)
    report({"wrote": f"{ANALYSIS.names_in(folder)} in {folder}"})


@click.command(
    cls=Command,
    examples=["export results -o release", "export results -o release --include peaks cosmology"],
)
@click.argument("analysis", metavar="FOLDER", type=options.FOLDER)
@options.output_folder()
@options.group(ReleaseOptions)
def export(analysis: Path, folder: Path, overwrite: bool, **given: Any) -> None:
    """Turn a finished analysis into a data release.

    FOLDER is that of `massmap analyse`. The release has a HiPS of each map, the footprint as a
    MOC, the clusters as a VOTable and as DS9 regions, and a README with checksums.
    """
    from massmap.release import folder as release

    release.export(analysis, folder, overwrite=overwrite, **given)
    report({"wrote": f"{release.RELEASE.names_in(folder)} in {folder}"})


@click.command(
    cls=Command,
    examples=[
        "clusters cat.fits -o clusters.csv --lens-redshift 0.3",
        "clusters cat.fits -o masses.csv --known xray.csv --stack --cosmology Planck18",
    ],
    common="convention nz survey where lens_redshift source_redshift at known stack cosmology",
)
@options.output("CLUSTERS.csv")
@options.request(*READING, "tiles", "clusters", "machine")
def clusters(request: Request, output: Path, overwrite: bool) -> None:
    """Find galaxy clusters, and fit their masses.

    INPUT is a catalogue, in one file or many, or binned shear.
    """
    from massmap.io.files import check_outputs, write_table
    from massmap.survey.analyse import find_clusters
    from massmap.survey.cluster_list import write_stack

    stack = [output.with_name(f"{output.stem}_stack.{end}") for end in ("csv", "png")]
    check_outputs([output, *stack] if request.stack else [output], request.paths(), overwrite)
    scratch = next(folder for folder in output.absolute().parents if folder.exists())
    table = find_clusters(request, scratch=scratch, tell=report)
    write_table(table, output, table.attrs["simulated"], blinded=table.attrs["blinded"])
    report({"wrote": f"{output} ({len(table)} rows)"})
    if request.stack:
        write_stack(table, *stack)
        report({"wrote": " and ".join(map(str, stack))})
