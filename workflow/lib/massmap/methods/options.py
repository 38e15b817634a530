"""The options that say how a survey is mapped."""

from dataclasses import dataclass

from massmap.errors import MassmapError
from massmap.methods import DEFAULT, METHODS, QUICK_DEFAULT
from massmap.support.options import (
    COUNT,
    FILE,
    NATURAL,
    NUMBER,
    POSITIVE,
    SWITCH,
    Options,
    one_of,
    option,
)

SPECTRUM_WORDS = ("estimated", "agnostic", "theory")
"""The values of `spectrum` that name no file."""
_MAP_AND_TEST = ("map", "test")


@dataclass(frozen=True, kw_only=True)
class MapOptions(Options):
    """What holds for every method."""

    method: str | None = option(
        one_of(METHODS),
        f"Map by this method: {', '.join(METHODS)}.",
        f"{QUICK_DEFAULT} for analyse, statistics and bins together, and {DEFAULT} otherwise",
        "NAME",
    )
    spectrum: str | None = option(
        FILE,
        "Take the signal's spectrum from this file, or as 'estimated', 'agnostic' or 'theory'.",
        "estimated",
        stages=_MAP_AND_TEST,
    )
    noise_spectrum: str | None = option(
        FILE,
        "Add correlated noise with this spectrum to the shape noise.",
        "none",
        stages=_MAP_AND_TEST,
    )
    errors: int = option(
        NATURAL,
        "Add RMS and signal-to-noise maps from this many noise realisations.",
        "0",
        "N",
        default=0,
    )
    null_test: bool | None = option(
        SWITCH,
        "Test whether the B mode is consistent with noise.",
        "yes for analyse, and otherwise up to a million pixels",
        stages=("test",),
    )
    pad: int | None = option(
        NATURAL,
        "Leave this many pixels around a flat map, for mass outside it.",
        "a tenth of the side",
        "PIXELS",
        stages=_MAP_AND_TEST,
    )
    precision: str = option(
        one_of(["single", "double"]),
        "Solve in this floating-point precision.",
        "single",
        default="single",
        stages=_MAP_AND_TEST,
    )
    seed: int = option(
        NATURAL,
        "Seed every random draw with this number.",
        "0",
        "N",
        default=0,
        stages=(*_MAP_AND_TEST, "clusters"),
    )
    threads: int | None = option(
        COUNT, "Use this many cores.", "all of them", "N", stages=("machine",)
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.errors == 1:
            raise MassmapError(
                "An RMS map needs at least 2 noise realisations; 100 give 7% a pixel."
            )


@dataclass(frozen=True, kw_only=True)
class MethodOptions(Options):
    """The methods' own arguments."""

    iterations: int | None = option(COUNT, "Take this many steps.", "the method's own", "N")
    threshold: float | None = option(
        POSITIVE,
        "Detect peaks above this level, in units of the noise.",
        "5 for mcalens and sparse, 4 for fast_mcalens and 3 for glimpse",
        "LAMBDA",
    )
    detection: str | None = option(
        one_of(["whitened", "realisations"]),
        "Find the noise of MCALens's wavelet coefficients in this way.",
        "whitened",
    )
    sparse_b: bool | None = option(SWITCH, "Give the B mode of mcalens a sparse part.", "yes")
    lone_spikes: bool | None = option(
        SWITCH, "Have mcalens keep the narrow peaks that have no wings, as the paper does.", "yes"
    )
    smoothing: float | None = option(
        NUMBER | {"minimum": 0},
        "Smooth kaiser_squires by a Gaussian of this sigma, in pixels.",
        "0",
        "PIXELS",
    )
    stationary: bool | None = option(
        SWITCH, "Have wiener filter in one step, as if the noise were even.", "no"
    )
    joint: bool | None = option(SWITCH, "Have wiener fit the E and B modes together.", "no")
    b_mode: bool | None = option(SWITCH, "Make the B map of wiener, sparse or fast_mcalens.", "yes")
    tolerance: float | None = option(
        POSITIVE,
        "Solve the Wiener filter to this relative residual.",
        "1e-5 for wiener and 1e-3 for fast_mcalens",
        "NUMBER",
    )
    max_iterations: int | None = option(
        COUNT, "Let wiener take at most this many steps.", "2000", "N"
    )
    fill: str | None = option(
        one_of(["during", "after"]),
        "Have inpainted_wiener fill the gaps during the filtering or after it.",
        "during",
    )
    prior: str | None = option(
        one_of(["haloes", "gaussian"]), "Sample the posterior under this prior.", "haloes"
    )
    samples: int | None = option(
        COUNT, "Keep this many samples of the posterior.", "up to 300, within 1 GB", "N"
    )
    reweightings: int | None = option(
        NATURAL, "Have glimpse ease its penalty in this many passes.", "5", "N"
    )
    positive: bool | None = option(SWITCH, "Have glimpse require positive mass.", "yes")
    flexion: bool | None = option(SWITCH, "Have glimpse use the flexion columns.", "yes")
    debias: bool | None = option(SWITCH, "End glimpse with a pass that has no penalty.", "yes")
    reduced_shear: bool | None = option(
        SWITCH,
        "Take the shapes as the reduced shear, which matters where kappa passes 0.2.",
        "yes for glimpse and for analyse on a catalogue, and no otherwise",
    )
    model: str | None = option(FILE, "Give the learned method this trained network.", "none")
