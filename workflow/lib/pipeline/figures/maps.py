"""The simulations' maps: Figures 2, 3, 5, 6, 8 and 9."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from massmap.core.errors import MassmapError
from massmap.core.maps import MassMap
from massmap.io.products import read_map
from massmap.report.maps import KAPPA, PAGE_WIDTH, colour_range, figure, show
from massmap.support.arrays import FWHM_PER_SIGMA, Array
from pipeline.experiments.case import Case
from pipeline.figures import Inputs, Outputs, style

Panel = tuple[Array | None, str, dict[str, Any]]


def _draw(case: Case, outputs: Outputs, columns: int, panels: Sequence[Panel]) -> None:
    rows, flat = math.ceil(len(panels) / columns), case.truth.ndim == 2
    height = {2: 2.7, 3: 1.75}[columns] if flat else 1.7
    with figure(outputs, (PAGE_WIDTH, rows * height + 0.35 * flat), case.label) as canvas:
        grid = canvas.add_gridspec(rows, columns)
        for index, (values, name, options) in enumerate(panels):
            if values is None:
                raise MassmapError(f"The panel {name} needs errors of at least 2 in the config.")
            axes = show(canvas, grid[index], case.geometry, values, name, **options)
            if flat:
                axes.label_outer()


def _centred(values: Array, case: Case) -> Array:
    """Shear does not fix a map's zero: set its mean in the field to the truth's."""
    return values + (case.truth[case.mask].mean() - values[case.mask].mean())


def _like_truth(case: Case) -> dict[str, Any]:
    return {"limits": colour_range(case.truth, case.mask), "mask": case.mask}


def _components(mass: MassMap, case: Case) -> list[Panel]:
    assert mass.sparse is not None
    total, scale = _centred(mass.e, case), _like_truth(case)
    return [
        (total, "MCALens", scale),
        (total - mass.sparse, "Gaussian component", scale),
        (mass.sparse, "Sparse component", scale | {"limits": (0, scale["limits"][1])}),
    ]


def _uncertainties(mass: MassMap) -> list[Panel]:
    def from_zero(values: Array | None, unit: str) -> dict[str, Any]:
        limits = None if values is None else (0, colour_range(values, mass.mask)[1])
        return {"mask": mass.mask, "unit": unit, "limits": limits}

    return [
        (mass.rms, "RMS", from_zero(mass.rms, KAPPA)),
        (mass.snr, "Signal-to-noise", from_zero(mass.snr, r"$|\kappa|/\sigma$")),
        (mass.significance, "Significance", {"mask": mass.mask, "unit": "Scales detected"}),
    ]


def components(inputs: Inputs, outputs: Outputs) -> None:
    case, mass = Case.load(inputs["case"]), read_map(inputs["mcalens"])
    truth = (case.truth, "True convergence", _like_truth(case))
    _draw(case, outputs, 2, [truth, *_components(mass, case)])


def uncertainties(inputs: Inputs, outputs: Outputs) -> None:
    _draw(Case.load(inputs["case"]), outputs, 3, _uncertainties(read_map(inputs["mcalens"])))


def recovery(inputs: Inputs, outputs: Outputs) -> None:
    case, mass = Case.load(inputs["case"]), read_map(inputs["mcalens"])
    sigma, scale = 3.8 / FWHM_PER_SIGMA / case.geometry.pixel_size, _like_truth(case)
    smoothed = case.geometry.smooth(read_map(inputs["kaiser_squires"]).e, sigma)
    linear = [
        (case.truth, "True convergence", scale),
        (_centred(read_map(inputs["wiener"]).e, case), "Wiener", scale),
        (_centred(smoothed, case), "Kaiser–Squires, FWHM 3.8′", scale),
    ]
    _draw(case, outputs, 3, [*linear, *_components(mass, case), *_uncertainties(mass)])


def whole_sky(inputs: Inputs, outputs: Outputs) -> None:
    case, mass = Case.load(inputs["case"]), read_map(inputs["mcalens"])
    sphere = case.geometry
    layers: dict[str, Any] = {
        f"True convergence, FWHM {degrees}°": sphere.smooth(
            case.truth, 60 * degrees / FWHM_PER_SIGMA / sphere.pixel_size
        )
        for degrees in (1, 3)
    }
    layers |= {
        "MCALens: sparse component": mass.sparse,
        "MCALens: Gaussian component": mass.gaussian,
    }
    panels = [(v, name, {"limits": colour_range(v, case.mask)}) for name, v in layers.items()]
    _draw(case, outputs, 2, panels)


def survey_data(inputs: Inputs, outputs: Outputs) -> None:
    case = Case.load(inputs["case"])
    gamma = case.example.gamma
    reach = float(np.percentile(np.abs(gamma.real[case.mask]), 99))
    signed = {"limits": (-reach, reach), "mask": case.mask, "colours": "RdBu_r"}
    panels: list[Panel] = [
        (case.truth, "True convergence", _like_truth(case)),
        (case.mask, "Mask", {"unit": "Observed", "colours": "gray"}),
        (gamma.real, r"Observed $\gamma_1$", signed | {"unit": r"$\gamma_1$"}),
        (gamma.imag, r"Observed $\gamma_2$", signed | {"unit": r"$\gamma_2$"}),
    ]
    _draw(case, outputs, 2, panels)


def inpainting(inputs: Inputs, outputs: Outputs) -> None:
    case = Case.load(inputs["case"])
    plain, filled = (read_map(inputs[name]).e for name in ("wiener", "inpainted_after"))
    scale = {"limits": colour_range(plain, case.mask)}
    _draw(case, outputs, 2, [(plain, "Wiener", scale), (filled, "Inpainted Wiener", scale)])


def every_method(inputs: Inputs, outputs: Outputs) -> None:
    case = Case.load(inputs["case"])
    scale = _like_truth(case)
    panels: list[Panel] = [(case.truth, "Truth", scale)]
    for method, path in inputs.items():
        if path.endswith(".fits"):
            panels.append((_centred(read_map(path).e, case), style(method)[0], scale))
    _draw(case, outputs, 3 if len(panels) > 4 and case.truth.ndim == 2 else 2, panels)
