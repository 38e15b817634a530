"""`fit`: an NFW halo must describe the shear, and the field must fill enough of the fit's radii."""

from massmap.checks.evidence import Fits
from massmap.core.findings import Finding, Level
from massmap.core.messages import Message, joined

NAME = "fit"
_CAUTION_P_VALUE = 0.003
"""The p-value of a poor fit, shared among the clusters."""
_LEAST_REACH = 0.3
"""The share of the outer radius to which the galaxies must surround a cluster. By default that is
0.9 Mpc, well inside a massive cluster's R200."""


def judge(fits: Fits) -> Finding:
    """Judge the poorest fit, the stack's, and the field that reaches least far."""
    fitted = [cluster for cluster in fits.clusters if "m200" in cluster.columns]
    if not fitted:
        return Finding(NAME, Level.NOT_RUN, "It needs a fitted mass.")
    tested = {cluster.label: cluster.columns for cluster in fitted if cluster.columns["dof"]}
    poorest = min(tested, key=lambda label: tested[label]["p_value"], default=None)
    trials = []
    if poorest:
        among = f", the poorest of {len(tested)} fits" if len(tested) > 1 else ""
        trials.append((poorest + among, tested[poorest], _CAUTION_P_VALUE / len(tested)))
    if fits.stack:
        trials.append(("the stack", vars(fits.stack), _CAUTION_P_VALUE))

    cautions, measured = list[str](), list[str]()
    for label, fit, level in trials:
        figures = f"χ² = {fit['chi_squared']:.1f} for {fit['dof']} degrees of freedom"
        measured.append(f"For {label}, {figures}: p = {fit['p_value']:.2g}.")
        if fit["p_value"] < level:
            cautions.append(
                Message(
                    "{measured} An NFW halo fits poorly, so its mass is in doubt. Check the "
                    "centre, or leave out the core with {--fit-radii}. If you fixed the "
                    "concentration, let it be fitted.",
                    measured=measured[-1],
                )
            )
    nearest = min(fitted, key=lambda cluster: cluster.reach)
    if nearest.reach < _LEAST_REACH * nearest.outer:
        cautions.append(
            f"The galaxies reach only {nearest.reach:.2g} Mpc from {nearest.label}, of the fit's "
            f"{nearest.outer:g} Mpc. Its M200 is an extrapolation, and may be far off. Quote the "
            "projected mass within the field, or use a wider catalogue."
        )
    if cautions:
        return Finding(NAME, Level.CAUTION, joined(cautions))
    if not measured:
        return Finding(NAME, Level.NOT_RUN, "Too few rings hold galaxies to test the fit.")
    return Finding(NAME, Level.PASS, " ".join(measured))
