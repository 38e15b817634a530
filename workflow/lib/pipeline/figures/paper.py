"""The paper's figures: what draws each, from which results, and its caption."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    """`files` lie in the experiment's folder; each goes to `draw` under its name's stem."""

    experiment: str
    draw: str
    files: tuple[str, ...]
    caption: str

    @property
    def module(self) -> str:
        return f"pipeline.figures.{self.draw.split('.')[0]}"


_ERRORS, _MCALENS = ("case.npz", "errors.csv"), ("case.npz", "maps/mcalens.fits")
_BANDS = "Bands are the scatter between noise realisations."
_COSMOS = ("shear", "kaiser_squires", "wiener", "glimpse", "mcalens")

FIGURES = {
    "fig01_ramses_error": Figure(
        "ramses",
        "curves.wiener_and_mcalens",
        _ERRORS,
        "RAMSES: the error against the smoothing scale, for Wiener (red) and MCALens (blue), and "
        f"their difference (black). Thin lines stop the Wiener filter at 100 steps. {_BANDS}",
    ),
    "fig02_ramses_maps": Figure(
        "ramses",
        "maps.components",
        _MCALENS,
        "RAMSES: the truth, the MCALens map, and the two components whose sum it is.",
    ),
    "fig03_ramses_uncertainty": Figure(
        "ramses",
        "maps.uncertainties",
        _MCALENS,
        "RAMSES: the noise in the MCALens map, its signal-to-noise, and the number of wavelet "
        "scales with a detection.",
    ),
    "fig04_columbia_error": Figure(
        "columbia",
        "curves.errors",
        _ERRORS,
        f"Columbia: the error of four methods against the smoothing scale. {_BANDS}",
    ),
    "fig05_columbia_maps": Figure(
        "columbia",
        "maps.recovery",
        (*_MCALENS, "maps/wiener.fits", "maps/kaiser_squires.fits"),
        "Columbia: the truth and two linear maps; MCALens and its components; and its noise, "
        "signal-to-noise and detections.",
    ),
    "fig06_sphere": Figure(
        "sphere",
        "maps.whole_sky",
        _MCALENS,
        "The whole sky: the truth at two resolutions, and the components that MCALens finds.",
    ),
    "fig07_cosmos": Figure(
        "cosmos",
        "cosmos.cosmos",
        ("field.npz", *(f"{name}.fits" for name in _COSMOS)),
        "COSMOS: galaxy counts and five maps on one colour scale, each less its median. White "
        "dots are X-ray clusters, with their redshifts. MCALens's narrow spikes are the method's: "
        "its 100 steps fit a detection on one fine scale in full, noise included.",
    ),
    "fig08_mice_data": Figure(
        "mice",
        "maps.survey_data",
        ("case.npz",),
        "MICE in the DES SV footprint: the truth, the mask and the noisy shear.",
    ),
    "fig09_mice_inpainting": Figure(
        "mice",
        "maps.inpainting",
        ("case.npz", "maps/wiener.fits", "maps/inpainted_after.fits"),
        "MICE: the Wiener map of the shear of Figure 8, and the same with its gaps inpainted "
        "afterwards.",
    ),
    "fig10_mice_spectrum": Figure(
        "mice",
        "curves.spectrum",
        ("case.npz", "spectrum.npz"),
        "MICE: the true spectrum, its estimate from the inpainted data, and the fit to that.",
    ),
    "fig11_mice_agnostic": Figure(
        "mice",
        "curves.errors",
        _ERRORS,
        "MICE: the error of Kaiser–Squires, of Wiener with the true spectrum, and of inpainted "
        f"Wiener with a spectrum estimated from each realisation. {_BANDS}",
    ),
}
