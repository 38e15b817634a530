"""`massmap statistics`: a plan, a job for each batch of simulations, and the last step."""

from dataclasses import fields, replace
from pathlib import Path

import numpy as np

from massmap import methods
from massmap.core.errors import (
    ConvergenceWarning,
    MassmapError,
    announce,
    check_choice,
    quietly,
    warn,
)
from massmap.core.maps import ShearMap
from massmap.core.messages import Message
from massmap.core.redshifts import mean_redshift
from massmap.core.spectrum import Spectrum
from massmap.geometry.plane import unpadded
from massmap.inference import suite_checks
from massmap.inference.suite_checks import Listing
from massmap.io.bundles import bundled_values, write_bundle
from massmap.io.files import PathLike, atomic, make_folder
from massmap.io.simulations import Simulations, list_simulations, read_simulation, root_of
from massmap.measure.map_statistics import MapStatistics, needed_simulations, p_value
from massmap.measure.statistics.table import TABLE
from massmap.measure.summary import Choice, Summariser, snr_edges
from massmap.reading.survey import Survey
from massmap.simulate.forward import ForwardModel, RotatedNoise
from massmap.simulate.observing import Observer
from massmap.support.arrays import Array
from massmap.support.progress import ProgressCallback, say_nothing, showing
from massmap.support.ranges import ranges_in
from massmap.survey import jobs
from massmap.survey.inputs import input_kind, open_catalogue
from massmap.survey.jobs import BATCH
from massmap.survey.mocks import MockMaps, in_the_surveys_bins, on_footprints, with_nuisances
from massmap.survey.outputs import STATISTICS
from massmap.survey.prepare import source_distributions, spectrum_for, with_solver_settings
from massmap.survey.read import read_survey
from massmap.survey.request import Request
from massmap.survey.running import result_of, resumable
from massmap.survey.runs import Run

_FITTED_SPECTRA = (None, "estimated", "agnostic")
_PRIOR_MOCKS = 12
"""The mean power of this many mocks is the prior. It need only be the same for the mocks and the
data."""


def _settled(request: Request) -> Request:
    """The request with its method named. Refuses what the statistics cannot use."""
    if not request.simulations:
        raise MassmapError(
            Message("The statistics need simulated κ maps. Give {--simulations} FOLDER.")
        )
    request = request.but(method=request.method or methods.DEFAULT)
    if methods.takes(request.chosen_method, "tracers"):
        raise MassmapError("The simulations have no tracers to guide their maps. Use fast_mcalens.")
    if not methods.takes(request.checked_method(), "shear"):
        raise MassmapError(f"{request.method} needs galaxies, which a κ map lacks. Choose another.")
    if request.together or request.errors:
        raise MassmapError(
            Message(
                "The statistics map each bin alone, with no error map. Leave out {--together} "
                "and {--errors}."
            )
        )
    for name in request.statistics:
        check_choice("statistic", name, TABLE)
    if ("A_IA" in ranges_in(request.nuisance)) != bool(request.alignment_dataset):
        raise MassmapError(
            Message("{--alignment-dataset} and a range for A_IA in {--nuisance} go together.")
        )
    return request


def _suite(request: Request) -> Simulations:
    """List the simulations."""
    return list_simulations(
        str(request.simulations), request.simulation_dataset, request.alignment_dataset
    )


def _shears(request: Request, survey: Survey, suite: Simulations) -> list[ShearMap]:
    shears = survey.bins if suite.bins > 1 else [survey.shear]
    return [with_solver_settings(request, shear) for shear in shears]


def _observers(request: Request, shears: list[ShearMap], suite: Simulations) -> list[Observer]:
    pixel = request.simulation_pixel or suite.pixel
    return [
        Observer(each, pixel, bool(request.reduced_shear), bool(suite.skies)) for each in shears
    ]


def _suite_power(request: Request, maps: MockMaps, observers: list[Observer]) -> list[Array]:
    """Each bin's mean power in some of the mocks, if the prior would else be fitted to the data."""
    if request.spectrum not in _FITTED_SPECTRA or not methods.takes(
        request.chosen_method, "spectrum"
    ):
        return []
    if request.spectrum:
        warn(
            Message(
                "The prior is the simulations' mean power, since one that is fitted to the data "
                "would bias the mocks. Leave out {--spectrum}, or give theory or a file."
            ),
            about="prior",
        )
    numbers = np.unique(np.linspace(0, len(maps.suite.files) - 1, _PRIOR_MOCKS).astype(int))
    powers = [
        [observer.power(*each) for observer, each in zip(observers, maps.of(n), strict=True)]
        for n in numbers
    ]
    return list(np.mean(powers, axis=0))


