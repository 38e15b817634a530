"""The report: one page that needs no network."""

import base64
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from massmap import __version__
from massmap.cosmology.distances import REDSHIFTS
from massmap.io.files import PathLike, atomic
from massmap.io.products import Record
from massmap.maps import MassMap, ShearMap, field_of
from massmap.report.maps import PAGE_WIDTH, colour_range, figure, mark, panel_height, show
from massmap.support.arrays import Array

MOST_PROFILES, MOST_ROWS = 12, 200


@dataclass(frozen=True)
class Verdict:
    """`trust` is "yes", "partly" or "no"."""

    trust: str
    headline: str
    reasons: list[str]


@dataclass(frozen=True)
class Findings:
    """All that an analysis found. `maps` and `p_values` are by redshift bin, with 0 for the whole.

    For a tiled survey the maps are on a coarse sphere, `close_up` is one tile, and `outlines`
    holds the tiles' centres.
    """

    title: str
    verdict: Verdict
    record: Record
    command: str
    shear: ShearMap
    maps: dict[int, MassMap]
    close_up: MassMap | None
    outlines: list[tuple[float, float]]
    clusters: pd.DataFrame
    redshift_note: str
    p_values: dict[int, float]
    chi_squared: float
    nz: list[Array]
    growth: dict[str, list[float]] | None
    overlay: Callable[[list[Path]], None] | None
    """Draws the mass over the user's image, in these files."""


class _Pictures(dict[str, str]):
    """Figures by name, as text for the page."""

    def __init__(self, simulated: bool) -> None:
        self._label = "Simulated data" * simulated

    @contextmanager
    def saved(self, name: str) -> Iterator[Path]:
        with tempfile.TemporaryDirectory() as folder:
            yield (path := Path(folder, "figure.png"))
            self[name] = base64.b64encode(path.read_bytes()).decode()

    @contextmanager
    def drawn(self, name: str, size: tuple[float, float]) -> Iterator[Figure]:
        with self.saved(name) as path, figure([path], size, self._label, dpi=150) as canvas:
            yield canvas


def _draw_maps(
    pictures: _Pictures,
    name: str,
    mass: MassMap,
    clusters: pd.DataFrame | None,
    scale: MassMap | None = None,
    dots: bool = False,
) -> None:
    field = field_of(mass.geometry, mass.mask)
    limits = colour_range((scale or mass).e - np.median((scale or mass).e[field]), field)
    with pictures.drawn(name, (PAGE_WIDTH, panel_height(mass.geometry, field))) as canvas:
        grid = canvas.add_gridspec(1, 2)
        for place, values, title in (
            (grid[0], mass.e, "E mode: the mass"),
            (grid[1], mass.b, "B mode: noise alone"),
        ):
            axes = show(
                canvas,
                place,
                mass.geometry,
                values - np.median(values[field]),
                title,
                limits=limits,
                mask=field,
            )
            if clusters is not None:
                style = (0, ".") if dots else (MOST_PROFILES, "o")
                mark(axes, clusters.ra.to_numpy(), clusters.dec.to_numpy(), *style)


def _draw_profiles(pictures: _Pictures, profiles: list[dict[str, list[float]]]) -> None:
    for number, rings in enumerate(profiles[:MOST_PROFILES], 1):
        if not rings.get("radius"):
            continue
        with pictures.drawn(f"profile{number}", (2.9, 2.3)) as canvas:
            axes = canvas.add_subplot(
                xscale="log",
                xlabel="Radius [arcmin]",
                ylabel="Reduced shear",
                title=f"Cluster {number}",
            )
            radius, error = np.array(rings["radius"]), rings["error"]
            axes.axhline(0, color="0.7", linewidth=0.5)
            axes.plot(radius, rings["fit"], color="#d62728", label="NFW fit")
            axes.errorbar(
                radius,
                rings["tangential"],
                error,
                fmt="o",
                ms=3,
                color="#1f3fbf",
                label="Tangential",
            )
            axes.errorbar(
                1.05 * radius, rings["cross"], error, fmt="x", ms=3, color="0.5", label="Cross"
            )
            axes.xaxis.set(
                major_locator=LogLocator(subs=(1, 2, 5)),
                major_formatter=FormatStrFormatter("%g"),
                minor_formatter=NullFormatter(),
            )
            axes.legend(fontsize=7)


