"""From a rule's wildcards to its job's files, settings and resources."""

import hashlib
import re
import sys
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from massmap.core.errors import MassmapError
from massmap.io.files import files_under, sha256
from massmap.methods import described, outside
from pipeline.config.sources import fingerprint


def plainly(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function of the library, and report its error without a traceback."""
    try:
        return function(*arguments)
    except MassmapError as error:
        sys.exit(f"Error: {error}")


def one_of(names: Iterable[str]) -> str:
    """A pattern that matches just these names, and so nothing if there are none."""
    return "|".join(map(re.escape, names)) or "(?!)"


def name_of(wildcards: Any) -> str:
    """A job's experiment or survey."""
    return next(filter(None, map(wildcards.get, ("experiment", "survey", "analysed", "own"))))


def listing_of(paths: Iterable[Path]) -> str:
    """A hash of the size and date of the user's files, and of those in their folders.

    Snakemake does not look into a folder, and overlooks a file that is replaced by an older one.
    """
    files = sorted(
        file for path in paths for file in (files_under(path) if path.is_dir() else [path])
    )
    found = [(file.name, file.stat()) for file in files if file.is_file()]
    stamps = [(name, status.st_size, status.st_mtime_ns) for name, status in found]
    return hashlib.sha256(repr(stamps).encode()).hexdigest()[:16]


def code_of(script: str, *modules: str) -> Callable[[Any], str]:
    """Worked out only for the jobs at hand, as each job on a cluster reads the rules again."""
    return lambda wildcards: fingerprint(script, *modules)


def code_with_method(script: str, options: Mapping[str, Any], *more: str) -> str:
    """The fingerprint of a script, of the one method that it runs, and of any user's files."""
    modules = [f"massmap.{described(options['method']).module}", *more]
    if options.get("spectrum") == "agnostic":
        modules.append("massmap.methods.agnostic")
    if options.get("together"):
        modules.append("massmap.methods.tomography")
    own = "".join(sha256(path)[:16] for path in plainly(outside.files_of, options["method"]))
    return fingerprint(script, *modules) + own


def method_code(script: str, options_of: Callable[[Any], Any]) -> Callable[[Any], str]:
    return lambda wildcards: code_with_method(script, options_of(wildcards))
