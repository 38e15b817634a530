"""The commands that lead to cosmology: power and statistics."""

from pathlib import Path

import click

from massmap.cli import options
from massmap.cli.options import Command
from massmap.cli.printing import report
from massmap.steps.request import READING, Request


@click.command(
    cls=Command,
    examples=[
        "power cat.fits -o power.fits --nz nz.txt --bands 300 12000 7",
        "power des.h5 -o power.fits --survey des-y3 --nz 2pt.fits --nside 1024",
    ],
    common="convention nz survey where z_bins pixel nside bands cosmology",
)
@options.output("POWER.fits")
@options.request(*READING, "tiles", "power", "machine")
def power(request: Request, output: Path, overwrite: bool) -> None:
    """Measure the E and B band powers, and fit S8.

    INPUT is a catalogue, in one file or many, or binned shear. The output is a SACC file, and its
    plot goes beside it as a PNG.
    """
    from massmap.io.files import check_outputs
    from massmap.report.power import save_power
    from massmap.steps.power import measure_power

    plot = output.with_suffix(".png")
    check_outputs([output, plot], request.paths(), overwrite)
    scratch = next(folder for folder in output.absolute().parents if folder.exists())
    bands = measure_power(request, scratch=scratch, tell=report)
    bands.write(output)
    save_power(bands, plot)
    report({"wrote": f"{output} and {plot}"})


@click.command(
    cls=Command,
    examples=[
        "statistics cat.fits --simulations maps -o peaks",
        "statistics shear.fits --simulations maps -o peaks --method wiener --snr-bins -2 6 16",
    ],
    common="convention survey where pixel nside method simulations simulation_pixel snr_bins",
)
@options.output_folder
@options.request(*READING, "map", "method", "statistics", "machine")
def statistics(request: Request, folder: Path, overwrite: bool) -> None:
    """Set peak counts and l1 norms against those of simulations.

    INPUT is a catalogue, in one file or many, or binned shear. Each simulated map gets its mask
    and noise, and is mapped as it is, by fast_mcalens unless --method says otherwise. Run again
    after a stop, the command goes on where it was.
    """
    from massmap.steps import statistics as steps

    steps.map_statistics(request, folder, overwrite=overwrite, tell=report)
    report({"wrote": f"{' and '.join(steps.OUTPUTS)} in {folder}"})
