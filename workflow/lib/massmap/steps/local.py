"""A command's jobs, on the cores of this machine."""

from collections.abc import Callable, Sequence
from functools import partial

from massmap.cosmology.theory import limber_table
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
