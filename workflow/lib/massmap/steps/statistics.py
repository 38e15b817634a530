"""`massmap statistics`: a plan, a job for each batch of simulations, and the last step."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Self

import numpy as np

from massmap import methods
from massmap.errors import ConvergenceWarning, MassmapError, quietly, warn
from massmap.geometry.plane import Plane
from massmap.io.files import PathLike, atomic, check_outputs, make_folder
from massmap.io.simulations import Simulations, list_simulations, read_simulation, root_of
from massmap.measure.comparison import needed_simulations, p_value
from massmap.measure.map_statistics import MapStatistics
from massmap.measure.summary import Summariser, entry_labels, snr_edges
from massmap.messages import Message
from massmap.methods.shared.power import estimate_spectrum
from massmap.reading.survey import Survey
from massmap.simulate.observing import Observer
from massmap.steps import jobs
from massmap.steps.jobs import BATCH
from massmap.steps.prepare import prepared
from massmap.steps.read import read_survey
from massmap.steps.request import Request
from massmap.steps.running import done_mark, owning, result_of
from massmap.steps.runs import Run
from massmap.support.arrays import Array
from massmap.support.progress import ProgressCallback, say_nothing, showing, track

OUTPUTS = ("statistics.npz", "statistics.html")


@dataclass(frozen=True)
class Listing:
    """The simulations' files, each scale's noise, the data's vector, and the number of jobs."""

    files: list[str]
    noise_levels: list[float]
    data: list[float]
    batches: int

    def write(self, folder: Path) -> None:
        """Write it in a plan's folder."""
        with atomic(folder / "listing.json") as partial:
            partial.write_text(json.dumps(asdict(self)))

    @classmethod
    def read(cls, folder: Path) -> Self:
        """Read it from a plan's folder."""
        return cls(**json.loads((folder / "listing.json").read_text()))


def _settled(request: Request) -> Request:
    """The request with its method named. Refuses what the statistics cannot use."""
    if not request.simulations:
        raise MassmapError(
            Message("The statistics need simulated κ maps. Give {--simulations} FOLDER.")
        )
    request = request.but(method=request.method or methods.QUICK_DEFAULT)
    if methods.takes(request.chosen_method, "tracers"):
        raise MassmapError("The simulations have no tracers to guide their maps. Use fast_mcalens.")
    if not methods.takes(request.checked_method(), "shear"):
        raise MassmapError(f"{request.method} needs galaxies, which a κ map lacks. Choose another.")
    if request.z_bins or request.together or request.errors:
        raise MassmapError(
            Message(
                "The statistics take one map of all the sources, with no error map. Leave out "
                "{--z-bins}, {--together} and {--errors}; {--z-range} picks one bin."
            )
        )
    return request


def _summariser(request: Request, survey: Survey) -> Summariser:
    """The data's prior serves every map."""
    shear, spectrum = prepared(request, survey)
    method = request.chosen_method
    if spectrum is None and methods.takes(method, "spectrum"):
        spectrum = estimate_spectrum(shear)
    options = request.method_options | {"seed": request.seed}
    return Summariser(shear, method, spectrum, options, request.snr_bins, request.scales)


def _observer(request: Request, summariser: Summariser) -> Observer:
    return Observer(summariser.survey, request.simulation_pixel, bool(request.reduced_shear))


def _check_count(request: Request, simulations: Simulations, entries: int) -> None:
    needed, count = needed_simulations(entries), int(simulations.reference.sum())
    if count >= needed:
        return
    shortage = f"A covariance of {entries} entries needs {needed} simulations of one cosmology"
    if simulations.reference.all():
        raise MassmapError(
            Message(
                "{shortage}, and {simulations} has {count}. Add more, or lower {--scales} or the "
                "N of {--snr-bins}.",
                shortage=shortage,
                simulations=request.simulations,
                count=count,
            )
        )
    warn(
        Message(
            "{shortage}, and none in parameters.csv has more than {count}. The vectors are "
            "written, but there is no p-value.",
            shortage=shortage,
            count=count,
        ),
        about="simulations",
    )


def _check_maps(request: Request, files: list[str], summariser: Summariser) -> None:
    observer, unsized = _observer(request, summariser), []
    for file in track(files, "checking the simulations"):
        path = root_of(str(request.simulations)) / file
        geometry = read_simulation(path)[1]
        observer.check(str(path), geometry)
        if isinstance(geometry, Plane) and not geometry.pixel_arcmin:
            unsized.append(geometry.shape != summariser.survey.mask.shape)
    if any(unsized) and not request.simulation_pixel:
        warn(
            Message(
                "{count} simulations give no pixel size, so they are taken to have the survey's. "
                "If they have another, give {--simulation-pixel}.",
                count=len(unsized),
            ),
            about="simulations",
        )


