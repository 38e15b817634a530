"""The report: one page that needs no network."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from massmap.checks.null_tests import has_plot
from massmap.checks.table import CHECKS
from massmap.clusters.results import SHARES
from massmap.core.maps import MassMap
from massmap.core.masks import fill_mask, whole_pixels
from massmap.cosmology.distances import REDSHIFTS
from massmap.io.files import PathLike
from massmap.io.map_names import bin_title
from massmap.measure.power.result import BandPowers
from massmap.report.analysis import Analysis, TracerPanels
from massmap.report.curves import draw_power, plot_enclosed, plot_profile, plot_stack, size_of
from massmap.report.maps import PAGE_WIDTH, colour_range, mark, panel_height, show
from massmap.report.pages import Pictures, drawn_side_by_side, write_html
from massmap.support.arrays import Array
from massmap.support.colours import DATA_COLOUR, MODEL_COLOUR
from massmap.support.words import p_value_in_words, stamp_of

CLEAR = 0.1
"""A cluster stands clear if noise and structure together make at most this many such peaks."""
_INTERVALS = {
    "z": ("Redshift", 1, 2),
    "m200": ("M200c", 1e14, 1),
    "c": ("Concentration", 1, 1),
    "m500c": ("M500c", 1e14, 1),
    "m200m": ("M200m", 1e14, 1),
}
"""Each column's heading, unit and decimals."""
MOST_PROFILES, MOST_ROWS = 12, 2000
_MOST_ENCLOSED, _MOST_NUMBERED = 5, 200


def _number(value: float, form: str) -> str:
    return "" if math.isnan(value) else format(value, form)


def _false_alarms(count: float) -> str:
    if count >= 100:
        return "many"
    return "< 0.0001" if count < 1e-4 else _number(count, ".2g")


def _interval(row: Mapping[str, Any], key: str) -> str:
    _, unit, digits = _INTERVALS[key]
    if math.isnan(row[key]):
        return ""
    if key.startswith("m") and row.get("m200_limit", math.nan) > 0:
        return f"< {row['m200_limit'] / unit:.{digits}f}" if key == "m200" else ""
    if f"{key}_low" not in row:
        return f"{row[key]:g}"
    value, low, high = (f"{row[key + end] / unit:.{digits}f}" for end in ("", "_low", "_high"))
    return f"{value} ({low}–{high})"


def detection_cells(row: Mapping[str, Any]) -> dict[str, str]:
    """Where a cluster is and how sure, by their headings."""
    cells = {"Name": row["name"]} if "name" in row else {}
    cells |= {
        "RA [°]": _number(row["ra"], ".4f"),
        "Dec [°]": _number(row["dec"], ".4f"),
        "S/N": _number(row["snr"], ".1f"),
        "Scale [′]": _number(row["scale_arcmin"], ".2g"),
        "False, from noise": _false_alarms(row["expected_false"]),
        "… and structure": _false_alarms(row["expected_false_structure"]),
        "Stands clear": "✓" if row["expected_false_structure"] <= CLEAR else "",
    }
    if "masked_share" in row:
        cells["Masked"] = _number(row["masked_share"], ".0%")
    if "z_tracers" in row:
        cells["Likely z, from tracers"] = _number(row["z_tracers"], ".2f")
    if "m200" in row:
        cells["M200c [10¹⁴ M☉]"] = _interval(row, "m200")
    return cells | ({"Note": row["note"]} if "note" in row else {})


def mass_cells(row: Mapping[str, Any]) -> dict[str, str]:
    """A cluster's masses and the shares of their error, by their headings; none if it has none."""
    if not row.get("m200", math.nan) > 0:
        return {}
    cells = {
        heading: _interval(row, key) for key, (heading, *_) in _INTERVALS.items() if key in row
    }
    cells["χ² / dof, p"] = ""
    if row.get("dof", 0) > 0:
        cells["χ² / dof, p"] = f"{row['chi_squared']:.1f} / {row['dof']:.0f}, {row['p_value']:.2g}"
    shares = {name.removeprefix("share_"): row.get(name, math.nan) for name in SHARES}
    listed = (f"{name} {share:.0%}" for name, share in shares.items() if not math.isnan(share))
    return cells | {"Shares of the variance": ", ".join(listed)}


def size_of_panels(mass: MassMap) -> tuple[float, float]:
    """The size of the figure that holds a map's panels, in inches."""
    return PAGE_WIDTH, 1.4 * panel_height(mass.geometry, mass.mask)


