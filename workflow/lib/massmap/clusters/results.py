"""Each cluster with its mass and profile, those of each tile, and the table that lists them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy.special import chdtrc

from massmap.clusters.crowding import Crowding, crowding
from massmap.clusters.enclosed import enclosed_masses
from massmap.clusters.known import KnownCluster
from massmap.clusters.masses import (
    FEWEST_SOURCES,
    Interval,
    Lens,
    Mass,
    companions,
    fit_masses,
    in_batches,
    outer_radius,
)
from massmap.clusters.matched_filter import Tail
from massmap.clusters.options import LISTED_RADII, MassModel
from massmap.clusters.redshift import NEAREST_LENS, circle_of, lens_redshift, mass_allowing_for
from massmap.clusters.rings import FittedHalo, Profile, lensing_in, shear_profile
from massmap.clusters.search import Peak
from massmap.clusters.sources import Place, Sources, arcmin_between
from massmap.clusters.stack import Rings, rings_of
from massmap.cosmology.haloes import Distance

_FARTHEST_NEIGHBOUR = 30
"""An unlisted peak may share a known cluster's fit if it lies within this many arcmin."""

if TYPE_CHECKING:
    import pandas as pd

OUTSIDE = "it is outside the survey"
_WIDEST_HOLE = 2
"""A cluster whose nearest source is farther than this, in arcmin, has the hole noted."""
_PLOTTED = 12
"""The known clusters, from the top of the list, whose profiles are kept."""


@dataclass(frozen=True)
class Neighbour:
    """A peak that is not listed, and was fitted along with a known cluster.

    Parameters
    ----------
    offset
        Its distance from the cluster, in arcmin.
    m200
        The cluster's own mass, in M☉.
    cluster_alone
        The cluster's mass when it is fitted without such peaks.
    """

    ra: float
    dec: float
    offset: float
    m200: float
    cluster_alone: float


@dataclass
class Cluster:
    """One cluster's results.

    Parameters
    ----------
    label
        What stands for it in a message.
    columns
        Its cells of the table.
    tile, row
        The tile that measured it, and its row in a list of known clusters.
    outlying_weight
        The part of its fit that rests on rows of outlying weight.
    reach, outer
        In proper Mpc: how far the fitted galaxies surround it, and the fit's outer radius.
    """

    label: str
    columns: dict[str, Any]
    tile: int = 0
    row: int = 0
    profile: Profile = field(default_factory=dict)
    outlying_weight: float = 0
    crowding: Crowding | None = None
    neighbours: list[Neighbour] = field(default_factory=list)
    rings: Rings | None = None
    reach: float = 0
    outer: float = 0

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        """Rebuild it from a job's file."""
        nested: dict[str, Any] = {
            "crowding": stored["crowding"] and Crowding(**stored["crowding"]),
            "neighbours": [Neighbour(**each) for each in stored["neighbours"]],
            "rings": stored["rings"] and Rings(**stored["rings"]),
        }
        return cls(**stored | nested)

    def set_interval(self, name: str, interval: Interval) -> None:
        """Fill a column, and those of its low and high ends."""
        self.columns |= dict(zip((name, f"{name}_low", f"{name}_high"), interval, strict=True))

    def set_mass(self, mass: Mass, lens: Lens, sources: Sources, model: MassModel) -> None:
        """Fill in all that follows from a fit."""
        for name in ("m200", "m500c", "m200m"):
            self.set_interval(name, getattr(mass, name))
        if model.free:
            self.set_interval("c", mass.concentration)
        if mass.limit:
            self.columns |= {"m200_limit": mass.limit, "note": "not detected: see its upper limit"}
        self.columns |= {f"share_{name}": share for name, share in mass.shares.items()}
        self.outlying_weight = mass.outlying_weight
        self.crowding = crowding(lens, sources)
        self.reach, self.outer = mass.reach, sources.radii[1]
        p_value = float(chdtrc(mass.dof, mass.chi_squared))
        self.columns |= {"chi_squared": mass.chi_squared, "dof": mass.dof, "p_value": p_value}
        enclosed = enclosed_masses(lens, mass, sources, [*LISTED_RADII.values()], model.structure)
        for name, interval in zip(LISTED_RADII, enclosed, strict=True):
            if interval:
                self.set_interval(name, interval)


def _halo(lens: Lens, mass: Mass, sources: Sources) -> FittedHalo:
    distance = Distance.of(lens.redshift, sources.cosmology)
    return FittedHalo(
        lens.place, *distance.halo(mass.m200[0], mass.concentration[0]), lens.redshift
    )


def _as_found(peak: Peak) -> FittedHalo:
    return FittedHalo(peak.place, peak.radius, peak.kappa_s)