def plan_statistics(run: Run) -> None:
    """Check a survey's simulations, and measure its own map."""
    request, folder = _settled(run.request), run.path(jobs.LISTING())
    simulations = list_simulations(str(request.simulations), request.simulation_dataset)
    survey = read_survey(request)
    summariser = _summariser(request, survey)
    _check_maps(request, simulations.files, summariser)
    _check_count(request, simulations, len(entry_labels(summariser.scales, summariser.edges)))

    levels = summariser.noise_levels([request.seed, 7])
    data = summariser.vector(summariser.survey, levels)
    make_folder(folder)
    survey.write(folder / "shear.fits")
    batches = -(-len(simulations.files) // BATCH)
    Listing(simulations.files, levels.tolist(), data.tolist(), batches).write(folder)
    run.tell(dict(survey.record.choices))


def measure_batch(run: Run, batch: int) -> None:
    """Measure one batch of simulations. A map's noise follows from its place in the folder."""
    plan, path = run.path(jobs.LISTING()), run.path(jobs.SIMULATIONS(batch=batch))
    request, listing = _settled(run.request), Listing.read(plan)
    summariser = _summariser(request, Survey.load(plan / "shear.fits"))
    observer, levels, vectors = _observer(request, summariser), np.array(listing.noise_levels), []
    for number in range(batch * BATCH, min((batch + 1) * BATCH, len(listing.files))):
        file = root_of(str(request.simulations)) / listing.files[number]
        rng = np.random.default_rng([request.seed, 8, number])
        try:
            with quietly(), showing(False):
                shear = observer.observed(*read_simulation(file), rng)
                vectors.append(summariser.vector(shear, levels))
        except ConvergenceWarning as warning:
            raise MassmapError(f"{file}: {warning}") from None
    with atomic(path) as partial_file, partial_file.open("wb") as stream:
        np.save(stream, vectors)


def finish_statistics(run: Run) -> MapStatistics:
    """Gather the batches, and write the vectors and their page."""
    from massmap.report.statistics import write_page

    plan, folder = run.path(jobs.LISTING()), run.out
    request, listing = _settled(run.request), Listing.read(plan)
    survey = Survey.load(plan / "shear.fits")
    simulations = list_simulations(str(request.simulations), request.simulation_dataset)
    if simulations.files != listing.files:
        raise MassmapError(f"{request.simulations} changed during the run. Run it again.")
    edges = snr_edges(*request.snr_bins)
    data, reference = np.array(listing.data), simulations.reference
    simulated: Array = np.vstack([np.load(run.path(task)) for task in jobs.simulation_batches(run)])
    enough = reference.sum() >= needed_simulations(data.size)
    result = MapStatistics(
        data=data,
        simulated=simulated,
        labels=entry_labels(len(listing.noise_levels), edges),
        p_value=p_value(data, simulated[reference]) if enough else np.nan,
        reference=reference,
        files=listing.files,
        edges=edges,
        noise_levels=np.array(listing.noise_levels),
        method=request.chosen_method,
        parameters=simulations.parameters,
        parameter_names=simulations.names,
        simulated_data=survey.record.simulated,
    )
    result.write(folder / OUTPUTS[0])
    title, command = Path(request.input[0]).name, request.command("statistics", str(folder))
    write_page(result, title, command, folder / OUTPUTS[1])
    return result


def map_statistics(
    request: Request,
    folder: PathLike,
    *,
    overwrite: bool = False,
    tell: ProgressCallback = say_nothing,
) -> MapStatistics:
    """Set a survey's starlet peak counts and ℓ1 norms against those of simulated κ maps.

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
    outputs = [folder / name for name in OUTPUTS]
    check_outputs(outputs, request.paths(), overwrite=True)
    with owning(request, folder, ".massmap-statistics") as work:
        check_outputs(outputs, request.paths(), overwrite or work.resumed)
        work.begin(request)
        run = Run(request, folder, work.folder, tell=tell)
        if done_mark(run, jobs.LISTING()).exists():
            tell({"resuming": f"{work.jobs_done - 1} batches are done"})
        else:
            with work.reading_input():
                result_of(run, jobs.LISTING())
        count = len(Listing.read(run.path(jobs.LISTING())).files)
        tell({"mapping": f"{count:,} simulations, by {request.method}"})
        result = result_of(run, jobs.STATISTICS())
    against = f"against {result.reference.sum():,} simulations of one cosmology"
    tell({"p-value": "none" if np.isnan(result.p_value) else f"{result.p_value:.2g}, {against}"})
    return result
