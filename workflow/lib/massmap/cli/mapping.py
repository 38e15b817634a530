"""The commands that read a survey: inspect, bin, reconstruct and demo."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from massmap.cli import options as shared
from massmap.cli.options import FILE, POSITIVE, input_files, open_input, report
from massmap.errors import MassmapError, warn
from massmap.methods import METHODS

_LARGEST_NULL_TEST = 2**20
_METHOD_OPTIONS = ("iterations", "threshold", "smoothing", "detection", "lens_redshift", "model")


@click.command()
@shared.survey
def inspect(**options: Any) -> None:
    """Describe a catalogue or binned shear, and weigh its sign convention."""
    from massmap.signs import DECISIVE, choose

    survey = open_input(options)
    if survey.catalogue:
        report({"found": ", ".join(survey.catalogue.table.columns)})
    report(survey.facts)
    if (evidence := survey.evidence) is None:
        return report({"convention": "massmap's own"})
    click.echo(f"\n{'':<12} E over B  skewness   (σ of random rotations; {DECISIVE} decides)")
    for name, excess in evidence.excess.items():
        click.echo(f"{name:<12} {excess:8.1f}  {evidence.skewness[name]:8.1f}")
    click.echo()
    undecided = "undecided" + (
        f" ({' or '.join(evidence.allowed)})" if len(evidence.allowed) < 4 else ""
    )
    report({"convention": evidence.verdict or undecided})
    if options["convention"]:
        choose(evidence, options["convention"])


@click.command("bin")
@shared.output("SHEAR.fits")
@shared.survey
def bin_(output: Path, overwrite: bool, **options: Any) -> None:
    """Bin a catalogue into shear, variance and count maps."""
    from massmap.io.files import check_outputs
    from massmap.io.products import write_shear

    check_outputs([output], input_files(options), overwrite)
    survey = open_input(options)
    write_shear(survey.shear(options["convention"]), output, survey.record)
    report(survey.facts | {"wrote": output})


def _method_options(method: str, options: dict[str, Any]) -> dict[str, Any]:
    """The flags that go to the method, refusing those that it would ignore."""
    from massmap.methods.scatter import check_realisations
    from massmap.reconstruction import takes

    for name in (*_METHOD_OPTIONS, "spectrum"):
        if options[name] is not None and not takes(method, name):
            raise MassmapError(f"{method} does not use --{name.replace('_', '-')}. Leave it out.")
    if options["noise_spectrum"] and method not in ("wiener", "mcalens", "inpainted_wiener"):
        raise MassmapError(f"{method} does not model correlated noise. Use mcalens or wiener.")
    check_realisations(options["errors"])
    return {
        name: options[name]
        for name in (*_METHOD_OPTIONS, "errors", "seed")
        if options[name] is not None
    }


@click.command()
@shared.output("MAP.fits")
@click.option("--method", type=click.Choice(list(METHODS)), default="mcalens", show_default=True)
@click.option(
    "--spectrum",
    type=FILE,
    help="The signal's spectrum: ell and C_ell. By default it is estimated.",
)
@click.option(
    "--noise-spectrum",
    type=FILE,
    help="The spectrum of correlated noise on top of the shape noise.",
)
@click.option(
    "--errors",
    type=click.IntRange(0),
    default=0,
    metavar="N",
    help="Add RMS and SNR maps from N noise realisations.",
)
@click.option("--plot", type=FILE, metavar="PNG", help="Draw the map too (PNG, PDF or SVG).")
@click.option(
    "--null-test/--no-null-test",
    default=None,
    help="Test the B mode. By default, up to a million pixels.",
)
@click.option("--iterations", type=click.IntRange(1), help="The method's steps.")
@click.option(
    "--threshold", type=POSITIVE, help="The detection level of mcalens, sparse and glimpse."
)
@click.option(
    "--detection",
    type=click.Choice(["whitened", "realisations"]),
    help="How mcalens finds each coefficient's noise.",
)
@click.option(
    "--smoothing", type=POSITIVE, metavar="PIXELS", help="The Gaussian sigma of kaiser_squires."
)
@click.option(
    "--lens-redshift", type=POSITIVE, help="For glimpse: weigh sources by their redshifts."
)
@click.option("--model", type=FILE, help="The trained network of the learned method.")
@click.option(
    "--pad",
    type=click.IntRange(0),
    metavar="PIXELS",
    help="Room around a flat map for mass outside it.",
)
@click.option(
    "--precision", type=click.Choice(["single", "double"]), default="single", show_default=True
)
@click.option("--threads", type=click.IntRange(1), help="By default, all cores.")
@click.option("--seed", type=click.IntRange(0), default=0, help="Seeds every random draw.")
@shared.survey
def reconstruct(
    output: Path, overwrite: bool, method: str, plot: Path | None, **options: Any
) -> None:
    """Map the mass behind a catalogue or binned shear."""
    from massmap import plotting
    from massmap.geometry.plane import Plane
    from massmap.io.files import check_outputs
    from massmap.io.products import write_map
    from massmap.io.spectra import read_spectrum
    from massmap.machine import cores
    from massmap.reconstruction import takes
    from massmap.statistics import b_mode_test
    from massmap.survey_map import map_survey

    outputs = [output, plot] if plot else [output]
    check_outputs(outputs, input_files(options), overwrite)
    if plot:
        plotting.check_format(plot)
    chosen = _method_options(method, options)
    survey = open_input(options, redshifts=options["lens_redshift"] is not None)
    shear = survey.shear(options["convention"])
    settings = {"threads": options["threads"] or cores(), "precision": options["precision"]}
    if options["pad"] is not None:
        if not isinstance(shear.geometry, Plane):
            raise MassmapError("The sphere has no edge to pad. Leave out --pad.")
        settings["pad"] = options["pad"]
    shear = shear.using(**settings)
    spectrum, shear.noise_spectrum = (
        options[name] and read_spectrum(options[name], shear.geometry)
        for name in ("spectrum", "noise_spectrum")
    )
    survey.facts["method"] = method
    if takes(method, "spectrum"):
        survey.facts["spectrum"] = (
            options["spectrum"].name if spectrum else "estimated from the data"
        )
    report(survey.facts)

    mass = map_survey(shear, method, survey.catalogue, survey.convention, spectrum, **chosen)
    if options["null_test"] or (
        options["null_test"] is None and shear.mask.size <= _LARGEST_NULL_TEST
    ):
        test = b_mode_test(shear, spectrum, seed=options["seed"])
        mass.diagnostics["b_mode_p_value"] = test.p_value
        report({"B-mode test": f"p = {test.p_value:.2f}, against {test.realisations} simulations"})
        if test.p_value <= 0.01:
            warn(
                "The B mode is stronger than noise explains. Check the signs, the variance "
                "and the shapes."
            )
    write_map(mass, output, replace(survey.record, inputs=input_files(options)))
    if plot:
        plotting.plot_map(mass, [plot], survey.record.simulated)
    report({"wrote": ", ".join(map(str, outputs))})


@click.command()
@click.option(
    "-o",
    "--output",
    "folder",
    type=click.Path(file_okay=False, path_type=Path),
    default="massmap-demo",
    show_default=True,
    help="The folder to write in.",
)
@shared.overwrite
@click.pass_context
def demo(context: click.Context, folder: Path, overwrite: bool) -> None:
    """Simulate a catalogue and map it."""
    from massmap import simulate
    from massmap.geometry.plane import Plane
    from massmap.io.catalogues import write_catalogue
    from massmap.io.files import check_outputs

    catalogue, fits, png = (folder / name for name in ("catalogue.fits", "map.fits", "map.png"))
    check_outputs([catalogue, fits, png], [], overwrite)
    plane = Plane((192, 192), 0.5, (35.0, -5.0))
    kappa, depth = simulate.convergence(plane, 1).kappa, simulate.ragged_depth(plane, 2, share=0.7)
    write_catalogue(
        simulate.galaxies(plane, kappa, 3, density=50, depth=depth)[0], catalogue, simulated=True
    )
    report({"simulated": catalogue})
    context.invoke(
        reconstruct, path=catalogue, output=fits, plot=png, errors=20, overwrite=overwrite
    )
