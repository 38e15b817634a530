"""The plots and the page of an inference."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.patches import Patch
from scipy.ndimage import gaussian_filter

from massmap.inference.chain_files import latex_of
from massmap.inference.emulator import LEVELS, coverage_table
from massmap.inference.judging import least_coverage
from massmap.inference.parameters import is_primary
from massmap.inference.validation import TOLERATED_BIAS
from massmap.measure.map_statistics import MapStatistics
from massmap.report.maps import PAGE_WIDTH
from massmap.report.pages import Pictures, write_html
from massmap.report.statistics import PANEL_HEIGHT, draw_by_entry
from massmap.support.arrays import Array
from massmap.support.words import stamp_of

if TYPE_CHECKING:
    from massmap.inference.result import Inference

_FILLS = ("#bcd4ec", "#4a86c0")
_CELLS, _SMOOTHING = 40, 1.2
"""A panel's histogram, and the σ in cells that takes its noise out."""
_PANEL = 1.5
"""The side of a panel of the corner plot in inches, if the page has room for it."""
_MOST_SHOWN = 6
"""With more parameters, the corner plot leaves out those of single redshift bins."""


_MEANINGS = {
    "omega_m": "the density of matter today, over the critical density",
    "sigma8": "the RMS of the linear density in spheres of 8 Mpc/h",
    "s8": "σ8·√(Ωm/0.3), the combination that lensing measures best",
    "omega_b": "the density of baryons today, over the critical density",
    "w0": "the equation of state of dark energy today",
    "wa": "the change of that equation of state with the scale factor",
    "n_s": "the slope of the primordial power spectrum",
    "h0": "the Hubble constant, in km/s/Mpc",
    "m_nu": "the sum of the neutrinos' masses, in eV",
    "log_mc": "the log₁₀ of the halo mass in M☉/h below which feedback has expelled the gas",
    "a_ia": "the amplitude of the galaxies' intrinsic alignments",
}


def meaning_of(name: str) -> str:
    """What a parameter is, in words. That is not known of one that a user's suite has named."""
    if of_bin := re.fullmatch(r"(m|dz)(\d+)", name):
        what = "multiplicative shear bias" if of_bin[1] == "m" else "shift of the redshifts"
        return f"the {what} of bin {of_bin[2]}"
    if is_primary(name):
        return _MEANINGS["sigma8" if name.lower().startswith("s") else "omega_m"]
    return _MEANINGS.get(name.lower(), "")


def _shown(result: "Inference") -> list[str]:
    names = list(result.samples)
    fewer = [name for name in names if not re.fullmatch(r"(m|dz)\d+", name)]
    return names if len(names) <= _MOST_SHOWN or not fewer else fewer


def _regions(axes: Any, x: Array, y: Array) -> None:
    counts, *edges = np.histogram2d(x, y, _CELLS)
    density = gaussian_filter(counts, _SMOOTHING)
    falling = np.sort(density, axis=None)[::-1]
    levels = falling[np.searchsorted(np.cumsum(falling), np.array(LEVELS[::-1]) * falling.sum())]
    centres = [(each[1:] + each[:-1]) / 2 for each in edges]
    axes.contourf(*centres, density.T, [*levels, 2 * falling[0]], colors=_FILLS)


def plot_corner(result: "Inference", canvas: Any = None) -> Any:
    """Fill a figure, or a new one that a notebook will show."""
    if canvas is None:
        from matplotlib import pyplot

        canvas = pyplot.figure(figsize=(7, 7), layout="constrained")
    names, samples = _shown(result), result.samples
    grid = canvas.subplots(len(names), len(names), squeeze=False, sharex="col")
    for (row, column), axes in np.ndenumerate(grid):
        x, y = samples[names[column]], samples[names[row]]
        if column > row:
            axes.remove()
            continue
        axes.locator_params(nbins=4)
        if column == row:
            axes.hist(x, _CELLS, color=_FILLS[1])
            axes.set(
                yticks=[], title=f"${latex_of(names[row])} = {x.mean():.3f} \\pm {x.std():.3f}$"
            )
        else:
            _regions(axes, x, y)
            axes.tick_params(labelleft=column == 0)
            axes.set_ylabel(f"${latex_of(names[row])}$" if column == 0 else "")
        if row == len(names) - 1:
            axes.set_xlabel(f"${latex_of(names[column])}$")
    if len(names) > 1:
        fills = zip(LEVELS, _FILLS[::-1], strict=True)
        regions = [Patch(color=fill, label=f"{level:.0%}") for level, fill in fills]
        canvas.legend(handles=regions, loc="upper right", frameon=False)
    has_stand_ins = any(check.name == "skies" for check in result.checks)
    marks = ["Blinded"] * result.blinded + ["From massmap's own skies"] * has_stand_ins
    canvas.text(0.98, 0.88, "\n".join(marks), ha="right", va="top", size="large", color="#b00020")
    return canvas


def _draw_coverage(canvas: Any, ranks: pd.DataFrame, names: list[str], cosmologies: int) -> None:
    """Draw each parameter's coverage, over the region in which the check `coverage` passes."""
    axes, levels = canvas.subplots(), np.linspace(0, 1, 51)
    least = least_coverage(levels, min(len(ranks), cosmologies), ranks.shape[1])
    axes.fill_between(levels, least, 1, color="0.9", label="The check passes")
    axes.plot(levels, levels, color="0.4", linewidth=0.7)
    for level in LEVELS:
        axes.axvline(level, color="0.4", linewidth=0.7, linestyle=":")
    for name in names:
        covered = np.mean(np.abs(ranks[name].to_numpy() - 0.5)[:, None] <= levels / 2, axis=0)
        axes.plot(levels, covered, label=f"${latex_of(name)}$")
    axes.set(xlabel="Credible level", ylabel="Coverage", xlim=(0, 1), ylim=(0, 1))
    axes.legend(loc="lower right")


def write_page(
    result: "Inference",
    stored: MapStatistics,
    ranks: pd.DataFrame,
    cosmologies: int,
    tables: dict[str, pd.DataFrame],
    note: str,
    command: str,
    path: Path,
) -> None:
    """Write the page, from the held-out mocks' `ranks` and its further `tables` by name."""
    pictures = Pictures(stamp_of(stored.simulated_data or bool(stored.skies), result.blinded))
    side = min(PAGE_WIDTH, _PANEL * (1 + len(_shown(result))))
    with pictures.drawn("corner", (side, side)) as canvas:
        plot_corner(result, canvas)
    with pictures.drawn("fit", (PAGE_WIDTH, 0.3 + PANEL_HEIGHT * len(set(stored.kinds)))) as canvas:
        residuals = (result.data - result.best_fit) / result.errors
        draw_by_entry(canvas, stored, residuals, "Data $-$ fit")
    with pictures.drawn("coverage", (0.55 * PAGE_WIDTH, 0.5 * PAGE_WIDTH)) as canvas:
        _draw_coverage(canvas, ranks, _shown(result), cosmologies)
    write_html(
        "inference.html",
        path,
        title="Cosmology from the maps",
        command=command,
        pictures=pictures,
        result=result,
        stored=stored,
        note=note,
        rows=result.summary.merge(coverage_table(ranks)).to_dict("records"),
        first=result.headline_parameter,
        meaning_of=meaning_of,
        tolerated_bias=TOLERATED_BIAS,
        **{name: table.to_dict("records") for name, table in tables.items()},
    )
