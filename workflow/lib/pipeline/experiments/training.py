"""The learned method on an experiment: what it is trained for, and how it fares elsewhere."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

import massmap
from massmap.core.errors import MassmapError
from massmap.core.spectrum import Spectrum
from massmap.geometry.plane import Plane
from massmap.learning import examples
from massmap.learning.setting import Setting
from massmap.measure.scores import error_versus_scale
from pipeline.experiments.case import Case

_SIGMAS = (0, 1, 2)


def setting_of(case: Case, start: str) -> tuple[Plane, Setting]:
    if not isinstance(case.geometry, Plane) or case.spectrum is None:
        raise MassmapError("A network needs a flat experiment with a spectrum. Choose another.")
    return case.geometry, Setting.of(case.clean, case.spectrum, start)


def off_amplitude(
    case: Case, models: Mapping[str, str], amplitude: float, count: int, seed: int
) -> pd.DataFrame:
    """Mean errors on fresh skies of `amplitude` times the training spectrum.

    MCALens and the posterior are told the right spectrum, so each is a yardstick that does not
    suffer from the change.
    """
    plane, setting = setting_of(case, "wiener")
    spectrum = Spectrum.from_cl(setting.ell, amplitude * np.array(setting.cl))
    rows = []
    for index, (truth, gamma) in enumerate(examples.simulated(plane, spectrum, count, [seed, 43])):
        shear = case.clean.with_gamma(gamma).realisation([seed, 44, index])
        maps = {f"learned_{start}": massmap.learned(shear, model=m) for start, m in models.items()}
        maps["mcalens"] = massmap.mcalens(shear, spectrum)
        maps["posterior"] = massmap.posterior(shear, spectrum, seed=index)
        for method, mass in maps.items():
            errors = error_versus_scale(mass.e, truth, case.mask, _SIGMAS)
            rows += [(amplitude, method, *pair) for pair in zip(_SIGMAS, errors, strict=True)]
    table = pd.DataFrame(rows, columns=["amplitude", "method", "sigma_px", "error_percent"])
    table = table.groupby(["amplitude", "method", "sigma_px"], as_index=False).mean()
    yardstick = table[table.method == "posterior"].set_index("sigma_px").error_percent
    return table.assign(over_posterior=table.error_percent / table.sigma_px.map(yardstick))
