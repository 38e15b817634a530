"""The commands that lead to cosmology: power, simulate, statistics and infer."""

from pathlib import Path
from typing import Any

import click

from massmap.cli import options
from massmap.cli.options import Command
from massmap.cli.printing import report, report_verdict
from massmap.measure.options import InferenceOptions
from massmap.methods.options import MapOptions
from massmap.reading.options import InputOptions
from massmap.survey.request import READING, Request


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
    from massmap.report.curves import save_power
    from massmap.survey.power import measure_power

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
    common="convention survey where pixel nside method z_bins simulations statistics snr_bins",
)
@options.output_folder()
@options.request(*READING, "map", "method", "statistics", "machine")
def statistics(request: Request, folder: Path, overwrite: bool) -> None:
    """Measure peak counts and other statistics, of the data and of simulations.

    INPUT is a catalogue, in one file or many, or binned shear. Each simulated map gets its mask
    and noise, and is mapped as it is, by fast_mcalens unless --method says otherwise. Run again
    after a stop, the command goes on where it was.
    """
    from massmap.survey import statistics as steps
    from massmap.survey.outputs import STATISTICS

    steps.map_statistics(request, folder, overwrite=overwrite, tell=report)
    report({"wrote": f"{' and '.join(STATISTICS.always)} in {folder}"})


@click.command(
    cls=Command,
    examples=[
        "simulate cat.fits -o suite --count 1000 --vary Omega_m=0.15:0.45 sigma8=0.6:1.0",
        "simulate cat.fits -o suite --count 2000 --z-bins 0 0.6 1 3 --vary sigma8=0.6:1 A_IA=-1:2",
    ],
    common="convention survey where nz z_bins pixel nside count vary skies",
)
@options.output_folder()
@options.request(*READING, "suite", "machine")
def simulate(request: Request, folder: Path, overwrite: bool) -> None:
    """Simulate skies for a survey, over ranges of parameters.

    INPUT is a catalogue or binned shear, which gives the pixels and the redshift bins. Run again
    after a stop, the command goes on where it was.
    """
    from massmap.survey.simulate import simulate_suite

    simulate_suite(request, folder, overwrite=overwrite, tell=report)
    report({"wrote": f"the skies, parameters.csv and suite.json in {folder}"})


@click.command(
    cls=Command,
    examples=[
        "infer peaks/statistics.npz -o cosmology",
        "infer peaks/statistics.npz -o cosmology --prior Omega_m=0.2:0.4 --blind 'our phrase'",
    ],
    common="priors patches keep drop validate blind seed",
)
@click.argument("statistics", type=click.Path(path_type=Path))
@options.output_folder()
@options.group(InferenceOptions)
@options.group(InputOptions, "blind")
@options.group(MapOptions, "seed", "threads")
def infer(
    statistics: Path, folder: Path, overwrite: bool, priors: tuple[str, ...], **given: Any
) -> None:
    """Infer the cosmology from the statistics of the maps.

    STATISTICS is the statistics.npz of `massmap statistics`, from a suite with parameters. The
    run tests its own coverage and goodness of fit, and gives a verdict.
    """
    from threadpoolctl import threadpool_limits

    from massmap.survey import infer as steps
    from massmap.survey.outputs import INFERENCE

    asked = Request(**given)
    settings: dict[str, Any] = {name: getattr(asked, name) for name in given.keys() - {"threads"}}
    with threadpool_limits(asked.threads):
        result = steps.infer_from_statistics(
            statistics, folder, prior=priors, overwrite=overwrite, **settings
        )
    rows = [
        f"{row.parameter} = {row.mean:.4g} ± {row.std:.2g}" for row in result.summary.itertuples()
    ]
    report({"blinded" if result.blinded else "posterior": rows, "p-value": f"{result.p_value:.2g}"})
    report_verdict(result)
    report({"wrote": f"{', '.join(INFERENCE.always)} in {folder}"})
