"""The options that say how a survey is mapped."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from massmap.core.errors import MassmapError
from massmap.core.messages import Message
from massmap.methods import DEFAULT, METHODS, method_name
from massmap.support.options import (
    COUNT,
    FILE,
    NATURAL,
    NUMBER,
    POSITIVE,
    SWITCH,
    TEXT,
    WORDS,
    Options,
    one_of,
)
from massmap.support.options import option as declared

SPECTRUM_WORDS = ("estimated", "agnostic", "theory")
"""The values of `spectrum` that name no file."""
_MAP_AND_TEST = ("map", "test")


def _as_assignments(given: Any) -> list[str]:
    """From a dictionary, or from words such as "cut=4"."""
    if isinstance(given, Mapping):
        return [f"{name}={json.dumps(value, default=str)}" for name, value in given.items()]
    words = [given] if isinstance(given, str) else list(given)
    for word in words:
        if not re.match(r"\w+=", str(word)):
            raise MassmapError(
                Message("{--option} takes NAME=VALUE, as in cut=4, and not {word!r}.", word=word)
            )
    return words


def _value_of(text: str) -> Any:
    """A number, a switch or a list where the text is one, and else the text."""
    try:
        return json.loads(text.lower() if text in ("True", "False") else text)
    except ValueError:
        return text


def assigned(words: Sequence[str]) -> dict[str, Any]:
    """The values of `--option`, by name."""
    return {name: _value_of(text) for name, _, text in (word.partition("=") for word in words)}


@dataclass(frozen=True, kw_only=True)
class MapOptions(Options):
    """What holds for every method."""

    method: Any = declared(
        TEXT,
        f"Map by this method: {', '.join(METHODS)}; or your own, as FILE.py:NAME or a command.",
        DEFAULT,
        "NAME",
        prepare=method_name,
    )
    option: Any = declared(
        WORDS,
        "Give the method this value of one of its own options; repeat the flag for several.",
        "none",
        "NAME=VALUE",
        default=(),
        prepare=_as_assignments,
    )
    spectrum: str | None = declared(
        FILE,
        "Take the signal's spectrum from this file, or as 'estimated', 'agnostic' or 'theory'.",
        "estimated",
        stages=_MAP_AND_TEST,
    )
    noise_spectrum: str | None = declared(
        FILE,
        "Add correlated noise with this spectrum to the shape noise.",
        "none",
        stages=_MAP_AND_TEST,
    )
    errors: int | None = declared(
        NATURAL,
        "Add RMS and signal-to-noise maps from this many noise realisations.",
        "100, falling to 64 on a large map, for fast_mcalens, wiener, kaiser_squires and guided; "
        "otherwise 0",
        "N",
    )
    null_test: bool | None = declared(
        SWITCH,
        "Test whether the B mode is consistent with noise.",
        "yes for analyse, and otherwise up to a million pixels",
        stages=("test",),
    )
    pad: int | None = declared(
        NATURAL,
        "Leave this many pixels around a flat map, for mass outside it.",
        "a tenth of the side",
        "PIXELS",
        stages=_MAP_AND_TEST,
    )
    precision: str = declared(
        one_of(["single", "double"]),
        "Solve in this floating-point precision.",
        "single",
        default="single",
        stages=_MAP_AND_TEST,
    )
    seed: int = declared(
        NATURAL,
        "Seed every random draw with this number.",
        "0",
        "N",
        default=0,
        stages=(*_MAP_AND_TEST, "clusters", "suite", "inference"),
    )
    threads: int | None = declared(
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

    iterations: int | None = declared(COUNT, "Take this many steps.", "the method's own", "N")
    threshold: float | None = declared(
        POSITIVE,
        "Detect peaks above this level, in units of the noise.",
        "5 for mcalens and sparse, 4 for fast_mcalens and 3 for glimpse",
        "LAMBDA",
    )
    detection: str | None = declared(
        one_of(["whitened", "realisations"]),
        "Find the noise of MCALens's wavelet coefficients in this way.",
        "whitened",
    )
    sparse_b: bool | None = declared(SWITCH, "Give the B mode of mcalens a sparse part.", "yes")
    lone_spikes: bool | None = declared(
        SWITCH, "Have mcalens keep the narrow peaks that have no wings, as the paper does.", "yes"
    )
    smoothing: float | None = declared(
        NUMBER | {"minimum": 0},
        "Smooth kaiser_squires by a Gaussian of this sigma, in pixels.",
        "0",
        "PIXELS",
    )
    stationary: bool | None = declared(
        SWITCH, "Have wiener filter in one step, as if the noise were even.", "no"
    )
    joint: bool | None = declared(SWITCH, "Have wiener fit the E and B modes together.", "no")
    b_mode: bool | None = declared(
        SWITCH, "Make the B map of wiener, sparse or fast_mcalens.", "yes"
    )
    tolerance: float | None = declared(
        POSITIVE,
        "Solve the Wiener filter to this relative residual.",
        "1e-5 for wiener and 1e-3 for fast_mcalens",
        "NUMBER",
    )
    max_iterations: int | None = declared(
        COUNT, "Let wiener take at most this many steps.", "2000", "N"
    )
    fill: str | None = declared(
        one_of(["during", "after"]),
        "Have inpainted_wiener fill the gaps during the filtering or after it.",
        "during",
    )
    prior: str | None = declared(
        one_of(["haloes", "gaussian"]), "Sample the posterior under this prior.", "haloes"
    )
    samples: int | None = declared(
        COUNT, "Keep this many samples of the posterior.", "up to 300, within 1 GB", "N"
    )
    reweightings: int | None = declared(
        NATURAL, "Have glimpse ease its penalty in this many passes.", "5", "N"
    )
    positive: bool | None = declared(SWITCH, "Have glimpse require positive mass.", "yes")
    flexion: bool | None = declared(SWITCH, "Have glimpse use the flexion columns.", "yes")
    debias: bool | None = declared(SWITCH, "End glimpse with a pass that has no penalty.", "yes")
    reduced_shear: bool | None = declared(
        SWITCH,
        "Take the shapes as the reduced shear, which matters where kappa passes 0.2.",
        "yes for a map of galaxies, and no for shear that was binned elsewhere",
    )
    model: str | None = declared(FILE, "Give the learned method this trained network.", "none")
