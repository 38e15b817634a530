"""`massmap infer`: from a file of statistics to a chain, a summary and a page."""

import json
import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from massmap.core.errors import MassmapError, announce
from massmap.core.findings import Finding, Level
from massmap.inference import skies
from massmap.inference.chain_files import SETTINGS, write_chain
from massmap.inference.emulator import emulate
from massmap.inference.result import Inference, gains_of, infer
from massmap.inference.subsets import left_out, picked
from massmap.inference.validation import check_comparable, validated
from massmap.io.files import PathLike, atomic, write_json, write_table
from massmap.io.output_folder import guarded
from massmap.measure.map_statistics import MapStatistics
from massmap.measure.options import InferenceOptions
from massmap.report.inference import write_page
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
    keep: str | Sequence[str] = (),
    drop: str | Sequence[str] = (),
    validate: PathLike | None = None,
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
    keep, drop
        Shell patterns on the entries' labels, such as ``"*scale 0*"``. The entries that fit one of
        `keep`, if that is given, and none of `drop` are fitted.
    validate
        The `statistics.npz` of another suite, whose mocks test the result for a bias.
    overwrite
        Whether the files of an earlier run may be replaced.

    Returns
    -------
    Inference
        The samples, the goodness of fit and the checks.
    """
    path, folder = _statistics_file(path), Path(folder)
    other = validate and str(_statistics_file(validate))
    given: dict[str, Any] = {"priors": prior, "keep": keep, "drop": drop, "validate": other}
    options = InferenceOptions(patches=patches, **given)
    with guarded(folder, INFERENCE, overwrite, [path, *filter(None, [other])]) as work:
        return _inferred(path, work.results, folder, options, seed, blind)


def _statistics_file(path: PathLike) -> Path:
    return Path(path, "statistics.npz") if Path(path).is_dir() else Path(path)


def _flags(options: InferenceOptions, seed: int) -> list[str]:
    """The options on which the posterior depends, as the command line takes them."""
    words = ["--patches", f"{options.patches:g}", "--seed", str(seed)]
    lists = {"--prior": options.priors, "--keep": options.keep, "--drop": options.drop}
    for flag, values in lists.items():
        words += [word for value in values for word in (flag, value)]
    return words


def _command(path: Path, destination: Path, options: InferenceOptions, seed: int) -> str:
    words = ["massmap", "infer", str(path), "-o", str(destination), *_flags(options, seed)]
    return shlex.join(words + ["--validate", str(options.validate)] * bool(options.validate))


def _inferred(
    path: Path,
    folder: Path,
    destination: Path,
    options: InferenceOptions,
    seed: int,
    blind: str | None,
) -> Inference:
    """Write the results in `folder`, with a page that names their `destination`."""
    stored = MapStatistics.load(path)
    if stored.parameters is None:
        raise MassmapError(
            f"{path} has no parameters. Put a parameters.csv among the simulations, and run "
            "`massmap statistics` again."
        )
    other = MapStatistics.load(options.validate) if options.validate else None
    if other:
        check_comparable(stored, other)
        other = picked(other, options.keep, options.drop)
    stored, patches, prior = (
        picked(stored, options.keep, options.drop),
        options.patches,
        options.priors,
    )
    emulator = emulate(stored.simulated, stored.parameters, stored.parameter_names)
    blind = None if stored.blinded else blind
    result = infer(stored.data, emulator, patches, seed, prior=prior, blind=blind)
    validation = other and validated(stored, other, emulator.used, patches, seed, prior)
    further = [Finding("statistics", Level.CAUTION, each) for each in stored.cautions]
    if stored.skies:
        further.append(skies.judge(stored))
    if validation:
        further.append(validation.finding)
    announce(*further)
    blinded = result.blinded or stored.blinded
    result = replace(result, checks=[*result.checks, *further], blinded=blinded)
    whole = emulator._likelihood(patches)
    tables = {
        "gains": gains_of(stored, result, patches, seed, prior),
        "left_out": left_out(stored, result.data, whole, result.headline_parameter, seed, prior),
        "validation": validation.table if validation else pd.DataFrame(),
    }

    marks = {"blinded": result.blinded, "simulated data": stored.simulated_data}
    marks[f"{stored.skies.replace('haloes', 'halo-model')} mocks"] = bool(stored.skies)
    note = "; ".join(mark for mark, holds in marks.items() if holds)
    write_chain(result, folder, note)
    write_table(
        result.summary.assign(note=note) if note else result.summary, folder / "summary.csv"
    )
    with atomic(folder / "checks.json") as partial:
        partial.write_text(json.dumps([each.to_json() for each in result.checks], indent=1))
    write_json(folder / SETTINGS, {"flags": _flags(options, seed), "blinded": result.blinded})
    command = _command(path, destination, options, seed) + " --blind PHRASE" * bool(blind)
    page = folder / "inference.html"
    write_page(
        result,
        stored,
        emulator._ranks_for(patches),
        len(whole.model.mocks.points),
        tables,
        note,
        command,
        page,
    )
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
        keep=request.keep,
        drop=request.drop,
        validate=request.validate,
        overwrite=True,
    )
    return result.verdict.headline