def _summariser(
    request: Request, survey: Survey, shears: list[ShearMap], rings: list[Array]
) -> Summariser:
    spectra: list[Spectrum | None] = [None for _ in shears]
    if rings:
        spectra = [
            Spectrum.from_rings(power, unpadded(shear.geometry))
            for power, shear in zip(rings, shears, strict=True)
        ]
    elif request.spectrum:
        first = int(len(shears) > 1)
        spectra = [
            spectrum_for(request, survey, shear, survey.nz[number : number + 1])
            for number, shear in enumerate(shears, first)
        ]
    choice = Choice(
        request.statistics,
        request.snr_bins,
        request.scales,
        request.first_scale,
        request.across_bins is not False,
        request.band_edges,
    )
    options = request.method_options | {"seed": request.seed}
    return Summariser(shears, request.chosen_method, spectra, options, choice)


def _write_noises(request: Request, survey: Survey, shears: list[ShearMap], folder: Path) -> None:
    """Keep what it takes to rotate each bin's galaxies, if there are galaxies."""
    if input_kind(request) != "catalogue" or request.noise_spectrum or request.shape_noise:
        return
    groups = list(survey.record.settled.bins.values()) if len(shears) > 1 else [None]
    with quietly():  # the reading has given its warnings
        files = open_catalogue(request)
        for number, (shear, own) in enumerate(zip(shears, groups, strict=True)):
            chunks = (
                chunk.select(np.isin(group, own)) if own else chunk
                for chunk, group in files.groups("east")
                if not own or np.isin(group, own).any()
            )
            write_bundle(folder / f"noise_{number}.npz", vars(RotatedNoise.of(chunks, shear)))


