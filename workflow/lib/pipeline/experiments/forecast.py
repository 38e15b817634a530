"""What a better map buys: Fisher errors on Ωm and σ8, from simulated skies."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from massmap import simulate
from massmap.core.errors import MassmapError, warn
from massmap.core.maps import ShearMap
from massmap.core.redshifts import distribution
from massmap.core.spectrum import Spectrum
from massmap.cosmology.model import DEFAULT
from massmap.cosmology.theory import MULTIPOLES, convergence_cl
from massmap.geometry.plane import Plane
from massmap.measure.power.bands import Reach
from massmap.measure.summary import Choice, Summariser
from massmap.methods.by_name import e_details
from massmap.simulate.forward import ForwardModel
from massmap.simulate.matter import Matter
from massmap.simulate.model import Physics, Shells
from massmap.simulate.observing import Observer
from massmap.support.arrays import Array
from pipeline.config.settings import FORECAST_STEPS, PEAKS_ALONE

_SOURCE_REDSHIFT, _SHAPE_NOISE, _COVERED = 1.0, 0.26, 0.85
_LEAST_FILLED = 0.5
"""An entry that is zero in more than the rest of the skies is too far from Gaussian."""
_PEAK_BINS, _PEAK_SCALES = (-2, 6, 20), 5
"""As in Tersenov et al. 2025: against the input's noise, on scales of 2 to 32 pixels."""
_BANDS = 12
_HIGHEST_SHARE = 0.9
"""Of the pixels' highest multipole, so that the bands reach as far as the finest wavelets."""


@dataclass(frozen=True)
class Survey:
    """A square of `side` pixels of `pixel` arcmin, with `density` galaxies an arcmin²."""

    side: int
    pixel: float
    density: float
    methods: Mapping[str, Mapping[str, Any]]
    """Each one's options, by its name."""

    def _blank(self) -> ShearMap:
        plane = Plane((self.side, self.side), self.pixel)
        count = self.density * self.pixel**2 * simulate.ragged_depth(plane, 0, _COVERED)
        with np.errstate(divide="ignore"):
            return ShearMap(np.zeros(plane.shape, complex), _SHAPE_NOISE**2 / count, plane)

    def vectors(self, point: str, seeds: Iterable[int]) -> dict[str, Array]:
        """Each summary's rows, at "fiducial" or a point such as "Om0_up".

        A seed has the same sky and noise at every point, so they cancel in a derivative.
        """
        name, _, direction = point.partition("_")
        step = {"up": 1, "down": -1, "": 0}[direction] * FORECAST_STEPS.get(name, 0)
        cosmology = DEFAULT.but(**{name: getattr(DEFAULT, name) + step}) if step else DEFAULT
        survey, nz = self._blank(), distribution(_SOURCE_REDSHIFT, 1)
        plane, observer = survey.geometry, Observer(survey, None, reduced_shear=False)
        prior = Spectrum.from_cl(MULTIPOLES, convergence_cl(MULTIPOLES, nz, DEFAULT))
        summarisers = {
            name: Summariser([survey], options["method"], [prior], _own(options))
            for name, options in self.methods.items()
        }
        scales = min(_PEAK_SCALES, plane.starlet.scales)
        peaks = Summariser(
            [survey], "kaiser_squires", [None], {}, Choice(("peaks",), _PEAK_BINS, scales)
        )
        input_noise = peaks.noise_levels(0)
        levels = {method: each.noise_levels(0) for method, each in summarisers.items()}
        reach = Reach.of(plane, survey.mask)
        edges = np.geomspace(1.5 * reach.lowest, _HIGHEST_SHARE * reach.highest, _BANDS + 1)
        choice = Choice(("band_powers",), bands=_wide_enough(edges, reach.lowest / 2))
        of_shear = Summariser([survey], "kaiser_squires", [None], {}, choice)
        matter = Matter.of(cosmology)
        shells = Shells(plane, matter, matter.response(nz)[None], Physics())

        rows: dict[str, list[Array]] = defaultdict(list)
        for seed in seeds:
            (kappa,), _, _ = shells.projected(np.random.default_rng([seed, 1]))
            rng = np.random.default_rng([seed, 2])
            shears = ForwardModel([observer]).observed([(kappa, plane)], [], {}, rng)
            rows["band_powers"].append(of_shear.vector(shears, input_noise))
            for method, summariser in summarisers.items():
                # The peaks alone take more scales of the same map.
                details = e_details(
                    shears[0], summariser.method, prior, summariser.options, peaks.details
                )
                own = details[: len(summariser.scales)]
                rows[method].append(summariser.measured([own], levels[method]))
                rows[method + PEAKS_ALONE].append(peaks.measured([details], input_noise))
        return {name: np.array(vectors) for name, vectors in rows.items()}


