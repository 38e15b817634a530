"""What `massmap statistics` settles and checks about a suite before it maps any mock."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Self

import numpy as np

from massmap.core.errors import MassmapError, warn
from massmap.core.messages import Message
from massmap.core.redshifts import mean_redshift, redshift_width
from massmap.geometry.plane import Plane
from massmap.io.files import atomic
from massmap.io.simulations import Simulations, read_simulation
from massmap.measure.map_statistics import needed_simulations
from massmap.simulate.observing import Observer
from massmap.support.arrays import Array
from massmap.support.progress import track

_SAMPLED_PIXELS, _MOST_COMPARED = 1000, 1500
_SAME_SKY = 0.5
"""Two maps show one sky if the signs of their steps from pixel to pixel correlate by more than
this. Independent skies correlate by 0.03."""
_MOST_STEPS, _FEWEST_TO_COMPARE = 100_000, 10
_COSMIC_SCATTER = 0.1
"""The most by which the amplitude of one cosmology's maps scatters. On 12 deg² of N-body sky it is
about 5%, and S8 from 0.6 to 1 makes it 20%."""
_WIDER = 1.1
"""A flat mock's side over the data's, below which it has next to no mass around the field."""
_SAME_REDSHIFT, _SAME_WIDTH = 0.02, 0.1
"""The shares of the mean redshift by which a suite's mean and width may differ from the survey's.
Each then moves S8 by about a per cent."""
_NEAREST_PLANE = 0.15
"""The same for a suite of source planes. A plane lenses as a broad n(z) of a higher mean does."""
_CURE = (
    "Put {{bin}} in {--simulation-dataset} where a bin's number stands in the name of a data set, "
    "file or folder; {{bin}} alone takes the maps of a stack as its bins."
)


@dataclass(frozen=True)
class Listing:
    """What the plan settles.

    Parameters
    ----------
    files, batches
        The simulations' names, and the number of jobs.
    labels, data
        The entries' names, and the data's vector.
    noise_levels, rings
        For each bin: each scale's noise, and the power of the prior if the suite gives it.
    cautions
        What the simulations lack.
    """

    files: list[str]
    batches: int
    labels: list[str]
    data: list[float]
    noise_levels: list[list[float]]
    rings: list[list[float]]
    cautions: list[str]

    def write(self, folder: Path) -> None:
        """Write it in a plan's folder."""
        with atomic(folder / "listing.json") as partial:
            partial.write_text(json.dumps(asdict(self)))

    @classmethod
    def read(cls, folder: Path) -> Self:
        """Read it from a plan's folder."""
        return cls(**json.loads((folder / "listing.json").read_text()))


def check_count(folder: str, reference: Array, entries: int) -> None:
    """Refuse too few mocks of one cosmology for a p-value, unless there are other cosmologies."""
    needed, count = needed_simulations(entries), int(reference.sum())
    if count >= needed or (count == 1 and reference.size > 1):  # scattered points are for `infer`
        return
    shortage = f"A covariance of {entries} entries needs {needed} simulations of one cosmology"
    if reference.all():
        raise MassmapError(
            Message(
                "{shortage}, and {simulations} has {count}. Add more, or lower {--scales} or the "
                "N of {--snr-bins}.",
                shortage=shortage,
                simulations=folder,
                count=count,
            )
        )
    warn(
        f"{shortage}, and none in parameters.csv has more than {count}. The vectors are written "
        "for `infer`, but there is no p-value.",
        about="p_value",
    )


def check_bins(simulations: Simulations, bins: int) -> None:
    """Refuse a suite in other redshift bins than the survey."""
    if simulations.bins == max(bins, 1):
        return
    if simulations.bins > 1:
        raise MassmapError(
            Message(
                "The simulations have {theirs} redshift bins, and the survey {ours}. Bin it alike "
                "with {--z-bins} or {--bin-column}, or name one bin in {--simulation-dataset}.",
                theirs=simulations.bins,
                ours=max(bins, 1),
            )
        )
    raise MassmapError(
        Message(
            "The survey has {bins} redshift bins, but each simulation is one map. "
            + _CURE
            + " To map all the galaxies as one bin, leave out {--z-bins} or {--bin-column}.",
            bins=bins,
        )
    )


