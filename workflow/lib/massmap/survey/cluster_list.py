"""The step that gathers the tiles' clusters into one table, checks their fits and stacks them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from massmap.checks.evidence import Fits
from massmap.checks.table import run_checks
from massmap.clusters import results
from massmap.clusters.known import known_in_words
from massmap.clusters.results import (
    DETECTION,
    MASS,
    Cluster,
    TileClusters,
    rate_false_alarms,
    tabulated,
)
from massmap.clusters.stack import stacked
from massmap.core.errors import MassmapError, quietly
from massmap.core.findings import Finding, Level
from massmap.core.messages import Message
from massmap.core.record import Facts
from massmap.geometry.projection import offsets
from massmap.reading.positions import PixelFrame
from massmap.reading.survey import Survey
from massmap.survey.find import ASSUMED_REDSHIFT, known_clusters
from massmap.survey.plan import Plan
from massmap.survey.request import Request

_SAME_CLUSTER = 3
"""Two tiles' clusters are one if they lie within this many pixels."""
_PROFILES_KEPT = 2000


def _detections(request: Request, plan: Plan, clusters: list[Cluster]) -> list[Cluster]:
    """The significant ones, the strongest first, and each only once."""
    listed: list[Cluster] = []
    for cluster in sorted(clusters, key=lambda cluster: -cluster.columns["snr"]):
        if cluster.columns["expected_false"] > request.expected_false:
            break
        others = [each.columns for each in listed if each.tile != cluster.tile]
        ra, dec = (np.array([other[axis] for other in others]) for axis in ("ra", "dec"))
        apart = np.abs(offsets(ra, dec, (cluster.columns["ra"], cluster.columns["dec"]))[0])
        if not np.any(apart < _SAME_CLUSTER * plan.layout.pixel):
            listed.append(cluster)
    return listed


def _in_the_lists_order(request: Request, clusters: list[Cluster]) -> list[Cluster]:
    by_row = {cluster.row: cluster for cluster in clusters}
    listed = [
        by_row.get(known.row) or results.without_mass(known, known.fault or results.OUTSIDE)
        for known in known_clusters(request)
    ]
    for cluster in listed:
        notes = [cluster.columns["note"]] + [
            f"fitted with an unlisted peak {peak.offset:.1f}′ away, of {peak.m200:.2g} M☉"
            for peak in cluster.neighbours
        ]
        cluster.columns["note"] = "; ".join(filter(None, notes))
    return listed


def _the_one_at(request: Request, clusters: list[Cluster]) -> list[Cluster]:
    assert request.at is not None
    place = f"RA {request.at[0]:g}°, Dec {request.at[1]:g}°"
    if not clusters or clusters[0].columns.get("note") == results.OUTSIDE:
        raise MassmapError(
            Message("No galaxies surround {place}. Check {--at}, in degrees.", place=place)
        )
    (cluster,) = clusters
    if "snr" not in cluster.columns:
        raise MassmapError(
            f"The cluster at {place} has no mass: {cluster.columns['note']}. Check both redshifts."
        )
    cluster.label = f"the cluster at {place}"
    cluster.columns["ra"] %= 360
    if request.lens_redshift:  # these would repeat what was given
        cluster.columns = {
            k: v for k, v in cluster.columns.items() if k not in ("name", "z") and v != ""
        }
    return [cluster]


def listed_clusters(request: Request, plan: Plan, found: Sequence[TileClusters]) -> list[Cluster]:
    """The clusters of all the tiles, in the order of the table."""
    rate_false_alarms(found)
    clusters = [cluster for tile in found for cluster in tile.clusters]
    if request.known:
        return _in_the_lists_order(request, clusters)
    if request.at:
        return _the_one_at(request, clusters)
    return _detections(request, plan, clusters)


def cluster_list(
    request: Request, plan: Plan, found: Sequence[TileClusters]
) -> tuple[pd.DataFrame, list[Finding]]:
    """Make the table of clusters, and check their fits.

    The table has a row for each cluster. Its `attrs` hold the first `profiles`, and any `stack`.
    """
    with quietly() as findings:
        clusters = listed_clusters(request, plan, found)
    always = [*DETECTION, "expected_false_structure"]
    if request.known:
        always += [*MASS, "m200_limit"]
    if request.lens_redshift:
        always += MASS
    rings = [cluster.rings for cluster in clusters if cluster.rings]
    stack = stacked(rings, request.mass_model, request.chosen_cosmology) if request.stack else None
    findings += run_checks(Fits(clusters, stack))
    if request.known and not any("snr" in cluster.columns for cluster in clusters):
        message = Message(
            "No cluster of {known} has a mass; the table's notes say why. Check that its "
            "positions are J2000 degrees, and that the survey covers them.",
            known=request.known,
        )
        findings.append(Finding("known", Level.CAUTION, message))

    rows, simulated = tabulated(clusters, always), plan.survey.record.simulated
    if request.pixel_scale or request.wcs:
        frame = PixelFrame(request.wcs, request.pixel_scale)
        placed = rows[rows.dec.abs() <= 90]
        x, y = frame.to_pixels(placed.ra.to_numpy(), placed.dec.to_numpy())
        rows["x"], rows["y"] = pd.Series(x, placed.index), pd.Series(y, placed.index)
    rows["cosmology"] = str(request.chosen_cosmology)
    rows.attrs["simulated"], rows.attrs["blinded"] = simulated, plan.record.blinded
    rows.attrs["profiles"] = [cluster.profile for cluster in clusters[:_PROFILES_KEPT]]
    if stack:
        rows.attrs["stack"] = replace(stack, simulated=simulated, blinded=plan.record.blinded)
    return rows, findings


def write_stack(clusters: pd.DataFrame, table_path: Path, plot_path: Path) -> None:
    """Write the stack of a table of clusters, and its plot."""
    from massmap.report.curves import save_stack

    clusters.attrs["stack"].write(table_path)
    save_stack(clusters.attrs["stack"], plot_path)


def redshift_note(request: Request, survey: Survey, clusters: pd.DataFrame) -> str:
    """What became of the clusters' redshifts, in words."""
    if request.lens_redshift or request.known or not len(clusters):
        return ""
    if not survey.nz or request.source_redshift:
        return Message(
            "not measured: that needs sources at several distances. For masses give "
            "{--lens-redshift}"
        )
    unknown = int(clusters.filter(["z", "z_tracers"]).isna().all(axis=1).sum())
    if not unknown:
        return ""
    return Message(
        "the data do not constrain {unknown} of {count}; for those masses give {--lens-redshift}",
        unknown=unknown,
        count=len(clusters),
    )


def cluster_facts(request: Request, survey: Survey, clusters: pd.DataFrame) -> Facts:
    """Lines for people on what the table rests on, by their labels."""
    facts: dict[str, str] = {"cosmology": str(request.chosen_cosmology)}
    if request.known:
        facts["known"] = known_in_words(request)
    if not request.mass_model.structure:
        facts["structure"] = "left out of the errors and the false alarms"
    elif not (survey.nz or request.source_redshift):
        facts["structure"] = (
            f"the false alarms assume sources at z = {ASSUMED_REDSHIFT:g}, since they have no "
            "redshifts"
        )
    unknown = survey.record.settled.without_redshift
    if unknown and "m200" in clusters and not (request.nz or request.source_redshift):
        facts["left out"] = f"{unknown:,} rows have no redshift, and are in no fit of a mass"
    if note := redshift_note(request, survey, clusters):
        facts["redshifts"] = note
    if request.stack:
        facts["stack"] = str(clusters.attrs["stack"])
    return facts
