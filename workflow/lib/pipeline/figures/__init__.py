"""Each figure is a function of its input files, by name, and of the paths to draw it in."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any, TypeAlias

from massmap.core.errors import MassmapError
from massmap.support.words import as_plain_text

Inputs: TypeAlias = Mapping[str, str]
Outputs: TypeAlias = Sequence[str]

STYLES = {
    "kaiser_squires": ("Kaiser–Squires", "#6ec1e8"),
    "wiener": ("Wiener", "#d62728"),
    "wiener_100_iterations": ("Wiener, 100 steps", "#f08a8a"),
    "sparse": ("Sparse recovery", "#f5911e"),
    "mcalens": ("MCALens", "#1f3fbf"),
    "fast_mcalens": ("Fast MCALens", "#f2c500"),
    "ks_plus": ("KS+", "#c9a66b"),
    "gks": ("GKS", "#b0b0b0"),
    "fastlens": ("FASTLens", "#8c6d31"),
    "giks": ("GIKS", "#636363"),
    "inpainted_wiener": ("Inpainted Wiener", "#e377c2"),
    "agnostic_wiener": ("Agnostic inpainted Wiener", "#4f7df0"),
    "inpainted_after": ("Wiener, inpainted after", "#f7b6d2"),
    "guided": ("Guided: assumes mass follows light", "#004d40"),
    "guided_sparse": ("Guided by 3 galaxies an arcmin²", "#26a69a"),
    "guided_unrelated": ("Guided by unrelated galaxies", "#7e57c2"),
    "blank": ("A blank map", "#999999"),
    "glimpse": ("GLIMPSE", "#17becf"),
    "posterior": ("Posterior", "#148a3c"),
    "posterior_estimated": ("Posterior, spectrum from the data", "#86c98a"),
    "learned_wiener": ("Learned, from Wiener", "#000000"),
    "learned_mcalens": ("Learned, from MCALens", "#8e44ad"),
}
_SPARE_COLOURS = (
    *("#00a08a", "#7b3294", "#a6761d", "#e7298a", "#66a61e", "#00468b"),
    *("#ff9896", "#393b79", "#bcbd22", "#843c39", "#9edae5", "#ce6dbd"),
)
_TITLES = {"ramses": "RAMSES", "columbia": "Columbia", "mice": "MICE", "ktng": r"$\kappa$TNG"}
_TITLES |= {"cosmos": "COSMOS", "cut_sky": "Cut sky", "mice_catalogue": "MICE catalogue"}
_TITLES |= {"mice_tracers": "MICE with its galaxies", "cosmos_tracers": "COSMOS with zCOSMOS"}
_TITLES |= {f"{name}_cut": f"{_TITLES[name]}, cut" for name in ("ramses", "columbia", "ktng")}


def styles_for(entries: Mapping[str, Mapping[str, Any]]) -> dict[str, list[str]]:
    """The label and colour of each of the config's methods. A new one gets a colour of its own."""
    styles, spare = {}, cycle(_SPARE_COLOURS)
    for name, entry in entries.items():
        label, colour = STYLES.get(name) or (name, next(spare))
        if name not in STYLES or entry.keys() & {"label", "colour"}:
            styles[name] = [entry.get("label", label), entry.get("colour", colour)]
    return styles


def use_styles(styles: Mapping[str, Sequence[str]]) -> None:
    """Draw the config's methods so. A label is the user's text, and no formula."""
    from matplotlib.colors import is_color_like

    for name, (label, colour) in styles.items():
        if not is_color_like(colour):
            raise MassmapError(f"The colour of {name}, {colour!r}, is none of matplotlib's.")
        STYLES[name] = as_plain_text(label), colour


def style(method: str) -> tuple[str, str | None]:
    """A method's name in a legend, and its colour if it has one."""
    return STYLES.get(method, (method, None))


def title(experiment: str) -> str:
    return _TITLES.get(experiment, experiment)