def draw_panels(canvas: Any, alone: MassMap, guided: MassMap, galaxies: Array) -> None:
    """Draw the panels, of which the upper three are independent maps.

    `galaxies` is NaN beyond the tracers.
    """
    geometry, field = alone.geometry, fill_mask(alone.geometry, alone.mask)
    traced = field & np.isfinite(galaxies)
    panels: dict[str, tuple[Any, Array]] = {
        "E mode, from the shear alone": (alone.e, field),
        "The galaxies, if unbiased": (galaxies, traced),
        "B mode, from the shear alone": (alone.b, field),
        "Guided: assumes mass follows light": (guided.e, field),
        "Its light": (guided.light, traced),
        "Its residual": (guided.residual, field),
    }
    limits = colour_range(guided.e - np.median(guided.e[field]), field)
    grid = canvas.add_gridspec(2, 3)
    for index, (title, (values, mask)) in enumerate(panels.items()):
        level = np.median(values[mask])
        show(
            canvas, grid[index], geometry, values - level, title, limits=limits, mask=mask, unit=""
        )


def _draw_maps(
    pictures: Pictures,
    name: str,
    mass: MassMap,
    clusters: pd.DataFrame | None,
    scale: MassMap | None = None,
    dots: bool = False,
    alone: MassMap | None = None,
) -> None:
    """The E and B maps and, for a bin that was mapped with others, its E map `alone`."""
    panels = {"E mode: the mass": mass.e, "B mode: noise alone": mass.b}
    if alone:
        panels = {
            "E, with the other bins": mass.e,
            "E, this bin alone": alone.e,
            "B, with the other bins": mass.b,
        }
    field = fill_mask(mass.geometry, mass.mask)
    limits = colour_range((scale or mass).e - np.median((scale or mass).e[field]), field)
    rows = (len(panels) + 1) // 2
    height = rows * panel_height(mass.geometry, field)
    with pictures.drawn(name, (PAGE_WIDTH, height)) as canvas:
        grid = canvas.add_gridspec(rows, 2)
        for index, (title, values) in enumerate(panels.items()):
            axes = show(
                canvas,
                grid[index],
                mass.geometry,
                values - np.median(values[field]),
                title,
                limits=limits,
                mask=field,
            )
            if clusters is not None:
                style = (0, "o") if dots else (MOST_PROFILES, "o")
                mark(axes, clusters.ra.to_numpy(), clusters.dec.to_numpy(), *style)


def _draw_close_up(pictures: Pictures, number: int, mass: MassMap, table: pd.DataFrame) -> None:
    kappa = mass.e - np.median(mass.e[mass.mask])
    with pictures.drawn(f"close_up{number}", (2.9, 2.3)) as canvas:
        place, title = canvas.add_gridspec()[0], rf"$\kappa$ in cluster_{number}.fits"
        axes = show(canvas, place, mass.geometry, kappa, title, unit="", mask=mass.mask)
        mark(axes, table.ra.to_numpy(), table.dec.to_numpy(), _MOST_NUMBERED)


def _draw_profiles(pictures: Pictures, analysis: Analysis) -> None:
    clusters = analysis.clusters
    for row, rings in enumerate(clusters.attrs["profiles"][:MOST_PROFILES], 1):
        if rings.get("radius"):
            with pictures.drawn(f"profile{row}", (2.9, 2.3)) as canvas:
                plot_profile(rings, canvas.add_subplot(title=f"Cluster {row}"))
    weighed = clusters[clusters.filter(like="m2d_").notna().any(axis=1)]
    if len(weighed):
        with pictures.drawn("enclosed", (4.2, 3)) as canvas:
            plot_enclosed(weighed.head(_MOST_ENCLOSED), canvas.add_subplot())
    if "stack" in clusters.attrs:
        with pictures.drawn("stack", (4.2, 3)) as canvas:
            plot_stack(clusters.attrs["stack"], canvas.add_subplot())


def _draw_density(pictures: Pictures, analysis: Analysis) -> None:
    shear, geometry = analysis.shear, analysis.shear.geometry
    field = fill_mask(geometry, shear.mask)
    values, unit = 1 / shear.variance, "1 / variance"
    if shear.counts is not None:
        values, unit = shear.counts / geometry.pixel_size**2, "Galaxies an arcmin²"
    if (whole := whole_pixels(geometry, shear.mask)).any():
        field &= whole | ~shear.mask
    wide = len(geometry.map_shape) == 1
    with pictures.drawn(
        "density", (PAGE_WIDTH if wide else 4.6, (1 + 0.6 * wide) * panel_height(geometry, field))
    ) as canvas:
        limits = 0, colour_range(values, field)[1]
        title = "Footprint, and the tiles' centres" if analysis.outlines else ""
        axes = show(
            canvas,
            canvas.add_gridspec(1, 1)[0],
            geometry,
            values,
            title,
            unit=unit,
            limits=limits,
            mask=field,
            colours="viridis",
        )
        if analysis.outlines:
            ra, dec = np.array(analysis.outlines).T
            mark(axes, ra, dec, numbered=0, marker="+")


