"""The step that finds and fits the clusters of one tile."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from massmap.clusters import results
from massmap.clusters.annotate import add_masked_shares, add_tracer_redshifts
from massmap.clusters.known import KnownCluster, read_known
from massmap.clusters.masses import outer_radius
from massmap.clusters.options import FIT_RADII
from massmap.clusters.results import Cluster, TileClusters
from massmap.clusters.search import MOST_REALISATIONS, Peak, Search
from massmap.clusters.sources import Place, SkyIndex, Sources
from massmap.clusters.survey_sources import galaxies_by_bin, pixels_by_bin
from massmap.core.binning import Binner
from massmap.core.catalogue import concatenated
from massmap.core.errors import MassmapError
from massmap.core.maps import ShearMap
from massmap.core.messages import Message
from massmap.core.redshifts import distribution
from massmap.core.tracers import Tracers
from massmap.cosmology.theory import convergence_cl
from massmap.geometry.plane import Plane, fast_size
from massmap.geometry.projection import unit_vectors
from massmap.reading.survey import Survey
from massmap.support.arrays import Array
from massmap.support.machine import cores
from massmap.survey.outline import WHOLE
from massmap.survey.plan import Plan
from massmap.survey.prepare import source_distributions
from massmap.survey.request import Request

ASSUMED_REDSHIFT = 1.0
"""The sources' redshift that is assumed for the false alarms of a survey that has none."""
_FEWEST_REALISATIONS = 16
_PIXELS_OF_NOISE = 2e7
"""The pixels in all the realisations together. A wide survey has so many noise peaks that a few
realisations give their tail."""
_WIDEST_GRID = 2048
_NEAREST_LIKELY_LENS = 0.15
"""The sources that are kept reach as far as the fit of a cluster at this redshift."""


def check_distances(request: Request, survey: Survey) -> None:
    """Refuse to fit masses with nothing known of the sources' distances."""
    if (request.lens_redshift or request.known) and not (request.source_redshift or survey.nz):
        raise MassmapError(
            Message(
                "A mass needs the sources' redshifts. Give their column with {--redshift}, their "
                "distribution with {--nz} FILE, or one for all with {--source-redshift} Z."
            )
        )


def known_clusters(request: Request) -> list[KnownCluster]:
    """The clusters of --known or --at. A blind search has none."""
    if request.known:
        return read_known(request)
    return [KnownCluster(0, "", request.at, request.lens_redshift)] if request.at else []


def source_distribution(request: Request, survey: Survey) -> Array:
    """The whole survey's n(z), on `REDSHIFTS`."""
    known = source_distributions(request, survey)
    return known[0] if known else distribution(ASSUMED_REDSHIFT, 1)


def _search_grid(request: Request, plan: Plan, survey: Survey) -> ShearMap:
    """Galaxies are binned more finely for the search than for a map."""
    shear, geometry = survey.shear, survey.shear.geometry
    if isinstance(geometry, Plane) and plan.outline.search_pixel:
        side = geometry.pixel_size * max(geometry.shape)
        pixel = max(plan.outline.search_pixel, side / _WIDEST_GRID)
        ny, nx = (fast_size(math.ceil(n * geometry.pixel_size / pixel)) for n in geometry.shape)
        binner = Binner(Plane((ny, nx), pixel, geometry.centre))
        for chunk, _ in plan.galaxies(WHOLE, survey.convention):
            binner.add(chunk)
        shear = binner.shear(survey.convention, request.shape_noise)
    return shear.using(threads=request.threads or cores())


