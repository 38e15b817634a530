"""`massmap infer`: from a file of statistics to a chain, a summary and a page."""

import json
import re
import shlex
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from massmap.errors import MassmapError, announce, quietly
from massmap.findings import Finding, Level
from massmap.inference.emulator import emulate
from massmap.inference.result import Inference, infer
from massmap.io.files import PathLike, atomic, check_outputs, make_folder, write_table
from massmap.measure.map_statistics import MapStatistics
from massmap.report.inference import latex_of, write_page
from massmap.steps import jobs
from massmap.steps.runs import Run
from massmap.support.ranges import as_words

OUTPUTS = tuple(Path(pattern).name for pattern in jobs.INFER.outputs)
_BAND_POWERS = "band_powers"


def _write_chain(result: Inference, folder: Path, note: str) -> None:
    """As GetDist reads it. A name there is one word, and a star marks a derived one."""
    words = {name: re.sub(r"\W", "_", name, flags=re.ASCII) for name in result.samples}
    rows = np.column_stack([np.ones(len(result.samples)), -result.log_posterior, result.samples])
    with atomic(folder / "chain.txt") as partial:
        np.savetxt(partial, rows, "%.9g", header=note)
    names = [f"{w}{'*' * (n not in result.prior)} {latex_of(n)}\n" for n, w in words.items()]
    ranges = [f"{words[name]} {low!r} {high!r}\n" for name, (low, high) in result.prior.items()]
    for ending, lines in (("paramnames", names), ("ranges", ranges)):
        with atomic(folder / f"chain.{ending}") as partial:
            partial.write_text("".join(lines))


def precision_of(result: Inference) -> dict[str, float]:
    """The error of S8, and the figure of merit of Ωm and σ8; or those of the first parameters."""
    samples = result.samples
    pair = samples[["Omega_m", "sigma8"]] if {"Omega_m", "sigma8"} <= set(samples) else samples
    covariance = pair.iloc[:, : min(2, len(result.prior))].cov()
    error = samples.get("S8", samples.iloc[:, 0]).std()
    return {"error": error, "figure_of_merit": np.linalg.det(covariance) ** -0.5}


def _gains(stored: MapStatistics, result: Inference, **settings: Any) -> pd.DataFrame:
    """The precision of each statistic, together with the band powers if they were measured."""
    kinds = stored.kinds
    base = [_BAND_POWERS] * (_BAND_POWERS in kinds)
    subsets = [list(dict.fromkeys([*base, kind])) for kind in dict.fromkeys([*base, *kinds])]
    rows = []
    for subset in (each for each in subsets if len(each) < len(set(kinds))):
        chosen = np.isin(kinds, subset)
        emulator = emulate(stored.simulated[:, chosen], stored.parameters, stored.parameter_names)
        # The data as they were fitted, so that no row sees more than a blinded result does.
        with quietly():
            alone = infer(np.nan_to_num(result.data[chosen]), emulator, **settings)
        rows.append({"statistics": " + ".join(subset), **precision_of(alone)})
    return pd.DataFrame([*rows, {"statistics": "all", **precision_of(result)}])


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
        As `infer` takes them.
    overwrite
        Whether the files of an earlier run may be replaced.

    Returns
    -------
    Inference
        The samples, the goodness of fit and the checks.
    """
    path, folder = Path(path), Path(folder)
    path = path / "statistics.npz" if path.is_dir() else path
    check_outputs([folder / name for name in OUTPUTS], [path], overwrite)
    stored = MapStatistics.load(path)
    if stored.parameters is None:
        raise MassmapError(
            f"{path} has no parameters. Put a parameters.csv among the simulations, and run "
            "`massmap statistics` again."
        )
    settings: dict[str, Any] = {"patches": patches, "seed": seed, "prior": prior}
    emulator = emulate(stored.simulated, stored.parameters, stored.parameter_names)
    result = infer(stored.data, emulator, blind=blind, **settings)
    earlier = [Finding("statistics", Level.CAUTION, each) for each in stored.cautions]
    announce(*earlier)
    result.checks.extend(earlier)
    if stored.skies:
        message = f"The mocks are {stored.skies} skies, which serve for forecasts and tests alone."
        result.checks.append(Finding("skies", Level.NOT_RUN, message, qualifies_verdict=True))
    gains = _gains(stored, result, **settings)

    make_folder(folder)
    marks = {"blinded": result.blinded, "simulated data": stored.simulated_data}
    marks[f"{stored.skies} mocks"] = bool(stored.skies)
    note = "; ".join(mark for mark, holds in marks.items() if holds)
    _write_chain(result, folder, note)
    write_table(result.summary.assign(note=note) if note else result.summary, folder / OUTPUTS[0])
    with atomic(folder / "checks.json") as partial:
        partial.write_text(json.dumps([each.to_json() for each in result.checks], indent=1))
    words = ["massmap", "infer", str(path), "-o", str(folder), "--patches", f"{patches:g}"]
    words += ["--seed", str(seed), *(w for each in as_words(prior) for w in ("--prior", each))]
    command = shlex.join(words) + " --blind PHRASE" * result.blinded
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
        blind=request.blind,
        overwrite=True,
    )
    return result.verdict.headline
