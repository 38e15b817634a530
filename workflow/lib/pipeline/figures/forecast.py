"""The forecast's errors on Ωm and σ8."""

import numpy as np
import pandas as pd

from massmap.cosmology.model import DEFAULT
from massmap.report.maps import COLUMN_WIDTH, figure
from pipeline.config.settings import PEAKS_ALONE
from pipeline.figures import Inputs, Outputs, style

_RADIUS = 1.515
"""In σ: the ellipse that holds 68% in two dimensions."""


def forecast(inputs: Inputs, outputs: Outputs) -> None:
    angle = np.linspace(0, 2 * np.pi, 200)
    with figure(outputs, (1.4 * COLUMN_WIDTH, 4.2), "Simulated skies") as canvas:
        axes = canvas.add_subplot(xlabel=r"$\Omega_\mathrm{m}$", ylabel=r"$\sigma_8$")
        for row in pd.read_csv(inputs["forecast"]).to_dict("records"):
            name, colour = style(row["summary"].removesuffix(PEAKS_ALONE))
            alone = row["summary"].endswith(PEAKS_ALONE)
            label = f"Peaks alone of {name}" if alone else f"Peaks and $\\ell_1$ of {name}"
            if row["summary"] == "band_powers":
                label, colour = "Band powers", "0.3"
            lag = np.arccos(row["correlation"])
            matter = DEFAULT.Om0 + _RADIUS * row["Om0_error"] * np.cos(angle)
            sigma8 = DEFAULT.sigma8 + _RADIUS * row["sigma8_error"] * np.cos(angle + lag)
            axes.plot(matter, sigma8, color=colour, label=label, linestyle=":" if alone else "-")
        axes.set_title("Fisher forecast, 68%")
        canvas.legend(fontsize=7, loc="outside lower center", ncols=2)