def check_redshifts(simulations: Simulations, nz: list[Array]) -> None:
    """Refuse a suite whose sources lie elsewhere than the survey's, whose bins have these n(z)."""
    if simulations.skies and not nz:
        raise MassmapError(
            Message(
                "The suite was made for sources at a mean redshift of {means}, and the survey's "
                "are not known. Give them as you did to simulate, with {--nz}, {--redshift} or "
                "{--source-redshift}.",
                means=", ".join(f"{mean:.2f}" for mean, _ in simulations.redshifts),
            )
        )
    for number, (own, (mean, width)) in enumerate(zip(nz, simulations.redshifts, strict=False), 1):
        own_mean, own_width = mean_redshift(own), redshift_width(own)
        allowed = _SAME_REDSHIFT if simulations.skies else _NEAREST_PLANE
        is_wider = width is not None and abs(own_width - width) > _SAME_WIDTH * own_mean
        if abs(own_mean - mean) > allowed * own_mean or is_wider:
            raise MassmapError(
                Message(
                    "The suite's sources{in_bin} lie at z = {theirs}, and the survey's at "
                    "{own_mean:.2f} ± {own_width:.2f}. Their lensing differs, so S8 would be "
                    "wrong. Give a suite that was made for the survey's n(z), or check {--nz}.",
                    in_bin=f" in bin {number}" if len(nz) > 1 else "",
                    theirs=f"{mean:.2f}" + (f" ± {width:.2f}" if width is not None else ""),
                    own_mean=own_mean,
                    own_width=own_width,
                )
            )


def _signs(kappa: Array) -> Array:
    flat = kappa.ravel()
    places = np.linspace(0, flat.size - 2, _SAMPLED_PIXELS).astype(int)
    steps = flat[places + 1] - flat[places]
    return np.sign(steps - np.median(steps))


def _check_independent(simulations: Simulations, signs: list[Array]) -> None:
    """Maps of one cosmology that show one sky are its redshift bins, and no new realisations."""
    rows, cosmology = np.array(signs), simulations.cosmologies[: len(signs)]
    alike = (rows @ rows.T > _SAME_SKY * _SAMPLED_PIXELS) & (cosmology == cosmology[:, None])
    np.fill_diagonal(alike, False)
    if alike.any(axis=1).mean() > 0.5:
        first, second = (simulations.files[index] for index in np.argwhere(alike)[0])
        raise MassmapError(
            Message(
                "{first} and {second} show the same sky, as do most of the maps. They seem to be "
                "its redshift bins, and are no independent simulations. " + _CURE,
                first=first,
                second=second,
            )
        )


def _roughness(kappa: Array) -> Array:
    """The logarithm of the typical step from pixel to pixel, in each half of a map."""
    halves = np.array_split(kappa.ravel(), 2)
    steps = [np.median(np.abs(np.diff(half[:_MOST_STEPS]))) for half in halves]
    return np.log(np.maximum(steps, np.finfo(np.float32).tiny))


def _check_one_cosmology(simulations: Simulations, roughness: list[Array]) -> None:
    """Maps that come with no parameters must be of one cosmology, and so of one amplitude.

    What the two halves of each map share is its amplitude, without the scatter of chance.
    """
    if len(roughness) < _FEWEST_TO_COMPARE or set(simulations.names) - set(simulations.drawn):
        return
    first, second = np.transpose(roughness)
    shared = np.sqrt(max(np.cov(first, second)[0, 1], 0))
    if shared > _COSMIC_SCATTER and shared > np.std(first - second):
        raise MassmapError(
            f"The maps in {simulations.root} differ in amplitude by {shared:.0%}, as those of "
            "several cosmologies do, but no table gives their parameters. List them in a file "
            "parameters.csv there. If they are of one cosmology, give that file one row."
        )


def check_maps(
    simulations: Simulations, observer: Observer, pixel: float | None, are_shells: bool = False
) -> None:
    """Refuse any map that cannot be used, and warn of what the others lack.

    `pixel` is the side of theirs in arcmin, if the user gives it.
    """
    unsized, narrow, signs, roughness = [], 0, list[Array](), list[Array]()
    for number in track(range(len(simulations.files)), "checking the simulations"):
        paths, shapes = simulations.paths(number), set()
        for path in [*simulations.alignment_paths(number), *paths]:
            kappa, geometry = read_simulation(path, are_shells)
            observer.check(str(path), geometry)
            shapes.add(kappa.shape)
        if len(shapes) > 1:
            raise MassmapError(f"The maps of {paths[0]} differ in shape. Give them alike.")
        signs += [_signs(kappa)] * (number < _MOST_COMPARED)
        roughness.append(_roughness(kappa))
        if isinstance(geometry, Plane):
            narrow += observer.width_ratio(geometry) < _WIDER
            if not geometry.pixel_arcmin:
                unsized.append(geometry.shape != observer.survey.mask.shape)
    _check_independent(simulations, signs)
    _check_one_cosmology(simulations, roughness)
    has_size = getattr(observer.survey.geometry, "pixel_arcmin", None)
    if any(unsized) and has_size and not (pixel or simulations.pixel):
        raise MassmapError(
            Message(
                "{count} simulations give no pixel size, and have another shape than the survey's "
                "map, whose pixels are {size:.3g}′. Give theirs with {--simulation-pixel}.",
                count=len(unsized),
                size=has_size,
            )
        )
    if narrow:
        warn(
            Message(
                "{count} simulations are no wider than the survey, so they lack the mass outside "
                "it that shears the data. Give wider maps, or pick a part of the survey with "
                "{--centre} and {--size}.",
                count=narrow,
            ),
            about="width",
        )