def _own(options: Mapping[str, Any]) -> dict[str, Any]:
    own = {key: options[key] for key in options.keys() - {"method", "spectrum", "errors"}}
    return {"pad": 0} | own if options["method"] == "wiener" else own  # the skies are periodic


def _wide_enough(edges: Array, least: float) -> list[float]:
    kept = [round(edges[0])]
    for edge in edges[1:]:
        if round(edge) - kept[-1] > least:
            kept.append(round(edge))
    return kept


def fisher_matrix(vectors: Mapping[str, Array]) -> Array:
    """From a summary's rows at each point. Monte Carlo noise in the covariance and in the
    derivatives would each raise it, and both are taken out."""
    fiducial = vectors["fiducial"]
    usable = np.mean(fiducial != 0, axis=0) >= _LEAST_FILLED
    unit, entries, count = fiducial[:, usable].std(axis=0), int(usable.sum()), len(fiducial)
    if count < entries + 3:
        raise MassmapError(f"The forecast needs {2 * entries + 6} simulations or more. Raise them.")
    precision = np.linalg.pinv(np.cov((fiducial[:, usable] / unit).T), hermitian=True)
    precision *= (count - entries - 2) / (count - 1)  # Hartlap et al. 2007
    slopes = np.array(
        [
            (vectors[f"{name}_up"] - vectors[f"{name}_down"])[:, usable] / unit / (2 * step)
            for name, step in FORECAST_STEPS.items()
        ]
    )
    # Only the products of two different seeds' slopes count (Coulton & Wandelt 2023).
    summed, seeds = slopes.sum(axis=1), slopes.shape[1]
    with_itself = np.einsum("asi,bsi->ab", slopes @ precision, slopes)
    return (summed @ precision @ summed.T - with_itself) / (seeds * (seeds - 1))


def _errors(fisher: Array) -> dict[str, float]:
    if np.linalg.eigvalsh(fisher).min() <= 0:
        raise MassmapError(
            "Monte Carlo noise rules the forecast's derivatives. Raise its simulations."
        )
    covariance = np.linalg.inv(fisher)
    matter, sigma8 = np.sqrt(covariance.diagonal())
    to_s8 = np.array([DEFAULT.S8 / DEFAULT.Om0 / 2, DEFAULT.S8 / DEFAULT.sigma8])
    return {
        "Om0_error": matter,
        "sigma8_error": sigma8,
        "S8_error": np.sqrt(to_s8 @ covariance @ to_s8),
        "correlation": covariance[0, 1] / matter / sigma8,
        "figure_of_merit": np.sqrt(np.linalg.det(fisher)),
    }


def _with_halving(at_points: Mapping[str, Array]) -> tuple[dict[str, float], float]:
    whole, changes = _errors(fisher_matrix(at_points)), []
    for start in (0, 1):
        half = _errors(fisher_matrix({point: v[start::2] for point, v in at_points.items()}))
        changes += [abs(half[key] / whole[key] - 1) for key in whole if key.endswith("error")]
    return whole, max(changes)


def errors_table(vectors: Mapping[str, Mapping[str, Array]]) -> pd.DataFrame:
    """A row a summary. `halving_change` is the most that either half moves any of its errors."""
    rows = []
    for name, at_points in vectors.items():
        try:
            whole, change = _with_halving(at_points)
        except MassmapError as error:
            if not name.endswith(PEAKS_ALONE):
                raise
            warn(f"There is no row for {name}. {error}", about="forecast")
            continue
        simulations = len(at_points["fiducial"])
        rows.append(
            {"summary": name, **whole, "halving_change": change, "simulations": simulations}
        )
    return pd.DataFrame(rows)
