"""All that a user can choose about a survey: the groups of options, put together."""

import hashlib
import inspect
import math
import shlex
import textwrap
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from massmap import methods
from massmap.clusters.options import ClusterOptions
from massmap.core.errors import MassmapError
from massmap.core.messages import Message
from massmap.cosmology.options import CosmologyOptions
from massmap.measure.options import InferenceOptions, PeakOptions, StatisticsOptions, SuiteOptions
from massmap.measure.power.options import PowerOptions
from massmap.methods.options import SPECTRUM_WORDS, MapOptions, MethodOptions, assigned
from massmap.reading.options import (
    CatalogueOptions,
    GridOptions,
    ImageOptions,
    InputOptions,
    ReadingOptions,
    SkyMapOptions,
    TracerOptions,
)
from massmap.release.options import ReleaseOptions
from massmap.report.options import PlotOptions
from massmap.support.options import FILE, FILES, Option, chosen_in, declared_in, flag
from massmap.support.units import has_unit, in_unit
from massmap.survey.options import TileOptions


@dataclass(frozen=True)
class Group:
    """A group of options, with its heading in the help and the stage that it bears on."""

    options: type
    heading: str
    stage: str


GROUPS = (
    Group(InputOptions, "Input", "input"),
    Group(CatalogueOptions, "Catalogue: columns, cuts and calibration", "catalogue"),
    Group(ImageOptions, "Binned shear from elsewhere", "images"),
    Group(SkyMapOptions, "Sky maps beside the survey", "input"),
    Group(GridOptions, "Grid", "grid"),
    Group(TileOptions, "Tiles", "tiles"),
    Group(MapOptions, "Map", "map"),
    Group(MethodOptions, "Settings of the methods", "method"),
    Group(TracerOptions, "Tracers: the galaxies that guide a map", "tracers"),
    Group(ClusterOptions, "Clusters", "clusters"),
    Group(PowerOptions, "Band powers", "power"),
    Group(PeakOptions, "Peaks", "peaks"),
    Group(StatisticsOptions, "Map statistics", "statistics"),
    Group(SuiteOptions, "Simulated suite", "suite"),
    Group(InferenceOptions, "Inference", "inference"),
    Group(PlotOptions, "Plot", "plot"),
    Group(ReleaseOptions, "Release", "release"),
    Group(CosmologyOptions, "Cosmology", "cosmology"),
)
OPTIONS: dict[str, Option] = {
    name: replace(declared, stages=declared.stages or (group.stage,))
    for group in GROUPS
    for name, declared in declared_in(group.options).items()
}
READING = ("input", "catalogue", "images", "grid")
"""The stages that shape the binned shear."""
MAPPING = (*READING, "map", "method", "tracers")
"""The stages that shape a map."""
_OF_OTHER_COMMANDS = {"peaks", "statistics", "suite", "inference", "release"}
ANALYSING = tuple(
    sorted({stage for option in OPTIONS.values() for stage in option.stages} - _OF_OTHER_COMMANDS)
)
"""The stages of `analyse`."""
_REALISATIONS_PER_JOB = 32
_HASH_DIGITS = 8
Takes = Callable[[str, str], bool]


def options_of(*stages: str) -> dict[str, Option]:
    """The options that bear on any of these stages; with no stage, all of them."""
    return {
        name: declared
        for name, declared in OPTIONS.items()
        if not stages or set(stages) & set(declared.stages)
    }


def _words(name: str, value: Any) -> list[str]:
    """An option as the command line takes it."""
    if isinstance(value, bool):
        return [flag(name if value else f"no_{name}")]
    if name == "option":
        return [word for each in value for word in (flag(name), each)]
    if not isinstance(value, tuple):
        return [flag(name), str(value)]
    items = (":".join(map(str, item)) if isinstance(item, tuple) else str(item) for item in value)
    return [flag(name), *items]


