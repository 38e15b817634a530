"""A command's jobs on this machine: which are ready, and how they share its cores."""

import copy
import gc
import json
import secrets
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from massmap import __version__
from massmap.io.files import PathLike, atomic, atomic_folder, file_stamps, files_in
from massmap.io.output_folder import Results, guarded
from massmap.methods import outside
from massmap.support.machine import cores
from massmap.support.progress import ProgressCallback, track
from massmap.support.workers import run_in_processes
from massmap.survey import jobs
from massmap.survey.request import Request
from massmap.survey.runs import Run, Task


class _NotDoneError(Exception):
    """A checkpoint must run before a job's inputs are known."""


def _done_mark(run: Run, task: Task) -> Path:
    """The file that says that a task of this run is done. Its outputs may be an earlier run's."""
    return run.work / "done" / str(task)


def _is_done(run: Run, task: Task) -> bool:
    return task in run.finished if run.in_memory else _done_mark(run, task).exists()


def _ready(run: Run, goal: Callable[[Run], Iterable[Task]]) -> list[Task]:
    """The tasks toward a goal that are not done, and that wait for no other."""

    is_done = cache(partial(_is_done, run))

    def wait_for(task: Task) -> Path:
        if not is_done(task):
            raise _NotDoneError(task)
        return run.path(task)

    def awaited(inputs: Callable[[Run], Iterable[Task]]) -> list[Task]:
        asking = copy.copy(run)
        asking.wait_for = wait_for
        try:
            return [task for task in inputs(asking) if not is_done(task)]
        except _NotDoneError as error:
            return [error.args[0]]

    ready, tasks = [], list(dict.fromkeys(awaited(goal)))
    seen = set(tasks)
    for task in tasks:  # the list grows as it is read
        earlier = awaited(task.inputs)
        ready += [] if earlier else [task]
        tasks += [each for each in earlier if each not in seen]
        seen.update(earlier)
    return ready


def _free(run: Run, task: Task, patterns: Iterable[str]) -> None:
    for pattern in () if run.in_memory else patterns:
        for path in run.work.glob(pattern.format(**dict(task.wildcards))):
            path.unlink()


def perform(run: Run, task: Task) -> Any:
    """Run a task in this process, mark it as done, and delete what it has used up."""
    _free(run, task, task.job.frees_first)
    result = task.perform(run)
    if run.in_memory:
        run.finished.setdefault(task, None)
        return result
    with atomic(_done_mark(run, task)) as mark:
        mark.touch()
    _free(run, task, task.job.frees)
    return result


def _perform_on_one_core(run: Run, task: Task) -> Any:
    """In a worker, perform a task. Returns its result, if the run keeps that in memory."""
    alone = copy.copy(run)  # with what it has loaded
    alone.request = run.request.but(threads=1)
    perform(alone, task)
    return alone.finished.get(task)


def build(run: Run, goal: Callable[[Run], Iterable[Task]]) -> None:
    """Run the tasks of a goal, and all that they wait for, side by side on a core each."""
    workers = run.request.threads or cores()
    while tasks := _ready(run, goal):
        label = tasks[-1].job.name.replace("_", " ")
        for job in dict.fromkeys(task.job for task in tasks):
            job.load()
            for name in job.shares:
                getattr(run, name)
        if workers > 1 and len(tasks) > 1:
            calls = [partial(_perform_on_one_core, run, task) for task in tasks]
            run.finished.update(zip(tasks, run_in_processes(calls, workers, label), strict=True))
            continue
        if len(tasks) == 1:
            perform(run, tasks[0])
            continue
        gc.freeze()  # as a worker does, so that each collection passes over all that is older
        try:
            for task in track(tasks, label):
                perform(run, task)
                gc.collect()
        finally:
            gc.unfreeze()


def result_of(run: Run, task: Task) -> Any:
    """Build what a task waits for, and run it in this process."""
    build(run, task.inputs)
    return perform(run, task)


@contextmanager
def scratch_run(request: Request, scratch: PathLike | None = None, **more: Any) -> Iterator[Run]:
    """Yield a run that leaves no file behind.

    It is made in memory, unless it has a catalogue in parts or tracers. Those wait in a folder
    under `scratch`, or under the temporary one.
    """
    run = Run(request, **more)
    if not (jobs.parts(run) or request.tracers):
        yield run
        return
    with tempfile.TemporaryDirectory(prefix=".massmap-", dir=scratch) as work:
        yield replace(run, out=Path(work), work=Path(work))


def mark_of(request: Request) -> str:
    """All that a run's results depend on, by which a later run may resume it."""
    paths = [*request.paths(), *map(str, outside.files_of(request.method or ""))]
    given = request.but(threads=None).fingerprint()
    # A function that was passed as an object may have been edited since.
    is_object = "()" in (request.method or "") and secrets.token_hex()
    return json.dumps([is_object, __version__, given, files_in(paths), file_stamps(paths)])


@contextmanager
def resumable(
    request: Request,
    folder: Path,
    results: Results,
    overwrite: bool,
    tell: ProgressCallback,
    first: Task,
) -> Iterator[Run]:
    """Begin a command's run in a folder, or resume one that was stopped.

    The run is yielded once its `first` task, which reads its input, is done.
    """
    with guarded(folder, results, overwrite, request.paths(), mark_of(request)) as work:
        if work.resumed:
            tell({"resuming": f"{work.jobs_done} jobs are done"})
        run = Run(request, work.results, work.folder, tell=tell, destination=folder)
        if not _is_done(run, first):
            with work.reading_input():
                result_of(run, first)
        yield run


@contextmanager
def result_folder(run: Run, folder: Path, results: Results) -> Iterator[Path]:
    """Yield an empty folder whose files become those of `folder`, which one job writes whole.

    A command's results are guarded as a set. The workflow writes among the user's files, so there
    each such folder has a guard of its own.
    """
    if run.is_scheduled:
        with guarded(folder, results, overwrite=True) as work:
            yield work.results
    else:
        with atomic_folder(folder) as partial:
            yield partial