def plan_statistics(run: Run) -> None:
    """Check a survey's simulations, and measure its own maps."""
    request, folder = _settled(run.request), run.path(jobs.LISTING())
    suite, survey = _suite(request), read_survey(request)
    listed, suite = suite.files, in_the_surveys_bins(request, suite, survey)
    with_nuisances(request, suite)  # a wrong name is refused before every map is read
    maps = MockMaps(request, suite, survey)
    if suite.bins > 1 and survey.record.settled.bins_overlap:
        raise MassmapError(Message("These bins share galaxies. Give {--z-bins} that do not."))
    with quietly() as findings:
        suite_checks.check_bins(suite, len(survey.bins))
        nz = source_distributions(request, survey)
        suite_checks.check_redshifts(suite, nz[1:] if suite.bins > 1 else nz[:1])
        shears = _shears(request, survey, suite)
        observers = _observers(request, shears, suite)
        suite_checks.check_maps(suite, observers[0], request.simulation_pixel, maps.are_shells)
    announce(*findings)
    cautions = [each.message for each in findings if each.name == "width"]
    rings = _suite_power(request, maps, observers)
    suite = with_nuisances(request, on_footprints(request, suite, survey, maps.of(0)[0]))
    summariser = _summariser(request, survey, shears, rings)
    labels = summariser.labels()
    suite_checks.check_count(str(request.simulations), suite.reference, len(labels))

    levels = summariser.noise_levels([request.seed, 7])
    data = summariser.vector(shears, levels).tolist()
    make_folder(folder)
    survey.write(folder / "shear.fits")
    write_bundle(
        folder / "suite.npz",
        {"suite": {f.name: getattr(suite, f.name) for f in fields(suite) if f.name != "root"}},
    )
    _write_noises(request, survey, shears, folder)
    batches, power = -(-len(suite.files) // BATCH), [each.tolist() for each in rings]
    Listing(listed, batches, labels, data, levels.tolist(), power, cautions).write(folder)
    run.tell(dict(survey.record.choices))


def _planned(run: Run) -> tuple[Request, Listing, Simulations, Survey]:
    """What the plan settled. The suite is not listed again, which would read every header."""
    plan, request = run.path(jobs.LISTING()), _settled(run.request)
    suite = Simulations(
        root_of(str(request.simulations)), **bundled_values(plan / "suite.npz")["suite"]
    )
    return request, Listing.read(plan), suite, Survey.load(plan / "shear.fits")


def measure_batch(run: Run, batch: int) -> None:
    """Measure one batch of simulations. A mock's noise follows from its place in the suite."""
    request, listing, suite, survey = _planned(run)
    shears, levels, vectors = _shears(request, survey, suite), np.array(listing.noise_levels), []
    summariser = _summariser(request, survey, shears, list(map(np.array, listing.rings)))
    stored = (run.path(jobs.LISTING()) / f"noise_{number}.npz" for number in range(len(shears)))
    noises = [RotatedNoise(**bundled_values(path)) for path in stored if path.exists()]
    model = ForwardModel(_observers(request, shears, suite), noises)
    maps = MockMaps(request, suite, survey)
    for number in range(batch * BATCH, min((batch + 1) * BATCH, len(suite.files))):
        rotation = None if suite.rotations is None else suite.rotations[number]
        nuisance = {name: values[number] for name, values in suite.drawn.items()}
        rng = np.random.default_rng([request.seed, 8, number])
        try:
            with quietly(), showing(False):
                alignments = list(map(read_simulation, suite.alignment_paths(number)))
                observed = model.observed(maps.of(number), alignments, nuisance, rng, rotation)
                vectors.append(summariser.vector(observed, levels))
        except ConvergenceWarning as warning:
            raise MassmapError(f"{suite.files[number]}: {warning}") from None
    with atomic(run.path(jobs.SIMULATIONS(batch=batch))) as partial, partial.open("wb") as stream:
        np.save(stream, vectors)


def _noise_in_an_arcmin2(survey: Survey) -> float:
    """The scatter that shape noise leaves on the mean shear in one arcmin², or 0 if not known."""
    shear = survey.shear
    if not shear.geometry.is_on_the_sky:
        return 0
    return float(np.mean(1 / shear.variance[shear.mask]) ** -0.5 * shear.geometry.pixel_size)


def finish_statistics(run: Run) -> MapStatistics:
    """Gather the batches, and write the vectors and their page."""
    from massmap.report.statistics import write_page

    request, listing, suite, survey = _planned(run)
    if _suite(request).files != listing.files:
        raise MassmapError(f"{request.simulations} changed during the run. Run it again.")
    data, reference, levels = np.array(listing.data), suite.reference, listing.noise_levels
    simulated: Array = np.vstack([np.load(run.path(task)) for task in jobs.simulation_batches(run)])
    nz = source_distributions(request, survey)
    enough = reference.sum() >= needed_simulations(data.size)
    result = MapStatistics(
        data=data,
        simulated=simulated,
        labels=listing.labels,
        p_value=p_value(data, simulated[reference]) if enough else np.nan,
        reference=reference,
        files=suite.files,
        edges=snr_edges(*request.snr_bins),
        noise_levels=np.array(levels if len(levels) > 1 else levels[0]),
        method=request.chosen_method,
        parameters=suite.parameters,
        parameter_names=suite.names,
        simulated_data=survey.record.simulated,
        first_scale=request.first_scale,
        pixel=survey.shear.geometry.pixel_size if survey.shear.geometry.is_on_the_sky else 0,
        skies=suite.skies,
        cosmology=suite.cosmology,
        cautions=listing.cautions,
        blinded=survey.record.blinded,
        noise=_noise_in_an_arcmin2(survey),
        redshifts=np.array([mean_redshift(each) for each in nz[1:] or nz]),
    )
    vectors, page = run.outputs(jobs.STATISTICS())
    result.write(vectors)
    command = replace(run, request=request).command("statistics")
    write_page(result, Path(request.input[0]).name, command, page)
    return result


def map_statistics(
    request: Request,
    folder: PathLike,
    *,
    overwrite: bool = False,
    tell: ProgressCallback = say_nothing,
) -> MapStatistics:
    """Measure the statistics of a survey's maps, and those of simulated κ maps.

    This is `massmap statistics`. Each simulation is sheared, given the survey's mask and noise, and
    mapped as the data are. Run again after a stop, it goes on from the batches that were done.

    Parameters
    ----------
    request
        The survey's files and options, with the folder of maps as `simulations`.
    folder
        Where to write `statistics.npz` and `statistics.html`.
    overwrite
        Whether the files of an earlier run may be replaced.
    tell
        Called with lines of progress, as a dictionary by their labels.

    Returns
    -------
    MapStatistics
        The vectors, and the data's p-value.
    """
    request, folder = _settled(request), Path(folder)
    if Path(str(request.simulations)).resolve() in (folder.resolve(), *folder.resolve().parents):
        raise MassmapError(f"{folder} is in the folder of the simulations. Write elsewhere.")
    with resumable(request, folder, STATISTICS, overwrite, tell, jobs.LISTING()) as run:
        count = len(_planned(run)[2].files)
        tell({"mapping": f"{count:,} simulations, by {request.method}"})
        result = result_of(run, jobs.STATISTICS())
    against = f"against {result.reference.sum():,} simulations of one cosmology"
    tell({"p-value": "none" if np.isnan(result.p_value) else f"{result.p_value:.2g}, {against}"})
    return result
