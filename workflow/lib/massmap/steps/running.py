"""A command's jobs on this machine: its cores, and its folder of unfinished work."""

import json
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from massmap import __version__
from massmap.cosmology.theory import limber_table
from massmap.io.files import atomic, file_stamps, files_in
from massmap.steps.request import Request
from massmap.support.machine import cores
from massmap.support.progress import track
from massmap.support.workers import run_in_processes

Task = Callable[[Request], None]


def run_tasks(request: Request, tasks: Sequence[Task], label: str, needs_theory: bool) -> None:
    """Run tasks that each write a file: side by side on a core each, or else in turn."""
    workers = request.threads or cores()
    if workers == 1 or len(tasks) < 2:
        for task in track(tasks, label):
            task(request)
        return
    if needs_theory:
        limber_table(request.chosen_cosmology)  # once for all; CCL's threads do not survive a fork
    alone = request.but(threads=1)
    run_in_processes([partial(task, alone) for task in tasks], workers, label)


def _mark_of(request: Request) -> str:
    paths = request.paths()
    given = request.but(threads=None).given()
    return json.dumps([__version__, given, files_in(paths), file_stamps(paths)])


def is_resumable(request: Request, work: Path) -> bool:
    """Whether a run of the same request on the same files left this folder."""
    marker = work / "request.json"
    return marker.exists() and marker.read_text() == _mark_of(request)


def mark_resumable(request: Request, work: Path) -> None:
    """Note in the folder whose work it holds."""
    with atomic(work / "request.json") as partial:
        partial.write_text(_mark_of(request))
