"""What the config asks of each job."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from massmap.core.errors import MassmapError, check_choice
from massmap.methods import DEFAULT, METHODS, check_option_names, described, outside, takes
from massmap.survey.request import OPTIONS, Request, options_of
from pipeline.config.schema import checked, merged
from pipeline.figures import styles_for

TRUTHS = ("ramses", "columbia", "mice", "ktng", "mice_cl", "paper_sky")
NOISES = ("mice", "ktng", "paper_sky")
DATASETS = (*TRUTHS, "mice_galaxies", "light_cone", "des")
_CHOICES = {"truth": TRUTHS, "noise": NOISES, "mask": NOISES, "galaxies": ("mice_galaxies",)}
_CHOICES |= {"spectrum": ("truth", "theory", "estimated")}
_NOT_OF_THE_CASE = ("realisations", "batch", "errors", "methods", "options", "in_all")
_ONLY_WITH = {
    "truth": ("pixel", "crop", "cut", "nside", "noise", "area"),
    "galaxies": ("z_range", "side", "convention"),
}
_STYLE = ("label", "colour")
_OWN = {"method", "errors", "spectrum"}
"""Of a method, these override the survey's keys wherever the config gives them."""
_OF_A_REQUEST = {*_OWN, "reduced_shear"}
_ONLY_ANALYSED = options_of("tiles", "clusters", "close_ups").keys() - {
    "seed",
    "lens_redshift",
    "cosmology",
}
_BULLET: dict[str, Any] = {
    "input": "results/data/bullet_shear.dat",
    "image": "results/data/bullet_gas.fits",
}
_BULLET |= {"lens_redshift": 0.296, "pixel": 0.2, "reduced_shear": True, "options": {}}
_INFERENCE: dict[str, Any] = {
    "input": "results/data/inference.fits",
    "convention": "east",
    "pixel": 4,
    "z_bins": [0.2, 0.6, 1.0, 2.0],
    "vary": ["Omega_m=0.15:0.45", "sigma8=0.6:1.0", "A_IA=-1:2"],
    "nuisance": ["m=-0.02:0.02"],
    "statistics": ["band_powers", "peaks", "l1_norm"],
    "scales": 3,
    "options": {},
}
_RESERVED = (
    *("all", "figures", "data", "logs", "compare", "learned", "cosmos"),
    *("bullet", "forecast", "guided", "inference", "tomography"),
)
"""The built-in targets and folders, whose names no experiment or survey may take."""
_SURVEY_FILES = ("shear", "power")
"""A survey writes these FITS files beside its maps, so no method may take their names."""
COSMOS_METHODS = ["kaiser_squires", "wiener", "glimpse", "mcalens"]
BRIGHT_PIXEL, _COSMOS_FWHM = 90 / 256, 2.4
"""In arcmin: the paper's COSMOS grid, and its smoothing of Kaiser–Squires."""
FORECAST_STEPS = {"Om0": 0.05, "sigma8": 0.08}
"""Half the span of each derivative. A shorter one would be lost in Monte Carlo noise."""
FORECAST_POINTS = ["fiducial", *(f"{n}_{way}" for n in FORECAST_STEPS for way in ("down", "up"))]
PEAKS_ALONE = ", peaks alone"
"""Ends the name of a summary in the setting of Tersenov et al. 2025."""
_FORECAST_BATCH = 250
_REALISATIONS_FOR_PEAKS = 100
"""The workflow lists the peaks of every map, so each method gets an RMS map by default."""


def is_path(value: str) -> bool:
    """A file's name has a dot or a slash; a data set's has neither. A folder may be bare."""
    return (
        "." in value
        or "/" in value
        or (value not in (*DATASETS, *_CHOICES["spectrum"]) and Path(value).is_dir())
    )


