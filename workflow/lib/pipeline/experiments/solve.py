"""One method of the config on one noisy map, and its scores."""

from collections.abc import Mapping, Sequence
from typing import Any

import massmap
from massmap.core.maps import MassMap, ShearMap
from massmap.io.bundles import bundled_values
from massmap.measure import scores as metrics
from massmap.methods.by_name import reconstruct
from pipeline.experiments.case import Case


def solve(
    case: Case, shear: ShearMap, options: Mapping[str, Any], files: Mapping[str, str], seed: int
) -> MassMap:
    """`files` holds the `model` or the `agnostic` noise spectrum, for a method that needs one."""
    # An experiment's shear is γ itself.
    options, spectrum = {"reduced_shear": False, **options}, case.spectrum
    if options["method"] == "wiener":  # a case has the padding that its set-up calls for
        options.setdefault("pad", getattr(shear.geometry, "pad", 0))
    choice = options.pop("spectrum", None)
    if choice == "estimated":
        spectrum = None
    elif choice == "agnostic":
        # By name, so that only the methods that use it depend on its code.
        noise = bundled_values(files["agnostic"])["noise"]
        spectrum = massmap.agnostic_spectrum(shear, noise=noise).spectrum
    if "model" in files:
        options["model"] = files["model"]
    return reconstruct(shear, spectrum=spectrum, seed=seed, **options)


def score(case: Case, mass: MassMap, sigmas: Sequence[float]) -> dict[str, Any]:
    compared = mass.e, case.truth, case.mask
    scores: dict[str, Any] = {
        "error": metrics.error_versus_scale(*compared, sigmas, case.geometry),
        "peak_error_percent": metrics.peak_error(*compared),
    }
    scores["rmse"], scores["correlation"] = metrics.rmse_and_correlation(*compared)
    scores["completeness"], scores["purity"] = metrics.peak_recovery(*compared, case.geometry)
    if mass.samples is not None:
        shares = metrics.coverage(mass.e, mass.interval(0.9), case.truth, case.mask)
        scores["coverage"], scores["peak_coverage"] = shares
    return scores