# A dataclass takes its last base's fields first.
@dataclass(frozen=True, kw_only=True, repr=False)
class Request(
    ReleaseOptions,
    CosmologyOptions,
    PlotOptions,
    InferenceOptions,
    SuiteOptions,
    StatisticsOptions,
    PeakOptions,
    PowerOptions,
    ClusterOptions,
    TracerOptions,
    MethodOptions,
    MapOptions,
    TileOptions,
    GridOptions,
    ReadingOptions,
):
    """A survey's files, and how to read, map and search them.

    Each argument is a flag of the command line and a key of the config. An angle may be an
    astropy `Quantity`, and a position a `SkyCoord`.
    """

    def __post_init__(self) -> None:
        if has_unit(self.smoothing):
            object.__setattr__(self, "smoothing", self._smoothing_in_pixels())
        super().__post_init__()
        self._refuse_both("tile", "nside")
        self._refuse_both("nz", "source_redshift")
        for name in ("shape_noise", "noise_spectrum") if self.blind else ():
            if getattr(self, name):
                raise MassmapError(
                    Message(
                        "A noise that is known from elsewhere would give the blinding away. Leave "
                        "out {option} while you give {--blind}.",
                        option=flag(name),
                    )
                )

    def _smoothing_in_pixels(self) -> float:
        arcmin = in_unit("smoothing", self.smoothing, "arcmin")
        pixel = OPTIONS["pixel"].accept("pixel", self.pixel)
        if pixel is None:
            raise MassmapError("A smoothing that is an angle needs the pixel's size. Give pixel.")
        return arcmin / pixel

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self._masked().given().items())
        return f"Request({arguments})"

    def _masked(self) -> Self:
        """A copy with a placeholder for its blinding phrase, which is never written."""
        return self.but(blind="PHRASE") if self.blind else self

    @property
    def reading(self) -> ReadingOptions:
        """The options that say what the files hold."""
        return ReadingOptions._taken_from(self)

    @property
    def grid(self) -> GridOptions:
        """The options that choose the pixels."""
        return GridOptions._taken_from(self)

    @property
    def chosen_method(self) -> str:
        """The method that is named, or else the default."""
        guided = "guided" if self.tracers else None
        return self.method or guided or methods.DEFAULT

    @property
    def method_options(self) -> dict[str, Any]:
        """The method's own arguments, whether they were given by flags or by `option`."""
        padding = {"pad": self.pad} if self.method == "wiener" and self.pad is not None else {}
        return self.given("method") | padding | assigned(self.option)

    @property
    def batches(self) -> list[int | None]:
        """The noise realisations in each job. None leaves their number to the map's size."""
        if self.method == "posterior" or not self.errors:
            return [self.errors]
        jobs = math.ceil(self.errors / _REALISATIONS_PER_JOB)
        return [(self.errors + job) // jobs for job in range(jobs)]

    def but(self, **changes: Any) -> Self:
        """Copy the request with other values.

        Parameters
        ----------
        **changes
            Any of its arguments.

        Returns
        -------
        Request
            The copy.
        """
        return replace(self, **changes)

    def for_analysis(self) -> Self:
        """Fill in the defaults of `analyse`.

        Returns
        -------
        Request
            A copy that names its method, and says whether bins go together.
        """
        # The guided map is made beside that of the shear alone, on which all else rests.
        beside = self.method == "guided" and self.tracers
        method = methods.DEFAULT if beside or not self.method else self.method
        together = method in methods.TOGETHER if self.together is None else self.together
        return self.but(method=method, together=together)

    def for_maps(self, takes: Takes = methods.takes) -> Self:
        """Drop a lens redshift that is for the clusters, and tracers that are for another map.

        Parameters
        ----------
        takes
            Tells whether a method has an argument.

        Returns
        -------
        Request
            A request that its method accepts.
        """
        unused: dict[str, Any] = {}
        if not takes(self.chosen_method, "lens_redshift"):
            unused["lens_redshift"] = None
        if not takes(self.chosen_method, "tracers"):
            unused |= {name: getattr(TracerOptions(), name) for name in self.given("tracers")}
        return self.but(**unused)

    def command(self, name: str, output: str) -> str:
        """Write the request as a command.

        Parameters
        ----------
        name
            The command, such as "analyse".
        output
            Its output file or folder.

        Returns
        -------
        str
            The line to type in a shell.
        """
        inputs = [f"./{path}" if path.startswith("-") else path for path in self.input]
        words = ["massmap", name, *inputs, "-o", output]
        implied = Request().for_analysis().given() if name == "analyse" else {}
        groups: tuple[type, ...] = (
            (InferenceOptions,) if name == "simulate" else (InferenceOptions, SuiteOptions)
        )
        groups += (ReleaseOptions, PeakOptions)
        elsewhere = dict.fromkeys(key for group in groups for key in declared_in(group))
        for key, value in self._masked().but(input=(), threads=None, **elsewhere).given().items():
            if implied.get(key) != value:
                words += _words(key, value)
        return shlex.join(words)

    def checked_method(self, takes: Takes = methods.takes) -> str:
        """Refuse any option that the method would ignore.

        Parameters
        ----------
        takes
            Tells whether a method has an argument.

        Returns
        -------
        str
            The method's name.
        """
        method = self.chosen_method
        if self.together and method not in methods.TOGETHER:
            raise MassmapError(
                Message(
                    "{method} cannot map bins together. Use {names}, or {--no-together}.",
                    method=method,
                    names=" or ".join(methods.TOGETHER),
                )
            )
        names = list(self.given("method"))
        if self.spectrum:
            names.append("spectrum")
        if self.tracers:
            names.append("tracers")
        elif takes(method, "tracers"):
            raise MassmapError(
                Message(
                    "{method} needs foreground galaxies. Give them with {--tracers}.", method=method
                )
            )
        for name in names:
            # The reduced shear is solved around any method that takes binned shear.
            wrapped = name == "reduced_shear" and takes(method, "shear")
            if not (takes(method, name) or wrapped):
                raise MassmapError(
                    Message(
                        "{method} does not use {option}. Leave it out.",
                        method=method,
                        option=flag(name),
                    )
                )
        supplied = {name for name in ("tracers", "nz") if takes(method, name)}
        given = self.method_options.keys() - {"reduced_shear"}
        methods.check_option_names(method, given | supplied)
        if self.noise_spectrum and method in methods.TABLE.keys() - methods.CORRELATED_NOISE:
            raise MassmapError(f"{method} does not model correlated noise. Use mcalens or wiener.")
        return method

    def given(self, *groups: str) -> dict[str, Any]:
        """List the options that differ from their defaults.

        Parameters
        ----------
        *groups
            Stages to keep to, such as "catalogue", "grid" or "method". By default, all.

        Returns
        -------
        dict[str, Any]
            Their values, by name.
        """
        wanted = options_of(*groups)
        return {name: value for name, value in chosen_in(self).items() if name in wanted}

    def fingerprint(self, *groups: str) -> dict[str, Any]:
        """List the options by which a later run tells whether it asks for the same result.

        Parameters
        ----------
        *groups
            Stages to keep to. By default, all.

        Returns
        -------
        dict[str, Any]
            What `given` returns, but with a short hash in place of a blinding phrase.
        """
        given = self.given(*groups)
        if "blind" in given:
            given["blind"] = hashlib.sha256(f"mark\n{self.blind}".encode()).hexdigest()[
                :_HASH_DIGITS
            ]
        return given

    def files(self, *groups: str) -> dict[str, tuple[str, ...]]:
        """List the options that name files.

        Parameters
        ----------
        *groups
            Stages to keep to. By default, all.

        Returns
        -------
        dict[str, tuple[str, ...]]
            Each option's paths, by its name.
        """
        files: dict[str, tuple[str, ...]] = {}
        for name, value in self.given(*groups).items():
            if name == "properties":
                files |= {"property_maps": self.property_maps} if self.property_maps else {}
            elif OPTIONS[name].kind == FILES:
                files[name] = value
            elif OPTIONS[name].kind == FILE and not (
                name == "spectrum" and value in SPECTRUM_WORDS
            ):
                files[name] = (value,)
        return files

    def paths(self, *groups: str) -> list[str]:
        """List the files and folders that the request reads.

        Parameters
        ----------
        *groups
            Stages to keep to. By default, all.

        Returns
        -------
        list[str]
            Their paths.
        """
        return [path for paths in self.files(*groups).values() for path in paths]

    def recorded(self, *groups: str) -> dict[str, Any]:
        """Give what a header keeps: the choices that bear on the result.

        Parameters
        ----------
        *groups
            Stages to keep to. By default, all.

        Returns
        -------
        dict[str, Any]
            The options given, with files by their names alone.
        """
        recorded = self._masked().given(*groups)
        recorded.pop("threads", None)
        for name, paths in self.files(*groups).items():
            recorded[name] = [Path(path).name for path in paths]
        if recorded.pop("property_maps", None):
            recorded["properties"] = [Path(each).name for each in self.properties]
        return recorded


def _documented(summary: str) -> str:
    """The class's docstring with a line for each option, as `--help` has them."""
    lines = [inspect.cleandoc(summary), "", "Parameters", "----------"]
    for name, declared in OPTIONS.items():
        lines += [name, textwrap.indent(textwrap.fill(declared.help, 88), "    ")]
    return "\n".join(lines)


Request.__doc__ = _documented(Request.__doc__ or "")
