"""`massmap simulate`: a design, a job for each batch of skies, and the suite's table."""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd

from massmap.core.errors import MassmapError, check_choice
from massmap.core.messages import Message
from massmap.core.redshifts import mean_redshift, redshift_width
from massmap.geometry.plane import Plane
from massmap.geometry.sphere import nside_of
from massmap.io.files import (
    PathLike,
    atomic,
    check_disk,
    make_folder,
    write_table,
)
from massmap.simulate.matter import Matter
from massmap.simulate.model import Physics
from massmap.simulate.shells import (
    COSMOLOGICAL,
    binned_convergence,
    cosmology_at,
    latin_hypercube,
    shifted,
    sky_for,
    whole_sphere,
)
from massmap.support.progress import ProgressCallback, say_nothing
from massmap.support.ranges import Ranges, for_each_bin, ranges_in
from massmap.support.words import skies_in_words
from massmap.survey import jobs
from massmap.survey.jobs import BATCH
from massmap.survey.outputs import SKIES, SUITE
from massmap.survey.prepare import source_distributions
from massmap.survey.read import survey_of
from massmap.survey.request import Request
from massmap.survey.running import result_folder, result_of, resumable
from massmap.survey.runs import Run

_LARGEST_SHIFT, _MOST_BINS = 0.5, 20
_LOG_MC = (12, 16)
"""At the lower end baryons leave the power alone, and at the upper end they take 40% of it."""


def _ranges(request: Request, bins: int) -> Ranges:
    """The parameters that vary. Refuses any whose ends the theory cannot compute."""
    ranges = for_each_bin(ranges_in(request.vary), ["dz"], bins)
    shifts = [f"dz{number + 1}" for number in range(bins)]
    for name, ends in ranges.items():
        check_choice("parameter to vary", name, [*COSMOLOGICAL, "log_Mc", "A_IA", "dz", *shifts])
        if name == "log_Mc" and not _LOG_MC[0] <= min(ends) <= max(ends) <= _LOG_MC[1]:
            raise MassmapError(
                f"log_Mc is the log₁₀ of a mass in M☉/h, from {_LOG_MC[0]} to {_LOG_MC[1]}. Narrow "
                "its range."
            )
        if name in shifts and max(map(abs, ends)) > _LARGEST_SHIFT:
            raise MassmapError(f"{name} may shift n(z) by {_LARGEST_SHIFT} at most. Narrow it.")
        for end in ends if name in COSMOLOGICAL else ():
            try:
                cosmology = cosmology_at(request.chosen_cosmology, {name: end})
            except MassmapError:
                raise MassmapError(
                    Message(
                        "{--vary} takes {name} to {end:g}, where no cosmology can be computed. "
                        "Narrow its range.",
                        name=name,
                        end=end,
                    )
                ) from None
            Matter.of(cosmology)
    return ranges


def design_suite(run: Run) -> None:
    """Read the survey, and choose each sky's parameters."""
    request = run.request
    if not request.count:
        raise MassmapError(Message("Give the number of skies with {--count}."))
    _ranges(request, _MOST_BINS)  # a wrong name is refused before the survey is read
    survey = survey_of(request, "no sign")
    known = source_distributions(request, survey)
    if not known:
        raise MassmapError(
            Message(
                "The skies need the sources' redshifts. Give {--nz}, {--redshift} or "
                "{--source-redshift}."
            )
        )
    nz, sky = known[1:] or known, sky_for(survey.shear.geometry)
    ranges = _ranges(request, len(nz))
    make_folder(run.work)
    check_disk(run.work, 4 * request.count * len(nz) * math.prod(sky.grid))
    points = latin_hypercube(ranges, request.count, [request.seed, 9]) if ranges else {}
    design = {
        "skies": request.chosen_skies.replace("gaussian", "Gaussian"),
        "count": request.count,
        "batches": -(-request.count // BATCH),
        "shape": sky.map_shape,
        "pixel": sky.pixel_size,
        "cosmology": str(request.chosen_cosmology),
        "ranges": ranges,
        "mean_redshifts": list(map(mean_redshift, nz)),
        "redshift_widths": list(map(redshift_width, nz)),
        "nz": [each.tolist() for each in nz],
        "points": {name: values.tolist() for name, values in points.items()},
    }
    with atomic(run.path(jobs.DESIGN())) as partial:
        partial.write_text(json.dumps(design))


def simulate_batch(run: Run, batch: int) -> None:
    """Write one batch of skies. A sky's seed follows from its number."""
    request, design = run.request, run.decided(jobs.DESIGN())
    shape, nz = tuple(design["shape"]), list(map(np.array, design["nz"]))
    sky = Plane(shape, design["pixel"]) if len(shape) == 2 else whole_sphere(nside_of(shape[0]))
    with result_folder(run, run.path(jobs.SKIES(batch=batch)), SKIES) as folder:
        for number in range(batch * BATCH, min((batch + 1) * BATCH, design["count"])):
            at = {name: values[number] for name, values in design["points"].items()}
            maps = binned_convergence(
                sky,
                [shifted(each, at.get(f"dz{n}", 0)) for n, each in enumerate(nz, 1)],
                cosmology_at(request.chosen_cosmology, at),
                np.random.default_rng([request.seed, 10, number]),
                at.get("A_IA", 0),
                Physics(request.chosen_skies, at.get("log_Mc")),
            )
            bins = {f"bin{n}": kappa for n, kappa in enumerate(maps, 1)}
            np.savez(folder / f"sky_{number:05d}.npz", **bins)


def finish_suite(run: Run) -> None:
    """Write the table of parameters, and last the file that describes the suite."""
    design, (description, table) = run.decided(jobs.DESIGN()), run.outputs(jobs.SUITE())
    numbers = range(design["count"])
    files = [f"skies_{number // BATCH}/sky_{number:05d}.npz" for number in numbers]
    write_table(pd.DataFrame({"file": files, **design.pop("points"), "seed": numbers}), table)
    del design["nz"], design["batches"]
    with atomic(description) as partial:
        partial.write_text(json.dumps({"simulated": True} | design, indent=1))


def simulate_suite(
    request: Request,
    folder: PathLike,
    *,
    overwrite: bool = False,
    tell: ProgressCallback = say_nothing,
) -> Path:
    """Write simulated κ maps for a survey's pixels and redshift bins, over ranges of parameters.

    This is `massmap simulate`. Run again after a stop, it goes on from the batches that were done.

    Parameters
    ----------
    request
        The survey's files and options, with `count` and `vary`.
    folder
        Where to write the suite.
    overwrite
        Whether an earlier suite may be replaced.
    tell
        Called with lines of progress, as a dictionary by their labels.

    Returns
    -------
    pathlib.Path
        The folder, which `map_statistics` takes as `simulations`.
    """
    folder = Path(folder)
    with resumable(request, folder, SUITE, overwrite, tell, jobs.DESIGN()) as run:
        design = run.decided(jobs.DESIGN())
        varied = ", ".join(design["ranges"]) or "nothing"
        skies = skies_in_words(design["skies"])
        tell({"simulating": f"{design['count']:,} {skies}; {varied} varied"})
        result_of(run, jobs.SUITE())
    return folder
