"""How the facts of a public shape catalogue are declared."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

SHEAR_STEP = 0.02
"""The shear between a `p` step and its `m` step."""


@dataclass(frozen=True, kw_only=True)
class Steps:
    """The selections of artificially sheared galaxies, as expressions.

    In each, {step} is 1p, 1m, 2p or 2m, {STEP} its capitals, and {j} the component.

    Parameters
    ----------
    keep
        The rows of a step.
    shape, weight
        What is averaged over them. {e} and {weight} are the catalogue's own columns.
    bins
        A step's redshift bin: the first of these that the file allows.
    selection
        Whether the slope of the mean shape is added to the response columns. Otherwise it is the
        whole response.
    """

    keep: str
    shape: str
    weight: str = "{weight}"
    bins: tuple[str, ...] = ()
    selection: bool = False


@dataclass(frozen=True, kw_only=True)
class Region:
    """The part of the sky where the expression `holds`, with its own `m` by bin, in per cent."""

    holds: str
    m: tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class Preset:
    """What must be done to a survey's catalogue before its shapes are shear.

    Parameters
    ----------
    signatures
        Lists of columns, any of which marks a file as this survey's.
    table
        The HDU or HDF5 path.
    stacked
        In place of `table`, a pattern for the names of tables that are read as one. Each of its
        named groups becomes a column.
    columns
        By role, the names that its column may have, the preferred first.
    weight
        An expression for the weight, if the file has its columns and no weight of its own.
    convention
        Its signs. None leaves them to the data.
    distortion
        Whether its shapes are distortions.
    calibration
        The columns for the options m, response, c1, c2 and e_rms.
    cut
        The rows to keep.
    quality
        Further cuts, which are made in every sheared step too, so that the response includes them.
    optional_cut
        A further cut, which is made if the file has its columns.
    bins
        A galaxy's bin, from 1: the first of these expressions that the file allows.
    bin_count
        The number of redshift bins.
    optional_bins
        Whether some releases of the catalogue have no bins.
    bins_as_found
        Whether the bins are just those that the file has, up to `bin_count`.
    z_edges
        In place of `bins`, edges of redshift. A bin is open below and closed above.
    m
        The multiplicative bias by bin, in per cent.
    selection_bias
        An expression whose mean in each bin adds to m.
    elsewhere
        A region that has other values of `m`, and is calibrated apart.
    subtract_mean
        Whether each bin's mean shape is its additive bias.
    steps
        The sheared selections that measure the response.
    caveat
        What the preset cannot do for the catalogue, as a warning.
    """

    signatures: tuple[str, ...]
    table: str = ""
    stacked: str = ""
    weight: str = ""
    quality: str = ""
    bins_as_found: bool = False
    caveat: str = ""
    columns: Mapping[str, str] = field(default_factory=dict)
    convention: str | None = None
    distortion: bool = False
    calibration: Mapping[str, str] = field(default_factory=dict)
    cut: str = ""
    optional_cut: str = ""
    bins: tuple[str, ...] = ()
    bin_count: int = 0
    optional_bins: bool = False
    z_edges: tuple[float, ...] = ()
    m: tuple[float, ...] = ()
    selection_bias: str = ""
    elsewhere: Region | None = None
    subtract_mean: bool = False
    steps: Steps | None = None

    @property
    def names_used(self) -> set[str]:
        """Every word of its columns and expressions, in lower case."""
        texts = [self.weight, self.quality, self.cut, self.optional_cut, self.selection_bias]
        texts += [*self.bins, *self.columns.values(), *self.calibration.values()]
        if self.steps:
            texts.append(self.steps.shape.format(e="", j=1, step="1p", STEP="1P"))
        return set(re.findall(r"\w+", " ".join(texts).lower()))