def _at_measured_redshifts(
    peaks: Sequence[Peak],
    clusters: Sequence[Cluster],
    sources: Sources,
    model: MassModel,
    workers: int,
) -> dict[int, tuple[Lens, Mass]]:
    circles = [circle_of(peak, sources) for peak in peaks]
    of_all = lensing_in(circles, list(map(_as_found, peaks)), sources)[1]
    redshifts = in_batches([partial(lens_redshift, p, of_all, sources) for p in peaks], workers)

    def fitted(index: int, redshift: Interval) -> tuple[Lens, Mass]:
        # A neighbour of unknown redshift is taken at this one's.
        lenses = [
            Lens(peak.place, max((own or redshift)[0], NEAREST_LENS), peak.scale)
            for peak, own in zip(peaks, redshifts, strict=True)
        ]
        lens = lenses.pop(index)
        return lens, mass_allowing_for(redshift, lens, lenses, sources, model)

    known = {index: redshift for index, redshift in enumerate(redshifts) if redshift}
    for index, redshift in known.items():
        clusters[index].set_interval("z", redshift)
    fits = in_batches([partial(fitted, *each) for each in known.items()], workers)
    return dict(zip(known, fits, strict=True))


def of_peaks(
    peaks: Sequence[Peak],
    sources: Sources,
    redshift: float | None,
    model: MassModel,
    workers: int = 1,
) -> list[Cluster]:
    """Fit detections at one `redshift`, or else at their own where the data tell them."""
    clusters = [
        Cluster(
            f"the cluster at RA {peak.ra:.4f}°, Dec {peak.dec:.4f}°",
            {"ra": peak.ra, "dec": peak.dec, "snr": peak.snr, "scale_arcmin": peak.scale},
        )
        for peak in peaks
    ]
    fits = {}
    if redshift:
        lenses = [Lens(peak.place, redshift, peak.scale) for peak in peaks]
        fits = {
            i: (lenses[i], mass)
            for i, mass in fit_masses(lenses, sources, model, None, workers).items()
        }
    elif sources.has_distances:
        fits = _at_measured_redshifts(peaks, clusters, sources, model, workers)

    haloes = list(map(_as_found, peaks))
    for index, (lens, mass) in fits.items():
        clusters[index].set_mass(mass, lens, sources, model)
        haloes[index] = _halo(lens, mass, sources)
    circles = [circle_of(peak, sources) for peak in peaks]
    lensing = lensing_in(circles, haloes, sources)
    for cluster, circle in zip(clusters, circles, strict=True):
        cluster.profile = shear_profile(*circle, lensing, sources)
    return clusters


def hole_note(place: Place, sources: Sources) -> str:
    """Words on a hole in the sources about a place; empty if there is none."""
    if sources.indices_within(place, max(_WIDEST_HOLE, 3 * sources.pixel)).size:
        return ""
    nearest = np.abs(sources.around(place)[0]).min()
    return f"it lies in a hole or past an edge: the nearest source is {nearest:.1f}′ away"


def why_no_mass(known: KnownCluster, sources: Sources | None) -> str:
    """The reason why a known cluster cannot be fitted; empty if it can."""
    if known.fault or sources is None:
        return known.fault or OUTSIDE
    assert known.redshift is not None
    outer = outer_radius(known.redshift, sources.cosmology, sources.pixel, mpc=sources.radii[1])
    near = sources.near(known.place, max(outer, _WIDEST_HOLE))
    if near is None:
        return OUTSIDE
    behind = near.efficiencies(known.redshift)[0] * near.galaxies.weights > 0
    if behind.sum() < 2 * FEWEST_SOURCES:
        if hole_note(known.place, near):
            return OUTSIDE
        return f"too few sources lie behind z = {known.redshift:g} around it"
    return ""


def without_mass(known: KnownCluster, reason: str = "") -> Cluster:
    """A known cluster's row, with only what the list gives and the reason for that."""
    ra, dec = known.place
    columns = {"name": known.name, "ra": ra, "dec": dec, "z": known.redshift, "note": reason}
    return Cluster(known.label, columns, row=known.row)


def _lens_of(known: KnownCluster) -> Lens:
    assert known.redshift is not None
    return Lens(known.place, known.redshift, known.scale)


def _fitted_circle(lens: Lens, sources: Sources) -> tuple[Place, float]:
    mpc = sources.radii[1]
    return lens.place, outer_radius(lens.redshift, sources.cosmology, sources.pixel, mpc=mpc)