@dataclass(frozen=True)
class Settings:
    config: dict[str, Any]

    @classmethod
    def of(cls, changes: Mapping[str, Any]) -> "Settings":
        settings = cls(checked(changes))
        settings._check()
        return settings

    def __getitem__(self, key: str) -> Any:
        return self.config[key]

    @property
    def surveys(self) -> list[str]:
        """Those that are mapped by a list of methods."""
        return ["cosmos", *(name for name in self["surveys"] if name not in self.analysed)]

    @property
    def own(self) -> dict[str, Any]:
        """The user's surveys, and the simulated one of `snakemake inference`."""
        return self["surveys"] | {"inference": _INFERENCE | self["inference"]}

    @property
    def analysed(self) -> list[str]:
        """The surveys that go through `massmap analyse`'s steps."""
        own = [
            n
            for n, entry in self["surveys"].items()
            if entry.get("analyse", entry.keys() & _ONLY_ANALYSED)
        ]
        return [*own, "bullet"]

    def wants_band_powers(self, survey: str) -> bool:
        entry = self.entry(survey)
        return bool(entry.get("power", "bands" in entry))

    @property
    def in_all(self) -> list[str]:
        return [*(name for name, entry in self["experiments"].items() if entry["in_all"]), "cosmos"]

    @property
    def forecast_survey(self) -> dict[str, Any]:
        forecast = self["forecast"]
        methods = {method: self.method(None, method) for method in forecast["methods"]}
        return {key: forecast[key] for key in ("side", "pixel", "density")} | {"methods": methods}

    @property
    def forecast_batches(self) -> list[str]:
        """The files of the forecast's simulations. A derivative takes half as many on each side."""
        files = []
        for point in FORECAST_POINTS:
            count = self["forecast"]["simulations"] // (1 if point == "fiducial" else 2)
            for first in range(0, count, _FORECAST_BATCH):
                last = min(first + _FORECAST_BATCH, count) - 1
                files.append(f"results/forecast/vectors/{point}/{first}-{last}.npz")
        return files

    def entry(self, name: str) -> dict[str, Any]:
        """An experiment or a survey. COSMOS is a survey whose input the workflow makes."""
        if name in self["experiments"]:
            return self["experiments"][name]
        if name != "cosmos":
            entry = self.own.get(name) or _BULLET
            guided = "tracers" in entry and name not in self.analysed
            methods = entry.get("methods", ["guided" if guided else DEFAULT])
            return entry | {"methods": [entry["method"]] if "method" in entry else methods}
        cosmos = self["cosmos"]
        full = cosmos["sample"] == "full"
        grid = {"convention": "west", "pixel": cosmos["pixel"]} if full else {}
        sigma = _COSMOS_FWHM / math.sqrt(8 * math.log(2)) / grid.get("pixel", BRIGHT_PIXEL)
        # As in the paper, only GLIMPSE models the reduced shear.
        usual: dict[str, Any] = {
            method: {"reduced_shear": False} for method in ("wiener", "mcalens")
        }
        usual |= {"kaiser_squires": {"smoothing": sigma, "reduced_shear": False}}
        options = merged(usual, cosmos["options"])
        fixed: dict[str, Any] = {"methods": COSMOS_METHODS}
        fixed["input"] = f"results/data/cosmos_{cosmos['sample']}.fits"
        return grid | fixed | {"errors": cosmos["errors"], "options": options}

    def case(self, experiment: str) -> dict[str, Any]:
        """The keys that shape an experiment's truth and noise."""
        entry = self.entry(experiment)
        return {k: entry[k] for k in sorted(entry) if k not in _NOT_OF_THE_CASE}

    def request(self, survey: str, method: str | None = None) -> Request:
        """A survey's request. A key for the methods goes to those of the survey that take it."""
        entry = self.entry(survey)
        chosen = {key: value for key, value in entry.items() if key in OPTIONS}
        if method is None and survey not in self.analysed:
            return Request(**chosen)
        method = method or entry["methods"][0]
        options = self.method(survey, method)
        functions = [self.method(survey, other)["method"] for other in entry["methods"]]
        for key in chosen.keys() & {"spectrum", *options_of("method")}:
            if not takes(options["method"], key) and any(takes(name, key) for name in functions):
                del chosen[key]
        if survey not in self.analysed and not takes(options["method"], "tracers"):
            chosen = {k: v for k, v in chosen.items() if k not in options_of("tracers")}
        own = entry["options"].get(method, {}) | {k: options[k] for k in options.keys() & _OWN}
        given = options | chosen | {key: own[key] for key in own.keys() & options.keys()}
        if options["method"] not in METHODS:  # its options are its own, whatever their names
            theirs = {key: value for key, value in options.items() if key not in _OF_A_REQUEST}
            given = (
                {k: v for k, v in given.items() if k not in theirs} | chosen | {"option": theirs}
            )
            given["method"] = options["method"]
        request = Request(**given)
        if survey in self.analysed:
            return request.for_analysis()
        if request.errors is None and not described(request.chosen_method).noise_map:
            return request.but(errors=_REALISATIONS_FOR_PEAKS)
        return request

    def _entry_of(self, name: str | None, method: str) -> dict[str, Any]:
        """A method's keys, with as `method` one of ours, a user's function or their command."""
        options = merged(self["methods"], self.entry(name)["options"] if name else {})
        if method not in options:
            check_choice("method", method, dict.fromkeys([*METHODS, *options]))
        own = {"method": method} | options.get(method, {})
        # A variant starts from the options of the method that it varies.
        base = {k: v for k, v in options.get(own["method"], {}).items() if k not in _STYLE}
        entry = base | own
        code = [str(entry.pop(key)) for key in ("function", "command") if key in entry]
        if not code:
            check_choice("method", entry["method"], METHODS)
        elif method in METHODS:
            raise MassmapError(f"The name {method} is that of a method of massmap's. Rename yours.")
        elif len(code) > 1 or not outside.is_outside(code[0]):
            raise MassmapError(
                f'The method {method} needs one of function: "file.py:name" and command: '
                '"program {shear} {map}".'
            )
        return dict(sorted((entry | ({"method": code[0]} if code else {})).items()))

    def method(self, name: str | None, method: str) -> dict[str, Any]:
        """A method's options, in an experiment or survey if one is named."""
        if method in ("learned_wiener", "learned_mcalens"):
            return {"method": "learned"}
        return {k: v for k, v in self._entry_of(name, method).items() if k not in _STYLE}

    def styles(self) -> dict[str, list[str]]:
        """The label and colour of each method that the config names or restyles."""
        sections = [self["methods"], *(entry["options"] for entry in self["experiments"].values())]
        return styles_for(
            {name: entry for section in sections[::-1] for name, entry in section.items()}
        )

    def batches(self, experiment: str, realisations: int | None = None) -> list[str]:
        """Ranges of realisations, such as 0-24. Raising their number leaves the full ones alone."""
        entry = self.entry(experiment)
        count, size = realisations or entry["realisations"], entry.get("batch", self["batch"])
        return [f"{first}-{min(first + size, count) - 1}" for first in range(0, count, size)]

    def _check(self) -> None:
        names = [*_RESERVED, *self["experiments"], *self["surveys"]]
        for name in names:
            if names.count(name) > 1:
                raise MassmapError(f"The name {name} is taken. Rename that experiment or survey.")
        for name in self["experiments"]:
            self._check_experiment(name)
        for name in [*self["experiments"], *self.surveys, *self.analysed]:
            entry = self.entry(name)
            for method in [*entry["methods"], *entry["options"], *self["methods"]]:
                self._check_method(name, method)
            if name in self.analysed:
                if len(entry["methods"]) > 1:
                    raise MassmapError(
                        f"{name} is analysed, which takes one method. Give `method`."
                    )
                self.request(name).for_maps().checked_method()
            elif name in self.surveys:
                if stray := entry.keys() & _ONLY_ANALYSED:
                    raise MassmapError(f"In {name}, {min(stray)} needs `analyse: true`.")
                used = [self.request(name, each).checked_method() for each in entry["methods"]]
                if "tracers" in entry and not any(takes(each, "tracers") for each in used):
                    raise MassmapError(f"No method of {name} uses its tracers. Add guided.")
            elif (z_range := entry.get("z_range", (0, 1)))[0] >= z_range[1]:
                raise MassmapError(f"{name} has redshifts {z_range}. Put the lower first.")
        for section in ("compare", "learned"):
            for name in self[section]["experiments"]:
                check_choice(f"experiment in {section}", name, self["experiments"])
        for name in self["compare"]["surveys"]:
            check_choice("survey in compare", name, self.surveys)
        for method in self["forecast"]["methods"]:
            function = self.method(None, method)["method"]
            if function in ("learned", "guided") or not takes(function, "shear"):
                raise MassmapError(f"{method} cannot be a method in forecast. Leave it out.")
        for method in self["compare"]["methods"]:
            self._check_method(self["compare"]["experiments"][0], method)

    def _check_experiment(self, name: str) -> None:
        entry = self.entry(name)
        if ("truth" in entry) == ("galaxies" in entry):
            raise MassmapError(f"The experiment {name} needs one of truth and galaxies.")
        for kind, keys in _ONLY_WITH.items():
            if kind not in entry and (stray := [key for key in keys if key in entry]):
                raise MassmapError(f"In {name}, {stray[0]} applies only with {kind}. Remove it.")
        if entry.get("noise") and (
            stray := sorted(entry.keys() & {"density", "area", "shape_noise"})
        ):
            raise MassmapError(
                f"{name} has both noise and {stray[0]}, which would be ignored. Remove one; "
                "`noise: null` removes a default."
            )
        if entry.keys() >= {"crop", "cut"}:
            raise MassmapError(f"{name} has both crop and cut. Remove one.")
        if entry.get("mask") and "truth" in entry and "density" not in entry:
            raise MassmapError(f"In {name}, mask goes with density. A noise map is its own mask.")
        for key, choices in _CHOICES.items():
            if entry.get(key) and not is_path(entry[key]):
                check_choice(f"{key} of {name} (a file needs a dot or slash):", entry[key], choices)
        functions = {self.method(name, method)["method"] for method in entry["methods"]}
        for method in sorted(functions & {"glimpse", "guided"}):
            raise MassmapError(
                f"{method} needs galaxies, and {name} is binned. Use it in a survey."
            )

    def _check_method(self, name: str, method: str) -> None:
        if method in _SURVEY_FILES:
            raise MassmapError(f"The name {method} is taken by {method}.fits. Rename that method.")
        options = self.method(name, method)
        function = options.pop("method")
        supplied = {name for name in ("tracers", "nz") if takes(function, name)}
        check_option_names(function, options.keys() - {"errors", "reduced_shear"} | supplied)
