"""`massmap infer`: from a file of statistics to a chain, a summary and a page."""

import json
import shlex
from dataclasses import replace
from pathlib import Path
from typing import Any

from massmap.core.errors import MassmapError, announce
from massmap.core.findings import Finding, Level
from massmap.inference.chain_files import write_chain
from massmap.inference.emulator import emulate
from massmap.inference.result import Inference, gains_of, infer
from massmap.io.files import PathLike, atomic, write_table
from massmap.io.output_folder import guarded
from massmap.measure.map_statistics import MapStatistics
from massmap.report.inference import write_page
from massmap.support.ranges import as_words
from massmap.survey import jobs
from massmap.survey.outputs import INFERENCE
from massmap.survey.runs import Run


def infer_from_statistics(
    path: PathLike,
    folder: PathLike,
    *,
    patches: float = 1,
    seed: int = 0,
    prior: Any = None,
    blind: str | None = None,
    overwrite: bool = False,
) -> Inference:
    """Emulate the mocks in a file of `map_statistics`, and infer the parameters of its data.

    This is `massmap infer`.

    Parameters
    ----------
    path
        The `statistics.npz`.
    folder
        Where to write the chain, `summary.csv`, `checks.json` and `inference.html`.
    patches, seed, prior, blind
        As `infer` takes them. The statistics of a blinded survey are not blinded again.
    overwrite
        Whether the files of an earlier run may be replaced.

    Returns
    -------
    Inference
        The samples, the goodness of fit and the checks.
    """
    path, folder = Path(path), Path(folder)
    path = path / "statistics.npz" if path.is_dir() else path
    with guarded(folder, INFERENCE, overwrite, [path]) as work:
        return _inferred(path, work.results, folder, patches, seed, prior, blind)


def _inferred(
    path: Path,
    folder: Path,
    destination: Path,
    patches: float,
    seed: int,
    prior: Any,
    blind: str | None,
) -> Inference:
    """Write the results in `folder`, with a page that names their `destination`."""
    stored = MapStatistics.load(path)
    if stored.parameters is None:
        raise MassmapError(
            f"{path} has no parameters. Put a parameters.csv among the simulations, and run "
            "`massmap statistics` again."
        )
    settings: dict[str, Any] = {"patches": patches, "seed": seed, "prior": prior}
    emulator = emulate(stored.simulated, stored.parameters, stored.parameter_names)
    result = infer(stored.data, emulator, blind=None if stored.blinded else blind, **settings)
    result = replace(result, blinded=result.blinded or stored.blinded)
    earlier = [Finding("statistics", Level.CAUTION, each) for each in stored.cautions]
    announce(*earlier)
    result.checks.extend(earlier)
    if stored.skies:
        message = f"The mocks are {stored.skies} skies, which serve for forecasts and tests alone."
        level = Level.NOT_RUN if stored.simulated_data else Level.CAUTION
        if not stored.simulated_data:
            message += " They lack a real sky's haloes. Publish a posterior from N-body maps."
        result.checks.append(
            Finding("skies", level, message, qualifies_verdict=stored.simulated_data)
        )
        announce(result.checks[-1])
    gains = gains_of(stored, result, **settings)

    marks = {"blinded": result.blinded, "simulated data": stored.simulated_data}
    marks[f"{stored.skies} mocks"] = bool(stored.skies)
    note = "; ".join(mark for mark, holds in marks.items() if holds)
    write_chain(result, folder, note)
    write_table(
        result.summary.assign(note=note) if note else result.summary, folder / "summary.csv"
    )
    with atomic(folder / "checks.json") as partial:
        partial.write_text(json.dumps([each.to_json() for each in result.checks], indent=1))
    words = ["massmap", "infer", str(path), "-o", str(destination), "--patches", f"{patches:g}"]
    words += ["--seed", str(seed), *(w for each in as_words(prior) for w in ("--prior", each))]
    command = shlex.join(words) + " --blind PHRASE" * (result.blinded and not stored.blinded)
    page = folder / "inference.html"
    write_page(result, stored, emulator._ranks_for(patches), gains, note, command, page)
    return result


def infer_job(run: Run) -> str:
    """The same, as a job of the workflow."""
    request = run.request
    result = infer_from_statistics(
        run.path(jobs.STATISTICS()),
        run.path(jobs.INFER()).parent,
        patches=request.patches,
        seed=request.seed,
        prior=request.priors,
        overwrite=True,
    )
    return result.verdict.headline
