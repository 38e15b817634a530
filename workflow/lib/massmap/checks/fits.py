"""The checks that the fits of clusters allow."""

from collections.abc import Sequence

from massmap.checks.members import check_members
from massmap.checks.neighbours import check_neighbours
from massmap.checks.weights import check_weights_in_fits
from massmap.clusters.results import Cluster
from massmap.findings import Finding


def check_fits(clusters: Sequence[Cluster]) -> list[Finding]:
    """Judge the members, the neighbours and the weights of every fit."""
    weights = check_weights_in_fits({each.label: each.outlying_weight for each in clusters})
    return [check_members(clusters), check_neighbours(clusters), *filter(None, [weights])]
