"""All that a user can choose about a survey.

Each line declares one option. Its flag, config key, schema entry, header record and row in
docs/options.md follow from that line.
"""

import shlex
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Self

from massmap.errors import MassmapError
from massmap.methods import CORRELATED_NOISE, METHODS, TOGETHER
from massmap.reading.presets import PRESETS
from massmap.support.conventions import CONVENTIONS
from massmap.support.options import (
    COUNT,
    FILE,
    FILES,
    INTERVALS,
    NATURAL,
    NUMBER,
    NUMBER_OR_TEXT,
    PAIR,
    POSITIVE,
    SWITCH,
    TEXT,
    Option,
    converted,
    flag,
    one_of,
    option,
)

Pair = tuple[float, float]
Text = str | None
Number = float | None
Switch = bool | None
READING = ("input", "catalogue", "images", "grid")
"""The groups of options that shape the binned shear."""
SPECTRUM_WORDS = ("estimated", "agnostic")
_BATCH = 32
_COLUMN, _EITHER = "COLUMN", "NUMBER|COLUMN"


@dataclass(frozen=True, kw_only=True)
class Request:
    """A survey's files, and how to read and map them. What is None is chosen from the data."""

    # fmt: off
    input: Any = option(FILES, "input", "A catalogue's files or folders, or binned shear.", "INPUT", ())
    convention: Text = option(one_of(CONVENTIONS), "input", "The signs of e1 and e2. By default the data decide.")
    axes: Text = option(one_of(["image", "sky"]), "input", "Whether binned shear, or shapes at pixel coordinates, are against the pixel axes (the default) or north.")
    nz: tuple[str, ...] = option(FILES, "input", "The sources' n(z): a file a bin, a column a bin, or DES's or KiDS's FITS table.", "FILE...", ())
    together: Switch = option(SWITCH, "input", "Map the redshift bins together, as analyse does by default. Either form maps a preset's bins.")

    survey: Text = option(one_of(PRESETS), "catalogue", "A public catalogue's columns, cuts, signs, bins and calibration.", "NAME")
    where: Text = option(TEXT, "catalogue", "Keep the rows where this holds, as in 'hypot(e1, e2) < 1 and flags == 0'.", "CUT")
    survey_cut: Text = option(TEXT, "catalogue", "In place of the survey's own cut; 'none' drops it.", "CUT")
    table: Text = option(NUMBER_OR_TEXT, "catalogue", "The FITS HDU or HDF5 path.", "NAME")
    ra: Text = option(TEXT, "catalogue", "Right ascension.", _COLUMN)
    dec: Text = option(TEXT, "catalogue", "Declination.", _COLUMN)
    e1: Text = option(TEXT, "catalogue", "First ellipticity component.", _COLUMN)
    e2: Text = option(TEXT, "catalogue", "Second ellipticity component.", _COLUMN)
    weight: Text = option(TEXT, "catalogue", "Weight, or 'none'.", _COLUMN)
    redshift: Text = option(TEXT, "catalogue", "Source redshift.", _COLUMN)
    flexion_east: Text = option(TEXT, "catalogue", "First flexion along east, for glimpse.", _COLUMN)
    flexion_north: Text = option(TEXT, "catalogue", "First flexion along north, for glimpse.", _COLUMN)
    unit: Text = option(TEXT, "catalogue", "Of the positions, in place of the file's: deg, rad, hour, arcmin, or RA's and Dec's as in hour,deg.", "UNIT")
    pixel_scale: Number = option(POSITIVE, "catalogue", "Positions are pixels of this size, with x to the west.", "ARCSEC")
    wcs: Text = option(FILE, "catalogue", "Positions are pixels of this FITS image.")
    z_range: Pair | None = option(PAIR, "catalogue", "Keep LOW <= z < HIGH.", "LOW HIGH")
    z_bins: tuple[Pair, ...] = option(INTERVALS, "catalogue", "Redshift bins: their edges, or LOW:HIGH for each.", "Z...", ())
    bin_column: Text = option(TEXT, "catalogue", "Holds each galaxy's redshift bin; negative for none.", _COLUMN)
    m: Text = option(NUMBER_OR_TEXT, "catalogue", "Multiplicative bias; 'm1,m2' gives one a component.", _EITHER)
    response: Text = option(NUMBER_OR_TEXT, "catalogue", "Shear response; 'R11,R22' gives one a component.", _EITHER)
    c1: Text = option(NUMBER_OR_TEXT, "catalogue", "Additive bias of e1.", _EITHER)
    c2: Text = option(NUMBER_OR_TEXT, "catalogue", "Additive bias of e2.", _EITHER)
    distortion: Switch = option(SWITCH, "catalogue", "The shapes are distortions, as HSC's.")
    e_rms: Text = option(NUMBER_OR_TEXT, "catalogue", "Intrinsic RMS distortion of one component.", _EITHER)

    gamma2: Text = option(FILE, "images", "INPUT is a binned gamma1 map, and this is gamma2.")
    variance: Text = option(FILE, "images", "Its map of one component's variance.")
    counts: Text = option(FILE, "images", "Its map of galaxy counts, in place of --variance.")
    complex_variance: bool = option(SWITCH, "images", "The variance is that of both components together.", default=False)

    pixel: Number = option(POSITIVE, "grid", "Map on a plane with this pixel.", "ARCMIN")
    nside: int | None = option(COUNT, "grid", "Map on the sphere.", "N")
    centre: Pair | None = option(PAIR, "grid", "The plane's centre, in degrees.", "RA DEC")
    size: Number = option(POSITIVE, "grid", "Keep only the square of this side about --centre.", "ARCMIN")
    shape_noise: Number = option(POSITIVE, "grid", "Of one component. By default it is measured.", "SIGMA")

    tile: Number = option(POSITIVE, "tiles", "Map in overlapping tiles of this size. By default, where one plane will not do.", "DEGREES")

    method: Text = option(one_of(METHODS), "map", "By default mcalens; fast_mcalens for analyse and for bins together.")
    spectrum: Text = option(FILE, "map test", "The signal's spectrum: a file, 'estimated' (the default) or 'agnostic'.")
    noise_spectrum: Text = option(FILE, "map test", "The spectrum of correlated noise on top of the shape noise.")
    errors: int = option(NATURAL, "map", "Add RMS and SNR maps from N noise realisations.", "N", 0)
    null_test: Switch = option(SWITCH, "test", "Test the B mode. By default, up to a million pixels.")
    pad: int | None = option(NATURAL, "map test", "Room around a flat map for mass outside it.", "PIXELS")
    precision: str = option(one_of(["single", "double"]), "map test", "Of the arithmetic.", default="single")
    seed: int = option(NATURAL, "map test clusters", "Seeds every random draw.", "N", 0)
    threads: int | None = option(COUNT, "machine", "By default, all cores.", "N")

    iterations: int | None = option(COUNT, "method", "The method's steps.", "N")
    threshold: Number = option(POSITIVE, "method", "The detection level of the sparse methods.", "LAMBDA")
    detection: Text = option(one_of(["whitened", "realisations"]), "method", "How MCALens finds each coefficient's noise.")
    sparse_b: Switch = option(SWITCH, "method", "MCALens: give the B mode a sparse part.")
    smoothing: Number = option(NUMBER | {"minimum": 0}, "method", "kaiser_squires: a Gaussian's sigma.", "PIXELS")
    stationary: Switch = option(SWITCH, "method", "wiener: filter in one step, as if the noise were even.")
    joint: Switch = option(SWITCH, "method", "wiener: fit E and B together.")
    b_mode: Switch = option(SWITCH, "method", "wiener, sparse: make the B map.")
    tolerance: Number = option(POSITIVE, "method", "wiener: the residual to reach.", "NUMBER")
    max_iterations: int | None = option(COUNT, "method", "wiener: the most steps.", "N")
    fill: Text = option(one_of(["during", "after"]), "method", "inpainted_wiener: when the gaps are filled.")
    prior: Text = option(one_of(["haloes", "gaussian"]), "method", "Of the posterior.")
    samples: int | None = option(COUNT, "method", "posterior: how many to keep.", "N")
    reweightings: int | None = option(NATURAL, "method", "glimpse: passes that ease the penalty.", "N")
    positive: Switch = option(SWITCH, "method", "glimpse: require positive mass.")
    flexion: Switch = option(SWITCH, "method", "glimpse: use the flexion columns.")
    debias: Switch = option(SWITCH, "method", "glimpse: end with an unpenalised pass.")
    reduced_shear: Switch = option(SWITCH, "method", "Take the shapes as the reduced shear, around any method. glimpse does by default.")
    model: Text = option(FILE, "method", "learned: the trained network.")

    lens_redshift: Number = option(POSITIVE, "clusters method", "Fit masses at this redshift. glimpse weighs the sources by it.", "Z")
    source_redshift: Number = option(POSITIVE, "clusters", "One redshift for all the sources.", "Z")
    concentration: Number = option(POSITIVE, "clusters", "Of the NFW profile. By default it follows the mass.", "C")
    at: Pair | None = option(PAIR, "clusters", "Weigh the known cluster here, in degrees, and list no other.", "RA DEC")
    expected_false: float = option(POSITIVE, "clusters", "List clusters up to this many false alarms in the survey: 0.1 by default, 10 at most.", "N", 0.1)

    image: Text = option(FILE, "plot", "Draw the mass as contours over this FITS image.")
    # fmt: on

    def __post_init__(self) -> None:
        for name, declared in OPTIONS.items():
            value = getattr(self, name)
            if value is not None:
                value = converted(flag(name), value, declared.kind)
            object.__setattr__(self, name, declared.default if value is None else value)
        for low, high in (*self.z_bins, self.z_range or (0, 1)):
            if low >= high:
                raise MassmapError(
                    f"The redshifts {low:g} to {high:g} are empty. Put the lower first."
                )
        for first, second in (
            ("tile", "nside"),
            ("nz", "source_redshift"),
            ("z_bins", "bin_column"),
        ):
            if getattr(self, first) and getattr(self, second):
                raise MassmapError(f"Give one of {flag(first)} and {flag(second)}.")
        for name, most in {
            "expected_false": 10,
            "concentration": 50,
            "lens_redshift": 5,
            "source_redshift": 20,
        }.items():
            if (getattr(self, name) or 0) > most:
                raise MassmapError(
                    f"{flag(name)} is {getattr(self, name):g}, and the limit is {most}."
                )
        if any(abs(place[1]) > 90 for place in (self.at, self.centre) if place):
            raise MassmapError(
                "A declination lies between -90 and 90. Give RA, then Dec, in degrees."
            )
        if len(self.z_bins) > 30:
            raise MassmapError(f"There are {len(self.z_bins)} redshift bins, and the limit is 30.")
        if self.errors == 1:
            raise MassmapError(
                "An RMS map needs at least 2 noise realisations; 100 give 7% a pixel."
            )

    def but(self, **changes: Any) -> Self:
        """A copy with other values."""
        return replace(self, **changes)

    @property
    def chosen_method(self) -> str:
        return self.method or ("fast_mcalens" if self.together else "mcalens")

    @property
    def batches(self) -> list[int]:
        """The noise realisations in each job. The posterior has its own scatter instead."""
        count = 1 if self.method == "posterior" else max(-(-self.errors // _BATCH), 1)
        return [(self.errors + n) // count for n in range(count)]

    def for_analysis(self) -> Self:
        """With the defaults of `analyse`."""
        method = self.method or "fast_mcalens"
        return self.but(
            method=method, together=method in TOGETHER if self.together is None else self.together
        )

    def for_maps(self, takes: Callable[[str, str], bool]) -> Self:
        """Without a lens redshift that is meant for the clusters alone."""
        return self if takes(self.chosen_method, "lens_redshift") else self.but(lens_redshift=None)

    def command(self, name: str, output: str) -> str:
        """The shell's words for this request."""
        words = [
            "massmap",
            name,
            *(f"./{p}" if p.startswith("-") else p for p in self.input),
            "-o",
            output,
        ]
        for key, value in self.but(input=(), threads=None).given().items():
            if (key, value) in (
                ("method", "fast_mcalens"),
                ("together", True),
            ) and name == "analyse":
                continue
            if isinstance(value, bool):
                words.append(flag(key if value else f"no_{key}"))
            elif isinstance(value, tuple):
                words += [
                    flag(key),
                    *(":".join(map(str, v)) if isinstance(v, tuple) else str(v) for v in value),
                ]
            else:
                words += [flag(key), str(value)]
        return shlex.join(words)

    def checked_method(self, takes: Callable[[str, str], bool]) -> str:
        """The method's name. Refuses any option that it would ignore: one that it never `takes`."""
        method = self.chosen_method
        if self.together and method not in TOGETHER:
            raise MassmapError(
                f"{method} cannot map bins together. Use {' or '.join(TOGETHER)}, or --no-together."
            )
        for name in [*self.given("method"), *["spectrum"] * bool(self.spectrum)]:
            if not takes(method, name) and not (name == "reduced_shear" and takes(method, "shear")):
                raise MassmapError(f"{method} does not use {flag(name)}. Leave it out.")
        if self.noise_spectrum and method not in CORRELATED_NOISE:
            raise MassmapError(f"{method} does not model correlated noise. Use mcalens or wiener.")
        return method

    def given(self, *groups: str) -> dict[str, Any]:
        """The options that differ from their defaults, in these groups or in all."""
        values = ((name, getattr(self, name), o) for name, o in options_of(*groups).items())
        return {name: value for name, value, declared in values if value != declared.default}

    def files(self, *groups: str) -> dict[str, tuple[str, ...]]:
        """The paths that each option names."""
        return {
            name: (value,) if isinstance(value, str) else value
            for name, value in self.given(*groups).items()
            if OPTIONS[name].kind in (FILE, FILES)
            and not (name == "spectrum" and value in SPECTRUM_WORDS)
        }

    def paths(self, *groups: str) -> list[str]:
        return [path for paths in self.files(*groups).values() for path in paths]

    def recorded(self, *groups: str) -> dict[str, Any]:
        """What a header keeps: the choices that bear on the result, and files by name alone."""
        names = {key: [Path(p).name for p in paths] for key, paths in self.files(*groups).items()}
        return {k: v for k, v in (self.given(*groups) | names).items() if k != "threads"}


OPTIONS: dict[str, Option] = {each.name: each.metadata["option"] for each in fields(Request)}


def options_of(*groups: str) -> dict[str, Option]:
    return {n: o for n, o in OPTIONS.items() if not groups or set(groups) & set(o.groups)}
