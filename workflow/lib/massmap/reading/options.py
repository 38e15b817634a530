"""The options that say what a survey's files hold, and which grid it goes on."""

import re
from dataclasses import dataclass
from typing import Any

from massmap.core.errors import MassmapError
from massmap.core.messages import Message
from massmap.reading.presets import PRESETS, Preset
from massmap.support.conventions import CONVENTIONS
from massmap.support.options import (
    COUNT,
    FILE,
    FILES,
    INTERVALS,
    NUMBER,
    NUMBER_OR_TEXT,
    PAIR,
    POSITIVE,
    SWITCH,
    TEXT,
    WORDS,
    Options,
    Pair,
    declared_in,
    flag,
    one_of,
    option,
)

MOST_BINS = 30
"""The most redshift bins. Their edges then make fewer intervals than there are groups of
galaxies."""
MOST_PROPERTIES = 50
_MAP_FILE = re.compile(
    r"\.(fits?|fts|hpx|hsp?|healsparse|alm|npy)(\.(gz|fz|bz2|xz))?$", re.IGNORECASE
)
_BY_NAME = "found by its usual names"
_EITHER = "NUMBER|COLUMN"
_NO_PRESET = Preset(signatures=())


@dataclass(frozen=True, kw_only=True)
class SkyMapOptions(Options):
    """The maps that come beside a survey."""

    map_columns: tuple[str, ...] = option(
        WORDS,
        "Read this column or HDU of a file of several maps. Repeat it for more.",
        "each is a property; correlate takes kappa, or the first",
        "NAME",
        default=(),
    )
    map_frame: str | None = option(
        one_of(["equatorial", "galactic", "ecliptic"]),
        "Take a HEALPix map or a_lm whose header names no frame to be in this one.",
        "equatorial",
    )
    map_mask: str | None = option(
        FILE, "Use the maps only where this mask is 0.5 or more, as a_lm need.", "no mask"
    )
    masked_value: float | str | None = option(
        NUMBER,
        "Take pixels with this value as masked, beside NaN and UNSEEN; 'none' takes no other.",
        "0, -1 or -9999, if the map shows it",
        "NUMBER|none",
        words=("none",),
    )


