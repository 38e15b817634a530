"""The step that measures a survey's band powers, and `massmap.band_powers`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import add
from typing import Any

from massmap.checks import amplitude, noise
from massmap.core.errors import MassmapError, announce, warn
from massmap.core.maps import ShearMap
from massmap.core.messages import Message
from massmap.core.record import Record
from massmap.cosmology.model import cosmology_of
from massmap.io.files import PathLike
from massmap.io.products import holds_band_powers
from massmap.measure.power.bands import Bands, Reach, whole_edges
from massmap.measure.power.estimate import (
    check_shears,
    estimated,
    given_distributions,
    power_of_shears,
)
from massmap.measure.power.result import BandPowers, power_facts
from massmap.measure.power.sums import Field, PowerSums
from massmap.reading.survey import Survey
from massmap.support.machine import cores
from massmap.support.options import flag
from massmap.support.progress import ProgressCallback, say_nothing, track
from massmap.survey import jobs
from massmap.survey.plan import Plan
from massmap.survey.planning import tell_of_plan
from massmap.survey.prepare import source_distributions
from massmap.survey.request import Request
from massmap.survey.running import result_of, scratch_run
from massmap.survey.runs import Run


def _check_bins_apart(survey: Survey) -> None:
    if survey.record.settled.bins_overlap:
        raise MassmapError(Message("Bins that overlap share their noise. Change {--z-bins}."))


def band_powers(
    shear: ShearMap | Sequence[ShearMap] | Survey,
    edges: Any = None,
    *,
    nz: Any = None,
    cosmology: Any = None,
    pixel_window: bool = True,
) -> BandPowers:
    """Measure the E, B and EB band powers, with the noise subtracted and the mask undone.

    Parameters
    ----------
    shear
        Binned shear on a plane or sphere; a list of redshift bins on one grid; or a `Survey`, which
        brings its bins and their n(z).
    edges
        The bands' edges in multipole. By default they span what the field and its pixels allow.
    nz
        The sources' distribution as a pair of arrays (z, n), or a list of one for each bin. It adds
        the theory, and a fit of S8.
    cosmology
        An astropy name, parameters such as "Om0=0.27,H0=72", or an astropy or CCL object. The fit
        of S8 holds all but its σ8.
    pixel_window
        Take a pixel's shear as the mean over its area. False suits a simulated map that was sampled
        at points.

    Returns
    -------
    BandPowers
        The bands, their windows and their covariance.
    """
    shears: Sequence[Any]
    known, record = [], Record()
    if isinstance(shear, Survey):
        _check_bins_apart(shear)
        shears, record = shear.bins or [shear.shear], shear.record
        known = shear.nz[-len(shears) :]
    else:
        shears = list(shear) if isinstance(shear, list | tuple) else [shear]
    check_shears(shears)
    known = known if nz is None else given_distributions(nz, len(shears))
    power = power_of_shears(shears, edges, known, cosmology_of(cosmology), pixel_window)
    if not isinstance(shear, Survey):  # whose noise was judged as it was read
        announce(*(noise.judge_level(each) for each in shears if not each.self_pairs))
    announce(amplitude.judge_fit(power))
    return replace(power, simulated=record.simulated, blinded=record.blinded)


def tile_sums(
    request: Request, plan: Plan, tile: int, shears: Sequence[ShearMap | None], bands: Bands
) -> PowerSums | None:
    """The sums over the pixels that a tile owns, if any of them has data."""
    core = plan.layout.core(tile)
    if not any(shear and (shear.mask & core).any() for shear in shears):
        return None
    field = Field(shears, bands, core, request.threads or cores())
    return field.sums(request.pixel_window is not False)


def _of_survey(request: Request, survey: Survey) -> BandPowers:
    _check_bins_apart(survey)
    shears = survey.bins or [survey.shear]
    nz = source_distributions(request, survey)[-len(shears) :]
    averaged, threads = request.pixel_window is not False, request.threads or cores()
    return power_of_shears(
        shears, request.band_edges, nz, request.chosen_cosmology, averaged, threads
    )


def _of_tiles(request: Request, plan: Plan) -> BandPowers:
    """Each tile's cell counts as a field of its own. Bands too broad for them take the sphere."""
    survey, reach, edges = plan.survey, plan.reach, request.band_edges
    if edges and (fault := reach.fault(whole_edges(edges))):
        if not Reach.of(survey.shear.geometry, survey.shear.mask).fault(whole_edges(edges)):
            return _of_survey(request, survey)
        wider = Message(" For broader scales, give {--nside}.") if edges[0] < reach.lowest else ""
        raise MassmapError(
            Message("The survey is measured in tiles. {fault}{wider}", fault=fault, wider=wider)
        )
    _check_bins_apart(survey)
    bands, count, parts = Bands.within(reach, edges), len(survey.bins), []
    for tile in track(plan.tiles, "tiles"):
        own, numbers = plan.tile(tile)
        by_number = dict(zip(numbers, own.bins, strict=True))
        shears = [by_number.get(number + 1) for number in range(count)] if count else [own.shear]
        parts.append(tile_sums(request, plan, tile, shears, bands))
    nz = source_distributions(request, survey)[-max(count, 1) :]
    sums = reduce(add, filter(None, parts))
    return estimated(sums, bands, reach.pixel, nz, request.chosen_cosmology)


def _read_again(request: Request, tell: ProgressCallback) -> BandPowers:
    from massmap.measure.power.sacc_file import read_band_powers  # sacc is slow to load

    for name in request.but(input=(), threads=None).given():
        raise MassmapError(
            Message(
                "{path} holds band powers that were measured already. Leave out {option}, or give "
                "the shear.",
                path=request.input[0],
                option=flag(name),
            )
        )
    power = read_band_powers(request.input[0])
    tell(power_facts(power))
    return power


def measure_power(
    request: Request, *, scratch: PathLike | None = None, tell: ProgressCallback = say_nothing
) -> BandPowers:
    """Measure a survey's band powers, and S8, as `massmap power` does.

    Parameters
    ----------
    request
        The survey's files and options. Fields that lie far apart are measured apart, and combined.
        A file of band powers, such as a release holds, is read as it is.
    scratch
        The folder under which a wide survey's galaxies wait on disk. By default the temporary one.
    tell
        Called with lines of progress, as a dictionary by their labels.

    Returns
    -------
    BandPowers
        The bands of each pair of redshift bins.
    """
    if len(request.input) == 1 and holds_band_powers(request.input[0]):
        return _read_again(request, tell)
    if request.has_preset:
        request = request.but(together=False)  # keeps the preset's bins
    with scratch_run(request, scratch, tell=tell, wants="tiles", needs="relative sign") as run:
        plan = result_of(run, jobs.PLAN())
        tell_of_plan(run)
        survey = plan.survey
        power = _of_tiles(request, plan) if plan.tiling else _of_survey(request, survey)
    if survey.shear.counts is not None and survey.shear.self_pairs is None:
        warn(
            "This file does not hold the galaxies' exact noise, so their variance is "
            "subtracted instead. For per-cent accuracy, bin the catalogue again.",
            about="noise",
        )
    announce(amplitude.judge_fit(power))
    power = replace(power, simulated=survey.record.simulated, blinded=survey.record.blinded)
    tell(power_facts(power))
    return power


def write_band_powers(run: Run) -> None:
    """Measure a survey's band powers, fit S8, and write them with their plot."""
    from massmap.report.curves import save_power

    power = measure_power(run.request, scratch=run.out, tell=run.tell)
    plot, sacc = run.outputs(jobs.POWER())
    power.write(sacc)
    save_power(power, plot)
