"""`neighbours`: a peak that is not listed, and that takes a part of a known cluster's mass."""

from typing import TYPE_CHECKING

from massmap.checks.evidence import Fits
from massmap.core.findings import Finding, Level
from massmap.core.messages import Message, joined

if TYPE_CHECKING:
    from massmap.clusters.results import Cluster

NAME = "neighbours"
_LEAST_CHANGE = 0.1
"""The share by which a neighbour must change a mass to be reported. The change must also pass a
quarter of the width of the mass's interval."""
_NAMED = 3


def _change(cluster: "Cluster") -> float:
    """What the peaks do to a mass, over the least change that matters."""
    columns, alone = cluster.columns, cluster.neighbours[0].cluster_alone
    least = max(_LEAST_CHANGE * alone, (columns["m200_high"] - columns["m200_low"]) / 4)
    return abs(alone - columns["m200"]) / least


def _described(cluster: "Cluster") -> str:
    peaks = " and ".join(
        f"{peak.offset:.1f}′ away at RA {peak.ra:.4f}°, Dec {peak.dec:.4f}°, with "
        f"{peak.m200 / 1e14:.3g} × 10¹⁴ M☉"
        for peak in sorted(cluster.neighbours, key=lambda peak: peak.offset)[:_NAMED]
    )
    return (
        f"Beside {cluster.label}, a peak that is not listed lies {peaks}. Fitted with it, the "
        f"cluster has {cluster.columns['m200'] / 1e14:.3g} × 10¹⁴ M☉, and alone "
        f"{cluster.neighbours[0].cluster_alone / 1e14:.3g}."
    )


def judge(fits: Fits) -> Finding:
    """Name the unlisted peaks that were fitted along with the clusters."""
    clusters = fits.clusters
    if not any("m200" in cluster.columns for cluster in clusters):
        return Finding(NAME, Level.NOT_RUN, "It needs a fitted mass.")
    beside = sorted((each for each in clusters if each.neighbours), key=_change, reverse=True)
    if not beside:
        return Finding(NAME, Level.PASS, "No peak that is not listed shares a cluster's fit.")
    changed = [cluster for cluster in beside if _change(cluster) > 1]
    if not changed:
        return Finding(NAME, Level.PASS, _described(beside[0]))
    sentences = [_described(cluster) for cluster in changed[:_NAMED]]
    if len(changed) > _NAMED:
        sentences.append(f"{len(changed) - _NAMED} more have such peaks: see the table's notes.")
    sentences.append(
        Message("If that peak is the cluster itself, give its position in {--at} or {--known}.")
    )
    return Finding(NAME, Level.CAUTION, joined(sentences))