@dataclass(frozen=True, kw_only=True)
class InputOptions(Options):
    """The files, and what holds for every kind of them."""

    input: Any = option(
        FILES,
        "Read these files or folders of a catalogue, or this binned shear.",
        "none",
        "INPUT",
        default=(),
    )
    convention: str | None = option(
        one_of(CONVENTIONS), "Take the signs of e1 and e2 in this convention.", "the data decide"
    )
    blind: str | None = option(
        TEXT,
        "Blind the survey as it is read, by a hidden factor on every shape that follows from this "
        "phrase. infer shifts statistics that are not yet blinded to a hidden cosmology.",
        "no",
        "PHRASE",
    )
    axes: str | None = option(
        one_of(["image", "sky"]),
        "Take binned shear, or shapes at pixel coordinates, against the pixel axes or north.",
        "image",
    )
    nz: tuple[str, ...] = option(
        FILES,
        "Read the sources' n(z) from a file for each bin, or from one file with all the bins.",
        "the galaxies' own redshifts",
        "FILE...",
        default=(),
    )
    nz_table: str | None = option(
        TEXT,
        "Read this table of the n(z) file, or the SACC tracers whose names begin so.",
        "the only one, or the sources'",
        "NAME",
    )
    properties: tuple[str, ...] = option(
        FILES,
        "Test the shear against these properties of the survey, such as its seeing: columns of the "
        "catalogue, or files of sky maps.",
        "none",
        "COLUMN_OR_MAP...",
        default=(),
    )
    together: bool | None = option(
        SWITCH,
        "Map the redshift bins together, or apart. Either form also maps a preset's bins.",
        "together for analyse, and apart otherwise",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.blind is not None and not self.blind.strip():
            raise MassmapError("The blinding phrase is empty. Give some words, or none to see.")
        if len(self.properties) > MOST_PROPERTIES:
            raise MassmapError(
                f"There are {len(self.properties)} properties, and the limit is {MOST_PROPERTIES}."
            )
        if len(set(self.properties)) < len(self.properties):
            raise MassmapError(Message("One of {--properties} is given twice. Leave one out."))

    @property
    def property_maps(self) -> tuple[str, ...]:
        """The properties that are files, by their endings."""
        return tuple(each for each in self.properties if _MAP_FILE.search(each))

    @property
    def property_columns(self) -> tuple[str, ...]:
        """The properties that are columns."""
        return tuple(each for each in self.properties if not _MAP_FILE.search(each))


@dataclass(frozen=True, kw_only=True)
class CatalogueOptions(Options):
    """A catalogue's columns, cuts, redshift bins and calibration."""

    survey: str | None = option(
        one_of([*PRESETS, "none"]),
        f"Use a public catalogue's columns, cuts, signs and calibration: {', '.join(PRESETS)}. "
        "'none' reads such a catalogue as it stands.",
        "no preset",
        "NAME",
    )
    where: str | None = option(
        TEXT,
        "Keep the rows where this holds, as in 'hypot(e1, e2) < 1 and flags == 0'.",
        "all rows",
        "CUT",
    )
    survey_cut: str | None = option(
        TEXT, "Make this cut in place of the preset's; 'none' makes no cut.", "the preset's", "CUT"
    )
    table: str | None = option(
        NUMBER_OR_TEXT, "Read this FITS HDU or HDF5 path.", "the one with shapes", "NAME"
    )
    ra: str | None = option(TEXT, "Read right ascensions from this column.", _BY_NAME, "COLUMN")
    dec: str | None = option(TEXT, "Read declinations from this column.", _BY_NAME, "COLUMN")
    e1: str | None = option(TEXT, "Read the ellipticity e1 from this column.", _BY_NAME, "COLUMN")
    e2: str | None = option(TEXT, "Read the ellipticity e2 from this column.", _BY_NAME, "COLUMN")
    weight: str | None = option(
        TEXT,
        "Read weights from this column or formula; 'none' weighs all alike.",
        _BY_NAME,
        "COLUMN",
    )
    redshift: str | None = option(
        TEXT, "Read the sources' redshifts from this column.", _BY_NAME, "COLUMN"
    )
    psf_e1: str | None = option(
        TEXT, "Read the PSF's e1 from this column, to test its leakage.", _BY_NAME, "COLUMN"
    )
    psf_e2: str | None = option(
        TEXT, "Read the PSF's e2 from this column, to test its leakage.", _BY_NAME, "COLUMN"
    )
    flexion_east: str | None = option(
        TEXT, "Read the first flexion along east, per arcmin, for glimpse.", "none", "COLUMN"
    )
    flexion_north: str | None = option(
        TEXT, "Read the first flexion along north, per arcmin, for glimpse.", "none", "COLUMN"
    )
    unit: str | None = option(
        TEXT,
        "Take positions in deg, rad, hour or arcmin, or give RA's and Dec's as in hour,deg.",
        "the file's unit, or else degrees",
        "UNIT",
    )
    pixel_scale: float | None = option(
        POSITIVE,
        "Take positions as pixels of this size in arcsec, with x to the west.",
        "positions are on the sky",
        "ARCSEC",
        unit="arcsec",
    )
    wcs: str | None = option(
        FILE, "Take positions as pixels of this FITS image.", "positions are on the sky"
    )
    z_range: Pair | None = option(
        PAIR, "Keep the sources with LOW <= z < HIGH.", "all redshifts", "LOW HIGH"
    )
    z_bins: tuple[Pair, ...] = option(
        INTERVALS,
        "Make redshift bins with these edges, or give LOW:HIGH for each.",
        "no bins",
        "Z...",
        default=(),
    )
    bin_column: str | None = option(
        TEXT,
        "Read each galaxy's redshift bin from this column; a negative value is in none.",
        "no bins",
        "COLUMN",
    )
    m: str | None = option(
        NUMBER_OR_TEXT,
        "Correct for this multiplicative bias; 'm1,m2' gives one a component.",
        "0",
        _EITHER,
    )
    response: str | None = option(
        NUMBER_OR_TEXT,
        "Divide by this shear response; 'R11,R22' gives one a component.",
        "1",
        _EITHER,
    )
    c1: str | None = option(NUMBER_OR_TEXT, "Subtract this additive bias from e1.", "0", _EITHER)
    c2: str | None = option(NUMBER_OR_TEXT, "Subtract this additive bias from e2.", "0", _EITHER)
    distortion: bool | None = option(
        SWITCH, "Take the shapes as distortions, about twice the shear, as HSC's are.", "no"
    )
    e_rms: str | None = option(
        NUMBER_OR_TEXT,
        "Take this as the intrinsic RMS distortion of one component.",
        "the shapes' own RMS",
        _EITHER,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for low, high in (*self.z_bins, self.z_range or (0, 1)):
            if low >= high:
                raise MassmapError(
                    f"The redshifts {low:g} to {high:g} are empty. Put the lower first."
                )
        self._refuse_both("z_bins", "bin_column")
        if len(self.z_bins) > MOST_BINS:
            raise MassmapError(
                f"There are {len(self.z_bins)} redshift bins, and the limit is {MOST_BINS}."
            )

    @property
    def preset(self) -> Preset:
        """The facts of the survey that is named, or empty ones."""
        return PRESETS.get(self.survey or "none", _NO_PRESET)

    @property
    def has_preset(self) -> bool:
        """Whether a survey is named."""
        return self.survey in PRESETS

    @property
    def has_distortions(self) -> bool:
        """Whether the shapes are distortions, by the user's word or the preset's."""
        return self.preset.distortion if self.distortion is None else self.distortion


@dataclass(frozen=True, kw_only=True)
class ImageOptions(Options):
    """Shear that was binned elsewhere."""

    gamma2: str | None = option(
        FILE, "Read gamma2 from this map, and take INPUT as gamma1.", "INPUT holds both"
    )
    variance: str | None = option(
        FILE, "Read the variance of one component from this map.", "INPUT holds it"
    )
    counts: str | None = option(
        FILE, "Read the galaxies in each pixel from this map, in place of --variance.", "none"
    )
    complex_variance: bool = option(
        SWITCH, "Take the variance as that of both components together.", "no", default=False
    )


@dataclass(frozen=True, kw_only=True)
class ReadingOptions(SkyMapOptions, ImageOptions, CatalogueOptions, InputOptions):
    """All that says what the files hold."""


@dataclass(frozen=True, kw_only=True)
class GridOptions(Options):
    """The pixels that the shear is binned on."""

    pixel: float | None = option(
        POSITIVE,
        "Map on a plane with pixels of this size, in arcmin.",
        "about 12 galaxies a pixel",
        "ARCMIN",
        unit="arcmin",
    )
    nside: int | None = option(
        COUNT,
        "Map on the sphere, with this HEALPix nside.",
        "a plane, unless the field is over 20 degrees wide",
        "N",
    )
    centre: Pair | None = option(
        PAIR, "Centre the plane here, in degrees.", "the middle of the field", "RA DEC", unit="deg"
    )
    size: float | None = option(
        POSITIVE,
        "Keep only the square of this side about --centre, in arcmin.",
        "the whole field",
        "ARCMIN",
        unit="arcmin",
    )
    shape_noise: float | None = option(
        POSITIVE,
        "Take this as the scatter of one ellipticity component.",
        "measured on the galaxies",
        "SIGMA",
    )


@dataclass(frozen=True, kw_only=True)
class TracerOptions(Options):
    """The foreground galaxies that guide a map."""

    tracers: tuple[str, ...] = option(
        FILES,
        "Guide the map by these galaxies with redshifts, which may be the shape catalogue. Such a "
        "map assumes that mass follows light.",
        "none",
        "FILE...",
        default=(),
    )
    tracer_where: str | None = option(TEXT, "Keep the tracers that pass this cut.", "all", "CUT")
    tracer_weight: str | None = option(
        TEXT, "Weigh the tracers by this column or formula, or by 'none'.", "a usual name", "COLUMN"
    )
    tracer_randoms: tuple[str, ...] = option(
        FILES,
        "Take the tracers' footprint and depth from these random points. With as many files as "
        "there are of tracers, each sample keeps its own.",
        "from the tracers",
        "FILE...",
        default=(),
    )
    tracer_redshift: str | None = option(
        TEXT, "Read the tracers' redshifts from this column.", "each row's best", "COLUMN"
    )
    tracer_ra: str | None = option(
        TEXT, "Read the tracers' RA from this column.", "a usual name", "COLUMN"
    )
    tracer_dec: str | None = option(
        TEXT, "Read the tracers' Dec from this column.", "a usual name", "COLUMN"
    )
    tracer_unit: str | None = option(
        TEXT, "Take the tracers' positions in deg, rad or hour.", "the file's own", "UNIT"
    )
    tracer_table: str | None = option(
        TEXT,
        "Read this table of the tracers' file; * stands for any text.",
        "all with positions",
        "NAME",
    )
    randoms_where: str | None = option(
        TEXT, "Keep the random points that pass this cut.", "all", "CUT"
    )
    randoms_weight: str | None = option(
        TEXT, "Weigh them by this column or formula, or by 'none'.", "a usual name", "COLUMN"
    )
    randoms_ra: str | None = option(
        TEXT, "Read their RA from this column.", "the tracers', or a usual name", "COLUMN"
    )
    randoms_dec: str | None = option(
        TEXT, "Read their Dec from this column.", "the tracers', or a usual name", "COLUMN"
    )
    randoms_table: str | None = option(
        TEXT, "Read this table of their file; * stands for any text.", "all with positions", "NAME"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in () if self.tracers else declared_in(TracerOptions):
            if getattr(self, name):
                raise MassmapError(
                    Message("{option} goes with {--tracers}. Give their file.", option=flag(name))
                )