def of_known(
    wanted: Sequence[KnownCluster],
    others: Sequence[KnownCluster],
    peaks: Sequence[Peak],
    sources: Sources,
    model: MassModel,
    stack: bool = False,
    workers: int = 1,
) -> list[Cluster]:
    """Fit the `wanted` clusters, together with any `others` and unlisted `peaks` near them.

    A peak is taken at the redshift of the known cluster that is nearest to it.
    """
    lenses = [_lens_of(known) for known in (*wanted, *others)]
    listed = len(lenses)
    for peak in peaks:
        nearest = min(lenses[:listed], key=lambda lens: arcmin_between(lens.place, peak.place))
        lenses.append(Lens(peak.place, nearest.redshift, peak.scale))
    groups = companions(lenses, sources)
    beside = [[member for member in group if member >= listed] for group in groups[: len(wanted)]]
    plotted = [index for index, known in enumerate(wanted) if known.row < _PLOTTED]
    needed = {*range(len(wanted))}.union(*beside, *(groups[index] for index in plotted))
    masses = fit_masses(lenses, sources, model, sorted(needed), workers)
    haloes = [_halo(lenses[index], mass, sources) for index, mass in sorted(masses.items())]
    circles = {index: _fitted_circle(lenses[index], sources) for index in plotted}
    lensing = lensing_in(list(circles.values()), haloes, sources)
    disturbed = [index for index, members in enumerate(beside) if members]
    alone = fit_masses(
        lenses[:listed], sources, replace(model, structure=False), disturbed, workers
    )

    def measured(index: int) -> Cluster:
        cluster, lens = without_mass(wanted[index]), lenses[index]
        cluster.set_mass(masses[index], lens, sources, model)
        notes = cluster.columns["note"], hole_note(lens.place, sources)
        cluster.columns["note"] = "; ".join(filter(None, notes))
        for member in beside[index]:
            place, mass = lenses[member].place, masses[member].m200[0]
            offset = arcmin_between(lens.place, place)
            cluster.neighbours.append(Neighbour(*place, offset, mass, alone[index].m200[0]))
        if index in circles:
            cluster.profile = shear_profile(*circles[index], lensing, sources)
        if stack:
            cluster.rings = rings_of(lens, sources, model.structure)
        return cluster

    return in_batches([partial(measured, index) for index in range(len(wanted))], workers)


def unlisted_peaks(peaks: list[Peak], known: list[KnownCluster], pixel: float) -> list[Peak]:
    """The peaks that lie near a known cluster, but are not one."""
    unlisted = []
    for peak in peaks:
        distance = min(arcmin_between(peak.place, cluster.place) for cluster in known)
        if max(1, 3 * pixel, peak.scale) < distance < _FARTHEST_NEIGHBOUR:
            unlisted.append(peak)
    return unlisted


def _with_ends(*names: str) -> list[str]:
    return [name + end for name in names for end in ("", "_low", "_high")]


DETECTION = ["ra", "dec", "snr", "scale_arcmin", "expected_false"]
MASS = _with_ends("m200")
SHARES = ["share_noise", "share_structure", "share_concentration", "share_redshift", "share_shape"]
_ORDER = [
    "name",
    *DETECTION,
    *_with_ends("m200", "z"),
    "expected_false_structure",
    "m200_limit",
    *_with_ends("c", "m500c", "m200m"),
    *SHARES[:-1],
    "note",
    *("chi_squared", "dof", "p_value"),
    *_with_ends(*LISTED_RADII),
    *("masked_share", "z_tracers", SHARES[-1]),
]
"""A new column goes last, so that a program that counts columns goes on working."""
_TEXT = ("name", "note")


def tabulated(clusters: Sequence[Cluster], always: Sequence[str]) -> "pd.DataFrame":
    """A row for each cluster. The columns `always` are there even if they are empty."""
    import pandas as pd  # slow to load, and a tile's job makes no table

    present = {*always}.union(*(cluster.columns for cluster in clusters))
    columns = {}
    for name in filter(present.__contains__, _ORDER):
        cells = [cluster.columns.get(name) for cluster in clusters]
        if name in _TEXT:
            columns[name] = pd.Series([cell or "" for cell in cells], dtype=str)
        else:
            columns[name] = pd.Series(cells, dtype=float)
    return pd.DataFrame(columns)


@dataclass
class TileClusters:
    """A tile's clusters, and the peaks of its realisations that have none.

    Parameters
    ----------
    noise_heights, noise_realisations
        The highest peaks of that many realisations of shape noise.
    sky_heights, sky_realisations
        The highest peaks of that many realisations of shape noise plus a Gaussian sky.
    """

    clusters: list[Cluster] = field(default_factory=list)
    noise_heights: list[float] = field(default_factory=list)
    noise_realisations: int = 0
    sky_heights: list[float] = field(default_factory=list)
    sky_realisations: int = 0

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        """Rebuild it from a job's file."""
        clusters = list(map(Cluster.from_json, stored["clusters"]))
        return replace(cls(**stored), clusters=clusters)


def rate_false_alarms(found: Sequence[TileClusters]) -> None:
    """Give each cluster the number of false peaks as high, over the whole survey."""
    noise = np.concatenate([tile.noise_heights for tile in found])
    tails = {"expected_false": Tail.of(noise, found[0].noise_realisations)}
    if found[0].sky_realisations:
        sky = np.concatenate([tile.sky_heights for tile in found])
        tails["expected_false_structure"] = Tail.of(sky, found[0].sky_realisations)
    for cluster in (cluster for tile in found for cluster in tile.clusters):
        if "snr" in cluster.columns:
            least = 0.0  # the sky only adds peaks, whatever two extrapolations say
            for name, tail in tails.items():
                least = cluster.columns[name] = max(
                    float(tail.expected(cluster.columns["snr"])), least
                )
