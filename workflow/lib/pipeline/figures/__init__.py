"""Each figure is a function of its input files, by name, and of the paths to draw it in."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

Inputs: TypeAlias = Mapping[str, str]
Outputs: TypeAlias = Sequence[str]

STYLES = {
    "kaiser_squires": ("Kaiser–Squires", "#6ec1e8"),
    "wiener": ("Wiener", "#d62728"),
    "wiener_100_iterations": ("Wiener, 100 steps", "#d62728"),
    "sparse": ("Sparse recovery", "#f5911e"),
    "mcalens": ("MCALens", "#1f3fbf"),
    "fast_mcalens": ("Fast MCALens", "#f2c500"),
    "ks_plus": ("KS+", "#c9a66b"),
    "gks": ("GKS", "#b0b0b0"),
    "fastlens": ("FASTLens", "#8c6d31"),
    "giks": ("GIKS", "#636363"),
    "inpainted_wiener": ("Inpainted Wiener", "#e377c2"),
    "agnostic_wiener": ("Agnostic inpainted Wiener", "#1f3fbf"),
    "glimpse": ("GLIMPSE", "#17becf"),
    "posterior": ("Posterior", "#148a3c"),
    "posterior_estimated": ("Posterior, spectrum from the data", "#86c98a"),
    "learned_wiener": ("Learned, from Wiener", "#000000"),
    "learned_mcalens": ("Learned, from MCALens", "#8e44ad"),
}
_TITLES = {"ramses": "RAMSES", "columbia": "Columbia", "mice": "MICE", "ktng": r"$\kappa$TNG"}
_TITLES |= {"cut_sky": "Cut sky", "mice_catalogue": "MICE catalogue"}


def style(method: str) -> tuple[str, str | None]:
    """A method's name in a legend, and its colour if it has one."""
    return STYLES.get(method, (method, None))


def title(experiment: str) -> str:
    return _TITLES.get(experiment, experiment)
