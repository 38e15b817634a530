"""The commands that find clusters: clusters and analyse."""

from pathlib import Path

import click

from massmap.cli import options
from massmap.cli.options import SurveyCommand, report
from massmap.steps.request import READING, Request


@click.command(cls=SurveyCommand)
@options.output("CLUSTERS.csv")
@options.request(*READING, "tiles", "clusters", "machine")
def clusters(request: Request, output: Path, overwrite: bool) -> None:
    """List the galaxy clusters behind a catalogue or binned shear, and weigh them."""
    from massmap.io.files import check_outputs, write_table
    from massmap.steps.analyse import find_clusters

    check_outputs([output], request.paths(), overwrite)
    scratch = next(folder for folder in output.absolute().parents if folder.exists())
    table = find_clusters(request, scratch=scratch, tell=report)
    write_table(table, output, table.attrs["simulated"])
    report({"wrote": f"{output} ({len(table)} rows)"})


@click.command(cls=SurveyCommand)
@click.option(
    "-o",
    "--output",
    "folder",
    type=click.Path(file_okay=False, path_type=Path),
    required=True,
    metavar="FOLDER",
    help="The folder to write in.",
)
@options.overwrite
@options.request()
def analyse(request: Request, folder: Path, overwrite: bool) -> None:
    """From a catalogue to its map, clusters and a report. Run again, it resumes after a stop."""
    from massmap.steps import analyse as steps

    findings = steps.analyse(request, folder, overwrite=overwrite, tell=report)
    lines = {"clusters": len(findings.clusters), "redshifts": findings.redshift_note}
    report({name: line for name, line in lines.items() if line != ""})
    report({"verdict": [findings.verdict.headline, *findings.verdict.reasons]})
    report({"wrote": f"{', '.join(steps.OUTPUTS)} in {folder}"})
