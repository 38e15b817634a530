"""The options of the measurements on maps, of the simulated suites, and of inference."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from massmap.core.errors import MassmapError
from massmap.core.messages import Message
from massmap.support.options import (
    COUNT,
    FILE,
    NATURAL,
    NUMBER,
    NUMBERS,
    POSITIVE,
    SWITCH,
    TEXT,
    TRIPLE,
    WORDS,
    Options,
    one_of,
    option,
)
from massmap.support.ranges import as_words, priors_as_words

_MOST_BINS = 100
_MOST_SKIES = 100_000
USUAL_STATISTICS = ("peaks", "l1_norm")


def _names(given: Any) -> list[str]:
    words = " ".join(map(str, [given] if isinstance(given, str) else given))
    return list(dict.fromkeys(words.replace(",", " ").split())) or list(USUAL_STATISTICS)


@dataclass(frozen=True, kw_only=True)
class PeakOptions(Options):
    """Which of a map's peaks are listed."""

    min_snr: float = option(
        NUMBER, "List the peaks above this signal-to-noise.", "3", "SNR", default=3.0
    )


@dataclass(frozen=True, kw_only=True)
class ExtremaOptions(PeakOptions):
    """The further choices of `massmap peaks`."""

    noise: float | None = option(
        POSITIVE, "Take this as the noise of kappa.", "that of the map's RMS layer", "SIGMA"
    )
    minima: bool | None = option(SWITCH, "List the minima below minus that signal-to-noise.", "no")


@dataclass(frozen=True, kw_only=True)
class StarletOptions(Options):
    """The bins in which `massmap starlet` counts."""

    bins: tuple[float, float, int] | None = option(
        TRIPLE,
        "Count in N bins of kappa from LOW to HIGH.",
        "20 across each scale's range",
        "LOW HIGH N",
    )


@dataclass(frozen=True, kw_only=True)
class ApertureOptions(Options):
    """The filter of `massmap aperture`."""

    radius: float = option(POSITIVE, "Filter on this scale, in arcmin.", "", "ARCMIN")


@dataclass(frozen=True, kw_only=True)
class CorrelationOptions(Options):
    """The scales on which `massmap correlate` compares two maps."""

    scale: tuple[float, ...] = option(
        NUMBERS,
        "Smooth by a Gaussian of this sigma, in arcmin.",
        "every octave that the maps hold",
        "ARCMIN",
        default=(),
    )


@dataclass(frozen=True, kw_only=True)
class FoldOptions(Options):
    """The methods that `massmap cross-validate` scores, and its folds."""

    methods: tuple[str, ...] = option(
        WORDS,
        "Score these methods, ours or your own.",
        "wiener and fast_mcalens",
        "NAME...",
        default=(),
    )
    folds: int = option(COUNT, "Split the galaxies into this many folds.", "4", "N", default=4)


