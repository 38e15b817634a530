"""A plot for each check that has one, from the series in its finding."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from massmap.report.maps import DATA_COLOUR, MODEL_COLOUR

Series = Mapping[str, list[float]]


def _weights(axes: Any, series: Series) -> None:
    rows, weight = [1, *series["rows"]], [1, *series["weight"]]
    axes.plot(rows, rows, color="0.6", label="Equal weights")
    axes.plot(rows, weight, "o-", ms=2.5, color=DATA_COLOUR, label="This catalogue")
    axes.set(
        xscale="log", xlabel="The heaviest rows, as a share", ylabel="Their share of the weight"
    )
    axes.legend()


def _redshifts(axes: Any, series: Series) -> None:
    axes.stairs(series["share"], series["edges"], fill=True, color=DATA_COLOUR)
    axes.set(xlabel="Redshift $z$", ylabel="Share of the rows")


def _mean_shape(axes: Any, series: Series) -> None:
    means, errors = (np.reshape(series[name], (2, -1)) for name in ("mean", "error"))
    places = np.arange(means.shape[1])
    axes.axhline(0, color="0.7", linewidth=0.5)
    for j, (colour, shift) in enumerate([(DATA_COLOUR, -0.1), (MODEL_COLOUR, 0.1)]):
        label = f"$e_{j + 1}$"
        axes.errorbar(places + shift, means[j], errors[j], fmt="o", ms=3, color=colour, label=label)
    axes.set_xticks(places, ["All", *places[1:]])
    axes.set(xlabel="Redshift bin", ylabel="Mean shape", xlim=(-0.6, places[-1] + 0.6))
    axes.legend()


def _psf_leakage(axes: Any, series: Series) -> None:
    psf, shape = np.array(series["psf"]), np.array(series["shape"])
    line = shape.mean() + series["slope"][0] * (psf - psf.mean())
    axes.plot(psf, line, color=MODEL_COLOUR, label="Fitted slope")
    axes.errorbar(psf, shape, series["error"], fmt="o", ms=3, color=DATA_COLOUR, label="Measured")
    axes.set(xlabel="A component of the PSF's ellipticity", ylabel="Mean shape")
    axes.legend()


PLOTS: dict[str, Callable[[Any, Series], None]] = {
    "weights": _weights,
    "redshifts": _redshifts,
    "mean_shape": _mean_shape,
    "psf_leakage": _psf_leakage,
}
