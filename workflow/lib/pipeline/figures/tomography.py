"""Redshift bins mapped together and apart."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from massmap.geometry.plane import Plane
from massmap.io.bundles import bundled_values
from massmap.report.maps import PAGE_WIDTH, colour_range, figure, show
from pipeline.figures import Inputs, Outputs, style

_SKIES = {"light_cone": "Light cone", "des": "Simulated sky with DES's footprint and bins"}
_COLOURS = {"wiener": "#d62728", "fast_mcalens": "#1f3fbf"}


def _errors(axes: Any, table: pd.DataFrame) -> None:
    for (method, way), rows in table.groupby(["method", "maps"], sort=False):
        line = {"separate": "o--", "joint": "o-"}.get(str(way), ":")
        label = f"{style(str(method))[0]}, {'joint, $n(z)$ off by ±0.05' if line == ':' else way}"
        axes.plot(
            rows.bin,
            rows.error_over_rms,
            line,
            ms=3,
            lw=1,
            color=_COLOURS[str(method)],
            label=label,
        )
    axes.set(xlabel="Redshift bin", ylabel="Error over the truth's RMS", xticks=rows.bin)


def tomography(inputs: Inputs, outputs: Outputs) -> None:
    example = bundled_values(inputs["light_cone_maps"])
    truth = example["truth"][1] - example["truth"][1].mean()
    plane = Plane(truth.shape, example["pixel"])
    panels = {
        "Light cone, bin 2: truth": truth,
        "Wiener, alone": example["separate"][1],
        "Wiener, joint": example["joint"][1],
    }
    with figure(outputs, (PAGE_WIDTH, 4.9), example["label"]) as canvas:
        rows = canvas.add_gridspec(2, 1, height_ratios=(2, 2.9))
        top: Any = canvas.add_subfigure(rows[0])
        bottom = canvas.add_subfigure(rows[1])
        grid, limits = top.add_gridspec(1, 3), colour_range(truth, np.isfinite(truth))
        for index, (name, values) in enumerate(panels.items()):
            show(top, grid[index], plane, values, name, limits=limits).label_outer()
        for axes, (sky, name) in zip(bottom.subplots(1, 2), _SKIES.items(), strict=True):
            _errors(axes, pd.read_csv(Path(inputs[sky])))
            axes.set_title(name)
        legend = {line.get_label(): line for line in axes.lines}
        bottom.legend(legend.values(), legend, loc="outside lower center", ncols=3)