def _draw_density(pictures: _Pictures, findings: Findings) -> None:
    shear, geometry = findings.shear, findings.shear.geometry
    field = field_of(geometry, shear.mask)
    values, unit = 1 / shear.variance, "1 / variance"
    if shear.counts is not None:
        values, unit = shear.counts / geometry.pixel_size**2, "Galaxies an arcmin²"
    wide = len(geometry.map_shape) == 1
    with pictures.drawn(
        "density", (PAGE_WIDTH if wide else 4.6, (1 + 0.6 * wide) * panel_height(geometry, field))
    ) as canvas:
        limits, title = (
            (0, colour_range(values, field)[1]),
            "Footprint, and the tiles' centres" * bool(findings.outlines),
        )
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
        if findings.outlines:
            ra, dec = np.array(findings.outlines).T
            mark(axes, ra, dec, numbered=0, marker="+")


def _draw_bins(pictures: _Pictures, findings: Findings) -> None:
    numbers = range(1, len(findings.nz))
    with pictures.drawn("nz", (PAGE_WIDTH, 2.4)) as canvas:
        left, right = canvas.subplots(1, 2)
        for number in numbers:
            left.plot(
                REDSHIFTS,
                findings.nz[number] / (REDSHIFTS[1] - REDSHIFTS[0]),
                label=f"Bin {number}",
            )
        far = REDSHIFTS[np.searchsorted(np.cumsum(np.mean(findings.nz, axis=0)), 0.995)]
        left.set(xlabel="Redshift $z$", ylabel="$n(z)$", xlim=(0, far + 0.1), ylim=(0, None))
        left.legend(fontsize=7, ncols=1 + len(numbers) // 7)
        right.set_visible(bool(growth := findings.growth))
        if growth:
            right.plot(numbers, growth["predicted"], color="#d62728", label="As $n(z)$ predicts")
            right.errorbar(
                numbers,
                growth["signal"],
                growth["error"],
                fmt="o",
                ms=3,
                color="#1f3fbf",
                label="Measured",
            )
            right.set(xlabel="Bin", ylabel="Signal [relative units]", xticks=list(numbers))
            right.legend()


def _cells(row: dict[str, float]) -> dict[str, str]:
    cells = {
        "RA [°]": f"{row['ra']:.4f}",
        "Dec [°]": f"{row['dec']:.4f}",
        "S/N": f"{row['snr']:.1f}",
    }
    false = row["expected_false"]
    cells |= {
        "Scale [′]": f"{row['scale_arcmin']:.2g}",
        "Expected false": f"{false:.2g}" if false > 1e-4 else "< 0.0001",
    }
    for key, name, unit, digits in (("z", "Redshift", 1, 2), ("m200", "M200 [10¹⁴ M☉]", 1e14, 1)):
        if key in row:
            value, low, high = (
                f"{row[key + end] / unit:.{digits}f}" for end in ("", "_low", "_high")
            )
            cells[name] = "not constrained" if np.isnan(row[key]) else f"{value} ({low}–{high})"
    return cells


def write_report(findings: Findings, path: PathLike) -> None:
    pictures, table = _Pictures(findings.record.simulated), findings.clusters
    _draw_maps(pictures, "maps", findings.maps[0], table, dots=bool(findings.close_up))
    if findings.close_up:
        _draw_maps(pictures, "tile", findings.close_up, table)
    if findings.overlay:
        with pictures.saved("overlay") as picture:
            findings.overlay([picture])
    _draw_profiles(pictures, table.attrs["profiles"])
    _draw_density(pictures, findings)
    for number in list(findings.maps)[1:]:
        _draw_maps(
            pictures, f"bin{number}", findings.maps[number], None, findings.maps[max(findings.maps)]
        )
    if len(findings.nz) > 1:
        _draw_bins(pictures, findings)
    text = Path(__file__).with_name("page.html").read_text("utf-8")
    template = jinja2.Template(
        text, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    records: Any = table.head(MOST_ROWS).to_dict("records")
    page = template.render(
        vars(findings), pictures=pictures, rows=list(map(_cells, records)), version=__version__
    )
    with atomic(path) as partial:
        partial.write_text(page, "utf-8", "backslashreplace")