@dataclass(frozen=True, kw_only=True)
class StatisticsOptions(Options):
    """The simulations that a map is set against, and what is measured on each."""

    simulations: str | None = option(
        FILE,
        "Compare with the simulated kappa maps in this folder or stack: FITS, .npy, .npz or HDF5.",
        "none",
        "FOLDER",
    )
    simulation_dataset: str | None = option(
        TEXT,
        "Read this data set of each .npz or HDF5 file. * stands for any text, and {bin} for a "
        "redshift bin's number, also in the names of files and folders.",
        "the only one",
        "NAME",
    )
    simulation_pixel: float | None = option(
        POSITIVE,
        "Give the flat simulated maps pixels of this side, in arcmin.",
        "that of their WCS, or else the survey's",
        "ARCMIN",
        unit="arcmin",
    )
    simulation_redshifts: tuple[float, ...] = option(
        NUMBERS,
        "Combine each mock's maps by the survey's n(z). They are source planes at these redshifts "
        "or, if there is one redshift more, shells of matter between them.",
        "those in their headers or names",
        "Z...",
        default=(),
    )
    footprints: int | None = option(
        COUNT,
        "Cut at most this many of the survey's footprints from each full-sky map.",
        "as many as fit without overlap",
        "N",
    )
    alignment_dataset: str | None = option(
        TEXT,
        "Find the maps of intrinsic alignments, of unit amplitude, by this pattern.",
        "none",
        "NAME",
    )
    nuisance: tuple[str, ...] = option(
        WORDS,
        "Give each mock a shear bias (m for every bin, or m1, m2, ...), an alignment amplitude "
        "(A_IA) or, with source planes or shells, a shift of n(z) (dz) from this range.",
        "none",
        "NAME=LOW:HIGH...",
        default=(),
        prepare=as_words,
    )
    statistics: tuple[str, ...] = option(
        WORDS,
        "Measure these: peaks, l1_norm, minima, pdf, moments, minkowski, band_powers.",
        "peaks l1_norm",
        "NAME...",
        default=USUAL_STATISTICS,
        prepare=_names,
    )
    across_bins: bool | None = option(
        SWITCH, "Also measure the product of each pair of redshift bins' maps.", "yes"
    )
    first_scale: int = option(
        NATURAL,
        "Leave out this many of the finest starlet scales, where baryons matter most.",
        "0",
        "N",
        default=0,
    )
    snr_bins: tuple[float, float, int] = option(
        TRIPLE,
        "Count in N bins of signal-to-noise from LOW to HIGH. The first and last have no end.",
        "-1 4 5",
        "LOW HIGH N",
        default=(-1.0, 4.0, 5),
    )
    scales: int | None = option(
        COUNT, "Measure this many starlet scales.", "up to the fourth, if the map has it", "N"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if "{bin}" in (self.simulations or ""):
            self._move_pattern(Path(str(self.simulations)).parts)
        if self.snr_bins[2] > _MOST_BINS:
            raise MassmapError(
                Message(
                    "{--snr-bins} has {snr_bins} bins. The limit is {most_bins}.",
                    snr_bins=self.snr_bins[2],
                    most_bins=_MOST_BINS,
                )
            )

    def _move_pattern(self, parts: tuple[str, ...]) -> None:
        """A path with {bin} in it is a folder, and a pattern within that."""
        first = next(n for n, part in enumerate(parts) if "{bin}" in part or "*" in part)
        pattern = f"{'/'.join(parts[first:])}::{self.simulation_dataset or ''}"
        object.__setattr__(self, "simulations", str(Path(*parts[:first])))
        object.__setattr__(self, "simulation_dataset", pattern)


@dataclass(frozen=True, kw_only=True)
class SuiteOptions(Options):
    """The skies that `massmap simulate` draws."""

    count: int | None = option(COUNT, "Simulate this many skies.", "none", "N", most=_MOST_SKIES)
    vary: tuple[str, ...] = option(
        WORDS,
        "Spread the skies over these ranges, of Omega_m, sigma8, w0, wa, n_s, H0, Omega_b, the "
        "baryons' log_Mc, the alignment amplitude A_IA, and shifts of n(z): dz for every bin, or "
        "dz1, dz2, ...",
        "one cosmology",
        "NAME=LOW:HIGH...",
        default=(),
        prepare=as_words,
    )
    skies: str | None = option(
        one_of(["haloes", "lognormal", "gaussian"]),
        "Draw shells of matter with haloes in them, or lognormal or Gaussian shells with none.",
        "haloes",
    )
    gaussian: bool | None = option(SWITCH, "Draw Gaussian skies, as --skies gaussian does.", "no")

    def __post_init__(self) -> None:
        super().__post_init__()
        self._refuse_both("skies", "gaussian")

    @property
    def chosen_skies(self) -> str:
        """The model of the skies that is named, or else the default."""
        return "gaussian" if self.gaussian else self.skies or "haloes"


@dataclass(frozen=True, kw_only=True)
class InferenceOptions(Options):
    """How the data stand to the mocks, and what is known beforehand."""

    patches: float = option(
        POSITIVE, "Take the data as the mean of this many mocks' areas.", "1", "N", default=1.0
    )
    priors: tuple[str, ...] = option(
        WORDS,
        "Give these parameters narrower flat priors or, as NAME=MEAN+-SIGMA, Gaussian ones.",
        "flat over the suite's ranges",
        "NAME=LOW:HIGH...",
        default=(),
        prepare=priors_as_words,
        also="prior",
    )
    keep: tuple[str, ...] = option(
        WORDS,
        "Fit only the entries whose labels fit one of these shell patterns, such as 'peaks*'.",
        "all",
        "PATTERN...",
        default=(),
    )
    drop: tuple[str, ...] = option(
        WORDS,
        "Leave out the entries whose labels fit one of these patterns, such as '*scale 0*'.",
        "none",
        "PATTERN...",
        default=(),
    )
    validate: str | None = option(
        FILE,
        "Infer on the mocks of another suite too, and check each parameter's bias.",
        "no",
        "STATISTICS.npz",
    )
