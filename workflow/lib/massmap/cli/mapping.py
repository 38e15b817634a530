"""The commands that read a survey: inspect, bin, reconstruct, demo and cross-validate."""

from pathlib import Path

import click

from massmap.cli import options
from massmap.cli.options import Command
from massmap.cli.printing import report
from massmap.measure.options import FoldOptions
from massmap.report.options import PictureOptions
from massmap.support.words import p_value_in_words
from massmap.survey.request import READING, Request


@click.command(
    cls=Command,
    examples=["inspect cat.fits", 'inspect cat.fits --e1 g1 --e2 g2 --where "flags == 0"'],
    common="survey where e1 e2 weight",
)
@options.request(*READING)
def inspect(request: Request) -> None:
    """Describe a catalogue or binned shear, and weigh its sign convention."""
    from massmap.core.record import DECISIVE, DECISIVE_ODDS
    from massmap.survey.read import survey_of

    record = survey_of(request, "no sign").record
    report({name: fact for name, fact in record.choices.items() if name != "convention"})
    evidence = record.settled.evidence
    if evidence is None:
        report({"convention": "massmap's own"})
        return
    click.echo(f"\n{'':<12} E over B  skewness   cluster")
    for name, excess in evidence.excess.items():
        lens = f"{evidence.lens[name]:8.1f}" if evidence.lens else ""
        click.echo(f"{name:<12} {excess:8.1f}  {evidence.skewness[name]:8.1f}  {lens}")
    click.echo(
        f"The first two are in σ, and {DECISIVE} decides. The last is the logarithm of the odds "
        f"of a cluster, and a lead of {DECISIVE_ODDS:.1f} decides.\n"
    )
    among = f" ({' or '.join(evidence.allowed)})" if len(evidence.allowed) < 4 else ""
    report({"convention": evidence.verdict or f"undecided{among}"})


@click.command(
    "bin",
    cls=Command,
    examples=[
        "bin cat.fits -o shear.fits --pixel 0.5",
        "bin cat.fits -o shear.fits --nside 512 --z-bins 0.2 0.6 1.2",
    ],
    common="convention survey where z_bins pixel nside",
)
@options.output("SHEAR.fits")
@options.request(*READING)
def bin_(request: Request, output: Path, overwrite: bool) -> None:
    """Bin a catalogue into shear, variance and count maps."""
    from massmap.io.files import check_outputs
    from massmap.survey.read import read_survey

    check_outputs([output], request.paths(), overwrite)
    survey = read_survey(request)
    survey.write(output)
    report({**survey.record.choices, "wrote": output})


@click.command(
    cls=Command,
    examples=[
        "reconstruct cat.fits -o map.fits --plot map.png",
        "reconstruct shear.fits -o map.fits --method posterior",
    ],
    common="convention survey where pixel method errors",
)
@options.output("MAP.fits")
@options.group(PictureOptions)
@options.request(*READING, "map", "test", "method", "tracers", "plot", "machine")
def reconstruct(request: Request, output: Path, overwrite: bool, plot: str | None) -> None:
    """Map the mass behind a catalogue or binned shear, by one method.

    Redshift bins go to MAP_z1.fits, MAP_z2.fits and so on.
    """
    from massmap.io.files import check_outputs, of_bin
    from massmap.reading.tracers import tracers_in_words
    from massmap.survey.map import map_bins, map_survey, save_map
    from massmap.survey.read import read_survey

    if request.image and not plot:
        raise click.UsageError("--image goes with --plot.")
    outputs = [output, Path(plot)] if plot else [output]
    check_outputs(outputs, request.paths(), overwrite)
    if plot:
        from massmap.report.maps import check_format
        from massmap.report.overlay import plot_survey

        check_format(plot)
    method, survey = request.checked_method(), read_survey(request)
    names = [[of_bin(path, n) for path in outputs] for n in range(len(survey.bins) + 1)]
    check_outputs([path for paths in names for path in paths], request.paths(), overwrite)
    report({**survey.record.choices, "method": method})
    if request.tracers:
        report({"tracers": tracers_in_words(request)})
    maps = [map_survey(request, survey), *map_bins(request, survey)]
    for number, (mass, paths) in enumerate(zip(maps, names, strict=True)):
        if p_value := mass.diagnostics.get("b_mode_p_value"):
            report({"B-mode test": p_value_in_words(p_value)})
        save_map(request, survey.part(number), mass, paths[0])
        if plot:
            plot_survey(
                mass, request.image, paths[1:], survey.record.simulated, survey.record.blinded
            )
        report({"wrote": ", ".join(map(str, paths))})


@click.command(cls=Command, examples=["demo", "demo -o first-try"])
@options.output_folder("massmap-demo")
def demo(folder: Path, overwrite: bool) -> None:
    """Simulate a catalogue and map it."""
    from massmap import simulate
    from massmap.geometry.plane import Plane
    from massmap.io.output_folder import guarded
    from massmap.io.products import write_catalogue
    from massmap.report.maps import plot_map
    from massmap.survey.map import map_survey, save_map
    from massmap.survey.outputs import DEMO
    from massmap.survey.read import read_survey

    with guarded(folder, DEMO, overwrite) as work:
        catalogue, fits, png = (work.results / name for name in DEMO.always)
        plane = Plane((192, 192), 0.5, (35.0, -5.0))
        kappa = simulate.convergence(plane, 1).kappa
        depth = simulate.ragged_depth(plane, 2, share=0.7)
        galaxies = simulate.galaxies(plane, kappa, 3, density=50, depth=depth)[0]
        write_catalogue(galaxies, catalogue, simulated=True)
        report({"simulated": folder / catalogue.name})
        survey = read_survey(request := Request(input=catalogue))
        report({**survey.record.choices, "method": request.chosen_method})
        mass = map_survey(request, survey)
        report({"B-mode test": p_value_in_words(mass.diagnostics["b_mode_p_value"])})
        save_map(request, survey, mass, fits)
        plot_map(mass, [png], simulated=True)
    report({"wrote": f"{folder / fits.name}, {folder / png.name}"})


@click.command(
    "cross-validate",
    cls=Command,
    examples=[
        "cross-validate cat.fits --methods wiener fast_mcalens posterior -o scores.csv",
        "cross-validate cat.fits --methods mine.py:denoise --option cut=4 -o scores.csv",
    ],
    common="convention survey where pixel option",
)
@options.output("SCORES.csv")
@options.group(FoldOptions)
@options.request(*READING, "map", "method", "tracers", "machine")
def cross_validate(
    request: Request, output: Path, overwrite: bool, methods: tuple[str, ...], folds: int
) -> None:
    """Score methods by how well they predict the shear of galaxies that they lack."""
    from massmap.io.files import check_outputs, write_table
    from massmap.survey import cross_validate as steps

    check_outputs([output], request.paths(), overwrite)
    named = [*methods, *filter(None, [request.method])] or ["wiener", "fast_mcalens"]
    scores = steps.cross_validate(request, named, folds=folds)
    for method, *figures in scores.to_numpy():
        report({method: "gain {:.0f} ± {:.0f}; lead over Wiener {:.1f} ± {:.1f}".format(*figures)})
    write_table(
        scores, output, scores.attrs["simulated"], digits=6, blinded=scores.attrs["blinded"]
    )
    report({"wrote": output})
