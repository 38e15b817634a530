"""The result of a whole analysis."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from massmap.checks.verdict import Verdict
from massmap.core.findings import Finding
from massmap.core.maps import MassMap, ShearMap
from massmap.core.record import Record
from massmap.measure.power.result import BandPowers
from massmap.support.arrays import Array
from massmap.support.words import counted

TracerPanels = tuple[MassMap, MassMap, Array]


@dataclass(frozen=True, repr=False)
class Analysis:
    """All that `analyse` found.

    Parameters
    ----------
    title
        The names of the input.
    verdict
        Whether to trust the result, and why.
    checks
        A finding for each check.
    psf_leakage
        What the PSF's leakage adds to κ, if that is significant.
    record
        What was asked, and what the data settled.
    command
        The command that repeats the run.
    shear
        The binned shear; for a tiled survey, on a coarse sphere.
    maps
        By redshift bin, with 0 for the whole; for a tiled survey, on that sphere.
    close_up
        For a tiled survey, one tile at full resolution.
    outlines
        For a tiled survey, the tiles' centres as RA and Dec in degrees.
    clusters
        The table of `find_clusters`.
    redshift_note
        What became of the clusters' redshifts, in words.
    p_values
        The B-mode test of each map.
    chi_squared
        The mean χ² of a component of the residual shear.
    nz
        The sources' distributions, as `Survey.nz`.
    growth
        Each bin's `signal` and its `error`, and what n(z) has `predicted`.
    overlay
        A function that draws the mass over the user's image, in a list of files.
    cluster_maps
        The close-ups. `parameters["clusters"]` lists the rows that each shows, counted from 1.
    power
        The band powers of all the galaxies, if the field is wide enough.
    maps_alone, bin_correlation
        For bins that were mapped together: each one's map from its own galaxies alone, and
        Pearson's r between each two of the joint maps.
    guided
        With tracers, the guided maps, as `maps` has those of the shear alone.
    tracer_panels
        For the report, on the same pixels: the map of the shear alone, the guided one and the
        galaxies'.
    tracer_gain
        What the tracers gained by cross-validation, in words.
    null_tests
        Each null test's value, error and p-value, as `null_tests.csv` has them.
    """

    title: str
    verdict: Verdict
    checks: list[Finding]
    psf_leakage: MassMap | None
    record: Record
    command: str
    shear: ShearMap
    maps: dict[int, MassMap]
    close_up: MassMap | None
    outlines: list[tuple[float, float]]
    clusters: pd.DataFrame
    redshift_note: str
    p_values: dict[int, float]
    chi_squared: float
    nz: list[Array]
    growth: dict[str, list[float]] | None
    overlay: Callable[[list[Path]], None] | None
    cluster_maps: list[MassMap] = field(default_factory=list)
    power: BandPowers | None = None
    maps_alone: dict[int, MassMap] = field(default_factory=dict)
    bin_correlation: Array | None = None
    guided: dict[int, MassMap] = field(default_factory=dict)
    tracer_panels: TracerPanels | None = None
    tracer_gain: str = ""
    null_tests: pd.DataFrame = field(default_factory=pd.DataFrame)

    def __repr__(self) -> str:
        clusters = counted(len(self.clusters), "cluster")
        return f"<Analysis of {self.title}: {clusters}. {self.verdict.headline}>"