def _sources(
    request: Request, plan: Plan, tile: int, survey: Survey, circles: Sequence[tuple[Place, float]]
) -> Sources | None:
    """The galaxies in any of the circles, or else the pixels, with their distances."""
    pixel = 0 if plan.has_galaxies else survey.shear.geometry.pixel_size
    chunks = pixels_by_bin(survey)
    if plan.has_galaxies:
        chunks = galaxies_by_bin(plan.galaxies(tile, survey.convention), survey)
    own_redshifts = plan.has_galaxies and survey.nz and not (request.nz or request.source_redshift)
    parts, kinds = [], []
    for chunk, kind in chunks:
        index, near = SkyIndex(chunk.ra, chunk.dec), np.zeros(len(chunk), bool)
        for place, radius in circles:
            near[index.within(place, max(radius, 5 * pixel))] = True
        if own_redshifts:
            near &= chunk.columns["redshift"] >= 0
        if near.any():
            parts.append(chunk.select(near))
            kinds.append(kind[near])
    if not parts:
        return None
    sources = Sources(
        concatenated(parts), pixel=pixel, cosmology=request.chosen_cosmology, radii=request.radii
    )
    if own_redshifts:
        return sources
    if survey.nz and not request.source_redshift:
        return replace(sources, nz=np.array(survey.nz), kind=np.concatenate(kinds))
    redshift = np.full(len(sources), request.source_redshift) if request.source_redshift else None
    return replace(sources, galaxies=replace(sources.galaxies, redshift=redshift))


def _widest(request: Request) -> float:
    """The radius within which sources are kept, in Mpc.

    The test for members takes the usual radius, however small the fit's.
    """
    return max(request.radii[1], FIT_RADII[1])


def _circles(request: Request, peaks: Iterable[Peak]) -> list[tuple[Place, float]]:
    redshifts = None, request.lens_redshift or _NEAREST_LIKELY_LENS
    widest = max(
        outer_radius(redshift, request.chosen_cosmology, mpc=_widest(request))
        for redshift in redshifts
    )
    return [(peak.place, max(widest, 4 * peak.scale)) for peak in peaks]


def _circles_of_known(request: Request, known: list[KnownCluster]) -> list[tuple[Place, float]]:
    cosmology, mpc = request.chosen_cosmology, _widest(request)
    return [
        (each.place, outer_radius(each.redshift, cosmology, scale=each.scale, mpc=mpc))
        for each in known
    ]


def _of_peaks(
    request: Request, plan: Plan, tile: int, survey: Survey, peaks: list[Peak]
) -> list[Cluster]:
    sources = _sources(request, plan, tile, survey, _circles(request, peaks))
    if sources is None:
        raise MassmapError(
            Message(
                "No galaxy near the clusters has a redshift. Give {--nz} or {--source-redshift}."
            )
        )
    return results.of_peaks(
        peaks, sources, request.lens_redshift, request.mass_model, request.threads or cores()
    )


def _in_reach(plan: Plan, tile: int, known: list[KnownCluster]) -> list[KnownCluster]:
    """The sound rows of the list that a tile's galaxies may reach."""
    sound = [cluster for cluster in known if not cluster.fault]
    vectors = unit_vectors(*np.reshape([cluster.place for cluster in sound], (-1, 2)).T)
    inside = plan.layout.holds(tile, vectors)
    return [cluster for cluster, held in zip(sound, inside, strict=True) if held]


def _of_known(
    request: Request, plan: Plan, tile: int, survey: Survey, search: Search, peaks: list[Peak]
) -> list[Cluster]:
    near = _in_reach(plan, tile, known_clusters(request))
    owned = {cluster.row for cluster in near if plan.layout.owns(tile, cluster.place)}
    if not owned:
        return []
    peaks = results.unlisted_peaks(peaks, near, search.pixel)
    if near[0].redshift is None:  # --at, with its redshift left to the data
        fitted = search.fitted_at(near[0].place)
        return _of_peaks(request, plan, tile, survey, [fitted, *peaks])[:1] if fitted else []

    if request.at:  # as for a detection, the fit reaches at least four of its filter's scales
        near = [replace(near[0], scale=search.snr_at(near[0].place)[1])]
    circles = _circles_of_known(request, near)
    sources = _sources(request, plan, tile, survey, circles + _circles(request, peaks))
    reasons = {cluster.row: results.why_no_mass(cluster, sources) for cluster in near}
    wanted = [each for each in near if each.row in owned and not reasons[each.row]]
    others = [each for each in near if each.row not in owned and not reasons[each.row]]
    clusters = [
        results.without_mass(each, reasons[each.row])
        for each in near
        if each.row in owned and reasons[each.row]
    ]
    if wanted and sources:
        model, stack = request.mass_model, bool(request.stack)
        fits = results.of_known(
            wanted, others, peaks, sources, model, stack, request.threads or cores()
        )
        for cluster, known in zip(fits, wanted, strict=True):
            cluster.columns["snr"], cluster.columns["scale_arcmin"] = search.snr_at(known.place)
        clusters += fits
    return clusters


