"""Error curves and spectra: Figures 1, 4, 10 and 11, and the curves of any experiment."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from massmap.io.bundles import bundled_values
from massmap.report.curves import legend_above, plain_log_ticks
from massmap.report.maps import COLUMN_WIDTH, figure
from pipeline.figures import Inputs, Outputs, style, title

SCALE = r"Smoothing scale $\sigma$ [arcmin]"
_NOT_IN_FIGURE_1 = ["kaiser_squires", "sparse"]
_THIN: dict[str, Any] = {
    "wiener_100_iterations": {"linewidth": 0.7},
    "inpainted_wiener": {"linestyle": ":"},
}


def label_of(inputs: Inputs) -> str:
    return bundled_values(inputs["case"])["label"]


def plain_log_scale(axes: Any) -> None:
    axes.set_yscale("log")
    plain_log_ticks(axes.yaxis, (1, 2, 3, 5))


def draw_errors(axes: Any, table: pd.DataFrame) -> None:
    """A line a method, with a band for the scatter between realisations."""
    for method, rows in table.sort_values("sigma_px", kind="stable").groupby("method", sort=False):
        (name, colour), x, mean = style(str(method)), rows.sigma_arcmin, rows.error_percent
        (line,) = axes.plot(x, mean, label=name, color=colour, **_THIN.get(str(method), {}))
        if method not in _THIN:
            band = mean - rows.error_std, mean + rows.error_std
            axes.fill_between(x, *band, color=line.get_color(), alpha=0.2, linewidth=0)
    if table.error_percent.max() > 150:
        plain_log_scale(axes)
    axes.margins(x=0)
    axes.set_ylabel("Error [%]")


def _heading(inputs: Inputs, table: pd.DataFrame) -> str:
    return f"{title(Path(inputs['errors']).parent.name)}, {table.realisations.max()} realisations"


def errors(inputs: Inputs, outputs: Outputs) -> None:
    table = pd.read_csv(inputs["errors"])
    with figure(outputs, (COLUMN_WIDTH, 2.9), label_of(inputs)) as canvas:
        axes = canvas.add_subplot(xlabel=SCALE, title=_heading(inputs, table))
        draw_errors(axes, table)
        axes.legend()


def wiener_and_mcalens(inputs: Inputs, outputs: Outputs) -> None:
    table = pd.read_csv(inputs["errors"])
    left_out = [style(method)[0] for method in _NOT_IN_FIGURE_1 if method in set(table.method)]
    table = table[~table.method.isin(_NOT_IN_FIGURE_1)]
    means = table.pivot(index="sigma_arcmin", columns="method", values="error_percent")
    with figure(outputs, (COLUMN_WIDTH, 3.6), label_of(inputs)) as canvas:
        top, bottom = canvas.subplots(2, sharex=True, height_ratios=(2.6, 1))
        draw_errors(top, table)
        top.set_title(_heading(inputs, table))
        note = f"Not drawn, as in the paper:\n{', '.join(left_out)}" if left_out else None
        top.legend(title=note, title_fontsize=6.5, alignment="left")
        for method in means.columns.drop("mcalens") if "mcalens" in means else ():
            gain, name = means[method] - means["mcalens"], f"Over {style(method)[0]}"
            colour = "k" if method in ("wiener", *_THIN) else style(method)[1]
            bottom.plot(gain, color=colour, label=name, **_THIN.get(method, {}))
        bottom.axhline(0, color="0.6", linewidth=0.5, linestyle="--")
        bottom.set(xlabel=SCALE, ylabel="Gain [points]")
        if bottom.get_legend_handles_labels()[0]:
            legend_above(bottom)


def spectrum(inputs: Inputs, outputs: Outputs) -> None:
    spectra = bundled_values(inputs["spectrum"])
    rings = slice(1, spectra["last_ring"] + 1)
    ell, true, raw, fit = (spectra[name][rings] for name in ("ell", "true", "raw", "fit"))
    area = spectra["pixel_area"]
    with figure(outputs, (COLUMN_WIDTH, 2.9), label_of(inputs)) as canvas:
        axes = canvas.add_subplot(xlabel=r"Multipole $\ell$", ylabel=r"$C_\ell$", title="MICE")
        axes.loglog(ell, true * area, "k", label="True")
        above, below = (np.where(sign * raw > 0, sign * raw * area, np.nan) for sign in (1, -1))
        axes.plot(ell, above, ".-", color="#d62728", lw=0.6, ms=2.5, label="GIKS, less its noise")
        axes.plot(ell, below, "x", color="#d62728", ms=2, mew=0.4, label="… where negative")
        axes.plot(ell, np.where(fit > 0, fit * area, np.nan), color="#1f3fbf", label="Fit")
        axes.set_ylim(bottom=true.min() * area / 8)
        axes.margins(x=0)
        axes.legend(loc="lower left")