def _draw_bins(pictures: Pictures, analysis: Analysis) -> None:
    numbers = range(1, len(analysis.nz))
    with pictures.drawn("nz", (PAGE_WIDTH, 2.4)) as canvas:
        left, right = canvas.subplots(1, 2)
        for number in numbers:
            left.plot(
                REDSHIFTS,
                analysis.nz[number] / (REDSHIFTS[1] - REDSHIFTS[0]),
                label=f"Bin {number}",
            )
        far = REDSHIFTS[np.searchsorted(np.cumsum(np.mean(analysis.nz, axis=0)), 0.995)]
        left.set(xlabel="Redshift $z$", ylabel="$n(z)$", xlim=(0, far + 0.1), ylim=(0, None))
        left.legend(fontsize=7, ncols=1 + len(numbers) // 7)
        growth = analysis.growth
        right.set_visible(bool(growth))
        if growth:
            right.plot(numbers, growth["predicted"], color=MODEL_COLOUR, label="As $n(z)$ predicts")
            right.errorbar(
                numbers,
                growth["signal"],
                growth["error"],
                fmt="o",
                ms=3,
                color=DATA_COLOUR,
                label="Measured",
            )
            right.set(xlabel="Bin", ylabel="Signal [relative units]", xticks=list(numbers))
            right.legend()


def _draw_checks(pictures: Pictures, analysis: Analysis) -> None:
    for check, finding in zip(CHECKS, analysis.checks, strict=False):
        # A plot helps where there is a caution to understand.
        if check.plot and has_plot(finding) and (finding.needs_attention or check.always_plotted):
            with pictures.drawn(f"check_{check.name}", (3.6, 2.4)) as canvas:
                check.plot(canvas.add_subplot(), finding.series)
    if added := analysis.psf_leakage:
        field = fill_mask(added.geometry, added.mask)
        with pictures.drawn("leaked", (4.2, panel_height(added.geometry, field))) as canvas:
            largest = float(np.abs(added.e[field]).max())
            place, title = canvas.add_gridspec()[0], "What the PSF's leakage adds"
            style: dict[str, Any] = {"limits": (-largest, largest), "colours": "RdBu_r"}
            show(canvas, place, added.geometry, added.e, title, mask=field, **style)


def _draw_power(pictures: Pictures, power: BandPowers) -> None:
    with pictures.drawn("power", size_of(power)) as canvas:
        draw_power(canvas, power)


def _draw_tracers(pictures: Pictures, panels: TracerPanels) -> None:
    with pictures.drawn("tracers", size_of_panels(panels[0])) as canvas:
        draw_panels(canvas, *panels)


def _draw_overlay(pictures: Pictures, overlay: Callable[[list[Path]], None]) -> None:
    with pictures.saved("overlay") as picture:
        overlay([picture])


def _drawings(analysis: Analysis) -> Iterator[Callable[[Pictures], None]]:
    """A function for each picture, or for each few small ones."""
    table, maps, tile = analysis.clusters, analysis.maps, analysis.close_up
    yield partial(_draw_maps, name="maps", mass=maps[0], clusters=table, dots=bool(tile))
    for number in list(maps)[1:]:
        shown: dict[str, Any] = {"mass": maps[number], "alone": analysis.maps_alone.get(number)}
        yield partial(
            _draw_maps, name=f"bin{number}", clusters=None, scale=maps[max(maps)], **shown
        )
    if analysis.tracer_panels:
        yield partial(_draw_tracers, panels=analysis.tracer_panels)
    if analysis.overlay:
        yield partial(_draw_overlay, overlay=analysis.overlay)
    if analysis.power:
        yield partial(_draw_power, power=analysis.power)
    if len(analysis.nz) > 1:
        yield partial(_draw_bins, analysis=analysis)
    for draw in (_draw_density, _draw_checks, _draw_profiles):
        yield partial(draw, analysis=analysis)
    for number, mass in enumerate(analysis.cluster_maps, 1):
        yield partial(_draw_close_up, number=number, mass=mass, table=table)


def write_report(
    analysis: Analysis, path: PathLike, workers: int = 1, viewer: dict[str, Any] | None = None
) -> None:
    """Draw the figures on so many cores, and write the page that holds them and any `viewer`."""
    pictures = drawn_side_by_side(
        list(_drawings(analysis)),
        stamp_of(analysis.record.simulated, analysis.record.blinded),
        workers,
    )
    table = analysis.clusters
    records: Any = table.head(MOST_ROWS).to_dict("records")
    masses = {number: cells for number, cells in enumerate(map(mass_cells, records), 1) if cells}
    rows = list(map(detection_cells, records))
    write_html(
        "page.html",
        path,
        **vars(analysis),
        pictures=pictures,
        rows=rows,
        masses=masses,
        viewer=viewer,
        bin_title=bin_title,
        in_words=p_value_in_words,
    )
