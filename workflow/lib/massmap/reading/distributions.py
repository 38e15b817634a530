"""The n(z) of a survey and of each of its bins: the user's, or from the galaxies' redshifts."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from massmap.core.errors import MassmapError
from massmap.core.messages import Message
from massmap.core.redshifts import distribution, mean_redshift
from massmap.cosmology.distances import REDSHIFTS
from massmap.io.redshifts import PublishedNz, read_nz
from massmap.reading.galaxies import CatalogueFiles
from massmap.reading.grouping import Bins
from massmap.reading.options import InputOptions
from massmap.support.arrays import Array
from massmap.support.words import counted

Stored = list[list[float]]
"""The whole survey's n(z), then each bin's. Each sums to one, and has no trailing zeros."""
_WHOLE = "the survey"


@dataclass(frozen=True, kw_only=True)
class GivenNz(PublishedNz):
    """A distribution from the user's files, matched to the galaxies that it is for.

    Parameters
    ----------
    sample
        The bin's name, or "the survey".
    weight
        The galaxies' summed weight.
    mean_of_rows
        The mean of their own redshifts, if they have any.
    """

    sample: str
    weight: float
    mean_of_rows: float | None = None

    @property
    def fact(self) -> str:
        """How it was read, for the record."""
        line = f"{self.source}: {self.reading}; mean z = {mean_redshift(self.nz):.3f}"
        return line if self.sample == _WHOLE else f"{self.sample} from {line}"


def _wrong_count(given: int, bins: int) -> MassmapError:
    cure = "Give one for each, in the bins' order."
    if given > bins:
        cure += " If a column holds errors or edges, name it in a header such as '# z n n_err'."
    return MassmapError(
        Message(
            "{--nz} gives {given} distributions, but the survey has {bins}. {cure}",
            given=given,
            bins=counted(bins, "bin"),
            cure=cure,
        )
    )


def _by_bin(files: CatalogueFiles, published: list[PublishedNz]) -> dict[str, PublishedNz]:
    """Match the distributions to the bins, of which the cuts may have emptied some."""
    scan = files.scan
    occupied = [name for name, groups in scan.bins.items() if scan.counts[groups].any()]
    for names in (scan.bins or [_WHOLE], occupied):
        if len(names) == len(published):
            return dict(zip(names, published, strict=True))
    if files.has_bin_column:
        # The file itself may lack a bin. Labels count from 0, or from 1 up to the last n(z).
        labels = {name: groups[0] - 1 for name, groups in scan.bins.items()}
        first = 0 if 0 in labels.values() else 1
        last = max(labels.values()) - first + 1
        if last == len(published) > len(labels):
            return {name: published[label - first] for name, label in labels.items()}
    raise _wrong_count(len(published), max(len(scan.bins), 1))


def given_for_catalogue(files: CatalogueFiles, options: InputOptions) -> list[GivenNz]:
    """The user's n(z) of each bin that has galaxies. Call it after a whole pass."""
    if not options.nz:
        return []
    scan, given = files.scan, []
    for name, published in _by_bin(files, read_nz(options.nz, options.nz_table)).items():
        groups = scan.bins.get(name, slice(None))
        if scan.counts[groups].any():
            own = files.redshift_weights[groups].sum(axis=0)
            given.append(
                GivenNz(
                    **vars(published),
                    sample=name,
                    weight=scan.weights[groups].sum(),
                    mean_of_rows=mean_redshift(own) if own.any() else None,
                )
            )
    return given


def given_for_shear(options: InputOptions, weights: Mapping[str, float]) -> list[GivenNz]:
    """The user's n(z) for binned shear, whose bins, if it has any, have these summed weights."""
    published, samples = read_nz(options.nz, options.nz_table), weights or {_WHOLE: 1}
    if len(published) != len(samples):
        raise _wrong_count(len(published), len(samples))
    return [
        GivenNz(**vars(each), sample=name, weight=weight)
        for each, (name, weight) in zip(published, samples.items(), strict=True)
    ]


def _stored(distributions: list[Array]) -> Stored:
    if not all(nz.any() for nz in distributions):
        return []
    shares = (np.trim_zeros(distribution(REDSHIFTS, nz), "b") for nz in distributions)
    return [[float(f"{value:.4g}") for value in share] for share in shares]


def stored_of_given(given: list[GivenNz], bins: Bins) -> Stored:
    """The user's distributions, as a record with these bins holds them."""
    whole = np.average([each.nz for each in given], 0, [each.weight for each in given])
    return _stored([whole, *(each.nz for each in given if each.sample in bins)])


def stored_of_rows(files: CatalogueFiles, bins: Bins) -> Stored:
    """The galaxies' own redshifts, as a record holds them. Call it after a whole pass."""
    by_group = files.redshift_weights
    of_bins = [by_group[groups].sum(axis=0) for groups in bins.values()]
    return _stored([by_group.sum(axis=0), *of_bins])
