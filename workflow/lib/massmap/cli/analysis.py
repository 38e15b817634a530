"""The commands that measure something: peaks, starlet, aperture and correlate."""

from pathlib import Path
from typing import Any

import click

from massmap.cli import options
from massmap.cli.options import FILE, Command
from massmap.cli.printing import report
from massmap.measure.options import (
    ApertureOptions,
    CorrelationOptions,
    ExtremaOptions,
    StarletOptions,
)
from massmap.reading.options import SkyMapOptions
from massmap.survey.request import READING, Request


def _tabulate(
    path: Path,
    output: Path,
    overwrite: bool,
    masked_value: str | None,
    statistic: str,
    *settings: Any,
) -> None:
    from massmap.io.files import check_outputs, write_table
    from massmap.io.products import is_blinded, is_simulated, read_any_map
    from massmap.measure import peaks as statistics
    from massmap.reading.other_maps import masking_of

    check_outputs([output], [path], overwrite)
    masking = masking_of(path, SkyMapOptions(masked_value=masked_value).masked_value)
    table = getattr(statistics, statistic)(read_any_map(path, masking), *settings)
    write_table(table, output, is_simulated(path), blinded=is_blinded(path))
    report({"wrote": f"{output} ({len(table)} rows)"})


@click.command(
    cls=Command, examples=["peaks map.fits -o peaks.csv", "peaks map.fits -o high.csv --min-snr 5"]
)
@click.argument("path", metavar="MAP.fits", type=FILE)
@options.output("PEAKS.csv")
@options.group(ExtremaOptions)
@options.group(SkyMapOptions, "masked_value")
def peaks(
    path: Path,
    output: Path,
    overwrite: bool,
    min_snr: float,
    noise: float | None,
    minima: bool | None,
    masked_value: str | None,
) -> None:
    """List a map's peaks or minima: RA, Dec, kappa and signal-to-noise."""
    _tabulate(path, output, overwrite, masked_value, "find_peaks", min_snr, noise, bool(minima))
    report({"note": "Noise makes many of these. `massmap clusters` gives the list to trust."})


@click.command(
    cls=Command,
    examples=[
        "starlet map.fits -o scales.csv",
        "starlet map.fits -o scales.csv --bins -0.05 0.1 30",
    ],
)
@click.argument("path", metavar="MAP.fits", type=FILE)
@options.output("STARLET.csv")
@options.group(StarletOptions)
@options.group(SkyMapOptions, "masked_value")
def starlet(
    path: Path,
    output: Path,
    overwrite: bool,
    bins: tuple[float, float, int] | None,
    masked_value: str | None,
) -> None:
    """Tabulate peak counts and l1 norms on each starlet scale."""
    edges = None
    if bins:
        low, high, count = bins
        edges = [low + (high - low) * i / count for i in range(count + 1)]
    _tabulate(path, output, overwrite, masked_value, "starlet_statistics", edges)


@click.command(
    cls=Command,
    examples=[
        "aperture cat.fits -o aperture.fits --radius 2",
        "aperture shear.fits -o aperture.fits --radius 10",
    ],
    common="convention survey where pixel",
)
@options.output("MAP.fits")
@options.group(ApertureOptions)
@options.request(*READING)
def aperture(request: Request, output: Path, overwrite: bool, radius: float) -> None:
    """Map the aperture mass and its cross part."""
    from massmap.io.files import check_outputs
    from massmap.io.products import write_map
    from massmap.measure.peaks import aperture_mass
    from massmap.survey.read import read_survey

    check_outputs([output], request.paths(), overwrite)
    survey = read_survey(request)
    write_map(aperture_mass(survey.shear, radius), output, survey.record)
    report({**survey.record.choices, "wrote": output})


@click.command(
    cls=Command,
    examples=[
        "correlate map.fits planck_kappa.fits -o r.csv",
        "correlate map.fits seeing.fits depth.fits -o r.csv --scale 5 --scale 20",
    ],
)
@click.argument("path", metavar="MAP.fits", type=FILE)
@click.argument("others", metavar="OTHER.fits...", type=FILE, nargs=-1, required=True)
@options.output("TABLE.csv")
@options.group(CorrelationOptions)
@options.group(SkyMapOptions)
def correlate(
    path: Path,
    others: tuple[Path, ...],
    output: Path,
    overwrite: bool,
    scale: tuple[float, ...],
    **chosen: Any,
) -> None:
    """Correlate the E and B maps with other maps of the same sky."""
    import pandas as pd

    from massmap.io.files import check_outputs, write_table
    from massmap.io.products import is_blinded, is_simulated, read_any_map
    from massmap.measure.correlation import correlation_table
    from massmap.reading.other_maps import masking_of, read_sky_maps

    reading = SkyMapOptions(**chosen)
    check_outputs([output], [path, *others, *filter(None, [reading.map_mask])], overwrite)
    mass, maps = (
        read_any_map(path, masking_of(path, reading.masked_value)),
        read_sky_maps(others, reading),
    )
    tables = [correlation_table(mass, maps[name], name, list(scale) or None) for name in maps]
    for name, table in zip(maps, tables, strict=True):
        line = "{:g}′: E {:.3f} ± {:.3f}, B {:.3f} ± {:.3f}"
        report({name: [line.format(*row) for row in table.round(3).to_numpy()]})
        table.insert(0, "map", name)
    write_table(
        pd.concat(tables), output, any(map(is_simulated, [path, *others])), blinded=is_blinded(path)
    )
    report({"wrote": output})
