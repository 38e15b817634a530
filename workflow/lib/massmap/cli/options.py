"""The options that several commands share, and what they turn into."""

from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from massmap.conventions import CONVENTIONS

if TYPE_CHECKING:
    from massmap.survey import Survey

FILE = click.Path(dir_okay=False, path_type=Path)
POSITIVE = click.FloatRange(0, min_open=True)
Decorator = Callable[[Any], Any]


def _all_of(*decorators: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def _column(name: str, text: str) -> Decorator:
    return click.option(f"--{name}", metavar="COLUMN", help=text)


def _calibration(name: str, text: str) -> Decorator:
    return click.option(f"--{name}", metavar="NUMBER|COLUMN", help=text)


overwrite = click.option("--overwrite", is_flag=True, help="Replace existing outputs.")


def output(example: str) -> Decorator:
    return _all_of(
        click.option(
            "-o", "--output", type=FILE, required=True, metavar=example, help="The file to write."
        ),
        overwrite,
    )


survey = _all_of(
    click.argument("path", metavar="INPUT", type=FILE),
    click.option(
        "--convention",
        type=click.Choice(list(CONVENTIONS)),
        help="The signs of e1 and e2. By default the data decide.",
    ),
    click.option(
        "--pixel", type=POSITIVE, metavar="ARCMIN", help="Map on a plane with this pixel."
    ),
    click.option("--nside", type=click.IntRange(1), metavar="N", help="Map on the sphere."),
    click.option(
        "--centre", type=(float, float), metavar="RA DEC", help="The plane's centre, in degrees."
    ),
    click.option(
        "--shape-noise",
        type=POSITIVE,
        metavar="SIGMA",
        help="Of one component. By default it is measured.",
    ),
    click.option("--table", metavar="NAME", help="The FITS HDU or HDF5 path."),
    _column("ra", "Right ascension."),
    _column("dec", "Declination."),
    _column("e1", "First ellipticity component."),
    _column("e2", "Second ellipticity component."),
    _column("weight", "Weight, or 'none'."),
    _column("redshift", "Source redshift."),
    _column("flexion-east", "First flexion along east, for glimpse."),
    _column("flexion-north", "First flexion along north, for glimpse."),
    click.option(
        "--unit", metavar="UNIT", help="Of the positions. By default the file's, else deg."
    ),
    click.option(
        "--z-range", type=(float, float), metavar="LOW HIGH", help="Keep these redshifts."
    ),
    _calibration("m", "Multiplicative bias; 'm1,m2' gives one a component."),
    _calibration("response", "Shear response; 'R11,R22' gives one a component."),
    _calibration("c1", "Additive bias of e1."),
    _calibration("c2", "Additive bias of e2."),
    click.option("--distortion", is_flag=True, help="The shapes are distortions, as HSC's."),
    _calibration("e-rms", "Intrinsic RMS distortion of one component."),
    click.option("--gamma2", type=FILE, help="INPUT is a binned gamma1 map, and this is gamma2."),
    click.option("--variance", type=FILE, help="Its map of one component's variance."),
    click.option("--counts", type=FILE, help="Its map of galaxy counts, in place of --variance."),
    click.option(
        "--complex-variance", is_flag=True, help="--variance is that of both components together."
    ),
)


def input_files(options: dict[str, Any]) -> list[Path]:
    names = ("path", "gamma2", "variance", "counts", "spectrum", "noise_spectrum", "model")
    return [options[name] for name in names if options.get(name)]


def open_input(options: dict[str, Any], redshifts: bool = False) -> "Survey":
    from massmap.io.columns import Columns
    from massmap.io.images import Images
    from massmap.survey import Grid, open_survey

    def build(kind: Any) -> Any:
        return kind(**{field.name: options[field.name] for field in fields(kind)})

    if not options["gamma2"] and any(
        options[n] for n in ("variance", "counts", "complex_variance")
    ):
        raise click.UsageError("--variance and --counts go with binned maps: give --gamma2 too.")
    images = build(Images) if options["gamma2"] else None
    return open_survey(options["path"], build(Columns), build(Grid), images, redshifts=redshifts)


def report(facts: dict[str, Any]) -> None:
    for name, value in facts.items():
        click.echo(f"{name:<12} {value}")
