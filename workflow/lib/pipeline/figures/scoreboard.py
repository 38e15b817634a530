"""The scoreboard as one page."""

from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.ticker import SymmetricalLogLocator

from massmap.report.maps import PAGE_WIDTH
from massmap.report.pages import Pictures, write_html
from massmap.support.words import stamp_of
from pipeline.figures import style, title
from pipeline.figures.curves import SCALE, plain_log_scale

_LINEAR_POINTS = 2
"""The differences are on a linear axis up to this size, and on a logarithmic one beyond."""
_GAINS = ["method", "gain", "gain_error", "lead", "lead_error"]
_SHARES = {"completeness": "Peaks found", "purity": "Peaks true", "coverage": "90% covers"}


def draw_errors(canvas: Any, rows: pd.DataFrame) -> None:
    errors, differences = canvas.subplots(1, 2)
    for method, own in rows.groupby("method", sort=False):
        (label, colour), x = style(str(method)), own.sigma_arcmin
        line = {"color": colour, "linestyle": "--" if method == "blank" else "-"}
        errors.plot(x, own.error_percent, label=label, **line)
        differences.errorbar(x, own.difference, own.difference_error.fillna(0), **line)
    plain_log_scale(errors)
    errors.set(xlabel=SCALE, ylabel="Error [%]")
    differences.set_yscale("symlog", linthresh=_LINEAR_POINTS)
    # The decades alone can leave the lowest curve with no tick near it.
    ticks = SymmetricalLogLocator(differences.yaxis.get_transform(), subs=(1, 3))
    differences.yaxis.set_major_locator(ticks)
    differences.yaxis.set_major_formatter("{x:g}")
    differences.set(xlabel=SCALE, ylabel="Error less Wiener's [points]")
    canvas.legend(loc="outside lower center", ncols=3)


def _draw_leads(canvas: Any, rows: pd.DataFrame) -> None:
    axes = canvas.add_subplot(xlabel="Gain less Wiener's")
    labels, colours = zip(*map(style, rows.method), strict=True)
    axes.barh(range(len(rows)), rows.lead, xerr=rows.lead_error, color=colours, tick_label=labels)
    axes.set_xscale("symlog", linthresh=max(2 * rows.lead.max(), 10))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.invert_yaxis()


def _with_error(value: float, error: float, digits: int) -> str:
    return f"{value:+.{digits}f}" + ("" if pd.isna(error) else f" ± {error:.{digits}f}")


def _cell(value: float, form: str) -> str:
    return "" if pd.isna(value) else format(value, form)


def _plain(method: str) -> str:
    return style(method)[0].replace(r"\$", "$")


def _error_tables(rows: pd.DataFrame) -> list[list[list[str]]]:
    """The errors with their differences, and the other scores; the best method first."""
    scales = rows.sigma_arcmin.unique()
    errors = [["Error [%] at σ =", *(f"{scale:.2g}′" for scale in scales)]]
    others = [["", "r", "Peak error [%]", *_SHARES.values(), "Seconds a map"]]
    for method in rows.groupby("method").error_percent.first().sort_values().index:
        own = rows[rows.method == method]
        cells = zip(own.error_percent, own.difference, own.difference_error, strict=True)
        errors.append([_plain(method), *(f"{e:.1f}\n{_with_error(d, s, 2)}" for e, d, s in cells)])
        first = own.iloc[0]
        scores = [_cell(first.correlation, ".3f"), _cell(first.peak_error_percent, ".0f")]
        scores += [*(_cell(first[name], ".0%") for name in _SHARES), _cell(first.seconds, ".2g")]
        others += [[_plain(method), *scores]] if any(scores) else []
    return [errors, others] if others[1:] else [errors]


def _gain_table(rows: pd.DataFrame) -> list[list[str]]:
    return [
        ["", "Gain", "Lead over Wiener"],
        *(
            [_plain(method), f"{gain:.0f} ± {error:.0f}", _with_error(lead, lead_error, 1)]
            for method, gain, error, lead, lead_error in rows[_GAINS].to_numpy()
        ),
    ]


def write_page(board: pd.DataFrame, path: str) -> None:
    sections = []
    for name, rows in board.groupby("experiment", sort=False):
        simulated = bool((rows.data == "simulated").any())
        pictures, is_survey = Pictures(stamp_of(simulated, False)), rows.error_percent.isna().all()
        if is_survey:
            ranked = rows.sort_values("gain", ascending=False)
            with pictures.drawn("plot", (PAGE_WIDTH, 0.8 + 0.2 * len(rows))) as canvas:
                _draw_leads(canvas, ranked)
            tables, realisations = [_gain_table(ranked)], 0
        else:
            with pictures.drawn("plot", (PAGE_WIDTH, 3.5)) as canvas:
                draw_errors(canvas, rows)
            tables, realisations = _error_tables(rows), int(rows.realisations.max())
        heading = title(str(name)).replace(r"$\kappa$", "κ")
        sections.append(
            {
                "heading": heading,
                "simulated": simulated,
                "picture": pictures["plot"],
                "tables": tables,
                "realisations": realisations,
            }
        )
    template = Path(__file__).with_suffix(".html")
    write_html(
        template, path, title="The scoreboard", sections=sections, command="snakemake compare"
    )
