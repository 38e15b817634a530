"""What every script shares: the library on its path, a log, plain errors and provenance."""

import json
import logging
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "lib"))

from massmap import __version__
from massmap.core.errors import ConvergenceWarning, MassmapError, MassmapWarning
from massmap.io.files import files_in, sha256, write_json
from massmap.methods.outside import logging_in
from massmap.support.startup import tune_for_one_job

if TYPE_CHECKING:
    from massmap.survey.request import Request

_PACKAGES = (
    "numpy",
    "scipy",
    "ducc0",
    "numba",
    "astropy",
    "healpy",
    "matplotlib",
    "pandas",
    "torch",
)
tune_for_one_job()
log = logging.getLogger("massmap")


def _record_of(path: str) -> Path:
    """Beside its file, but for the figures: their folder holds nothing else."""
    file = Path(path)
    if file.parent.parts[-2:] == ("results", "figures"):
        return file.parents[1] / "logs/figures" / f"{file.name}.json"
    return Path(f"{path}.json")


def _record(job: Any) -> None:
    """Write beside each output what it was made from, back to the first files."""
    scratch = job.input.get("scratch", [])
    paths = [path for path in job.input if path not in scratch and path != scratch]
    # A plan's record stands for its many files, which each tile would otherwise read again.
    plan = job.input.get("plan")
    files = files_in([f"{plan}.json" if path == plan else path for path in paths]) if paths else []
    origins: dict[str, str] = getattr(job, "origins", {})  # the files that a data job fetched
    steps: dict[str, Any] = {}
    own_files = []
    for path in files:
        try:
            earlier = json.loads(_record_of(plan if path == f"{plan}.json" else path).read_bytes())
            origins, steps = origins | earlier["origins"], steps | earlier["steps"]
        except (OSError, ValueError, KeyError, TypeError):  # a file of the user's own
            own_files.append(path)
    # The plan has read the catalogue, so its checksums are taken from there.
    known = origins if plan else {}
    inputs = {path: known.get(path) or sha256(path) for path in files}
    origins |= {path: inputs[path] for path in own_files}
    settings = dict(job.params.items())
    versions = {"massmap": __version__, "python": sys.version.split()[0]}
    versions |= {name: metadata.version(name) for name in _PACKAGES if name in sys.modules}
    steps[job.output[0]] = {"rule": job.rule, "settings": settings, "versions": versions}
    for path in job.output:
        Path(f"{path}.json").unlink(missing_ok=True)
        write_json(_record_of(path), {"inputs": inputs, "origins": origins, "steps": steps})


def request_of(job: Any) -> "Request":
    """A survey job's request, with its files where Snakemake finds them."""
    from massmap.survey.request import OPTIONS, Request
    from pipeline.jobs import name_of

    files = {name: paths for name, paths in job.input.items() if name in OPTIONS}
    files = {k: v[0] if isinstance(v, list) and len(v) == 1 else v for k, v in files.items()}
    options = {"threads": job.threads} | job.params.request | files
    if "blind" in options:  # a job's settings are logged, so they hold only a hash of the phrase
        name = name_of(job.wildcards)
        options["blind"] = (job.config["surveys"].get(name) or job.config["inference"])["blind"]
    return Request(**options)


@contextmanager
def running(recorded: bool = True) -> Iterator[Any]:
    """Yield Snakemake's description of the job. Scratch files need not be `recorded`."""
    job, start = sys.modules["__main__"].snakemake, time.perf_counter()
    screen = logging.StreamHandler()
    screen.setLevel(logging.WARNING)
    log.setLevel(logging.INFO)
    logging.raiseExceptions = False  # a full disk is reported once, by the write that fails
    Path(job.log[0]).write_text("")  # a user's method may add to it too
    log.handlers = [logging.FileHandler(job.log[0], "a", "utf-8"), screen]
    log.info("%s: %s", job.rule, dict(job.params.items()))
    warnings.showwarning = lambda message, *_: log.warning("Warning: %s", message)  # type: ignore
    warnings.simplefilter("default", MassmapWarning)
    warnings.simplefilter("error", ConvergenceWarning)
    try:
        with logging_in(job.log[0]):
            yield job
        if recorded:
            _record(job)
    except (MassmapError, ConvergenceWarning) as error:
        log.error("Error in %s: %s", job.output[0], error)
        sys.exit(1)
    except Exception:
        log.exception("%s failed.", job.rule)
        sys.exit(1)
    log.info("Wrote %s in %.1f s.", ", ".join(job.output), time.perf_counter() - start)