def check_stack(request: Request, plan: Plan) -> None:
    """Refuse a stack, before any work, if no known cluster has sources behind it."""
    if not request.stack:
        return
    known = known_clusters(request)
    for tile in plan.tiles:
        near = _in_reach(plan, tile, known)
        circles = _circles_of_known(request, near)
        sources = _sources(request, plan, tile, plan.survey, circles) if near else None
        if any(not results.why_no_mass(each, sources) for each in near):
            return
    raise MassmapError(Message("No known cluster has sources behind it to stack. Check {--known}."))


def _weigh_at_tracer_redshifts(
    request: Request,
    plan: Plan,
    tile: int,
    survey: Survey,
    clusters: list[Cluster],
    peaks: list[Peak],
) -> None:
    """Fit the detections whose redshift only the tracers tell."""
    rows = {n: each.columns for n, each in enumerate(clusters) if "m200" not in each.columns}
    wanted = [
        KnownCluster(n, "", (row["ra"], row["dec"]), row["z_tracers"], scale=row["scale_arcmin"])
        for n, row in rows.items()
        if row["z_tracers"] > 0
    ]
    if not (wanted and source_distributions(request, survey)):
        return
    circles = _circles_of_known(request, wanted)
    sources = _sources(request, plan, tile, survey, circles + _circles(request, peaks))
    wanted = [each for each in wanted if not results.why_no_mass(each, sources)]
    if not (wanted and sources):
        return
    others = results.unlisted_peaks(peaks, wanted, survey.shear.geometry.pixel_size)
    fits = results.of_known(wanted, [], others, sources, request.mass_model)
    for known, fit in zip(wanted, fits, strict=True):
        found = clusters[known.row]
        masses = {name: value for name, value in fit.columns.items() if name not in ("name", "z")}
        note = "; ".join(filter(None, ["mass at the tracers' likely redshift", masses["note"]]))
        fit.columns, fit.label = masses | found.columns | {"note": note}, found.label
        fit.profile, fit.row = fit.profile or found.profile, found.row
        clusters[known.row] = fit


def find_in(
    request: Request, plan: Plan, tile: int, survey: Survey, tracers: Tracers | None = None
) -> TileClusters:
    """Search a tile, and fit the clusters that it owns: those found, or those that are known."""
    check_distances(request, survey)
    shear = _search_grid(request, plan, survey)
    search = Search(shear, plan.layout.core(tile))
    affordable = _PIXELS_OF_NOISE / (shear.mask.size * len(plan.tiles))
    # Each draw makes two realisations: its E map and its B map.
    noise_realisations = 2 * (
        int(np.clip(affordable, _FEWEST_REALISATIONS, MOST_REALISATIONS)) // 2
    )
    heights = search.false_peaks(noise_realisations, [request.seed, tile + 1])
    peaks = search.peaks(heights, noise_realisations, request.expected_false)
    found = TileClusters(noise_heights=heights.tolist(), noise_realisations=noise_realisations)

    if request.mass_model.structure:
        nz, cosmology = source_distribution(request, survey), request.chosen_cosmology
        found.sky_realisations = 2 * (noise_realisations // 4)
        found.sky_heights = search.false_peaks(
            found.sky_realisations,
            [request.seed, tile + 1, 1],
            lambda ell: convergence_cl(ell, nz, cosmology),
        ).tolist()
    if request.known or request.at:
        found.clusters = _of_known(request, plan, tile, survey, search, peaks)
    else:
        # With a little slack, so that two tiles never both leave a cluster to the other.
        owned = [plan.layout.owns(tile, peak.place, slack=2) for peak in peaks]
        if any(owned):
            clusters = _of_peaks(request, plan, tile, survey, peaks)
            found.clusters = [cluster for cluster, own in zip(clusters, owned, strict=True) if own]
    add_masked_shares(found.clusters, survey.shear)
    if tracers:
        add_tracer_redshifts(found.clusters, tracers, request.chosen_cosmology)
        if not (request.known or request.at or request.lens_redshift):
            _weigh_at_tracer_redshifts(request, plan, tile, survey, found.clusters, peaks)
    for cluster in found.clusters:
        cluster.tile = tile
    return found
