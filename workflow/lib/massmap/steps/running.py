"""A command's jobs on this machine: its cores, and its folder of unfinished work."""

import errno
import fcntl
import gc
import json
import secrets
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from massmap import __version__
from massmap.cosmology.theory import limber_table
from massmap.errors import MassmapError, ResourceError
from massmap.io.files import atomic, file_stamps, files_in, make_folder
from massmap.methods import outside
from massmap.steps.request import Request
from massmap.support.machine import cores
from massmap.support.progress import track
from massmap.support.workers import run_in_processes

Task = Callable[[Request], None]
_LOCK, _MARK = "lock", "request.json"
_held: dict[Path, object] = {}


def run_tasks(request: Request, tasks: Sequence[Task], label: str, needs_theory: bool) -> None:
    """Run tasks that each write a file: side by side on a core each, or else in turn."""
    workers = request.threads or cores()
    if workers == 1 or len(tasks) < 2:
        for task in track(tasks, label):
            task(request)
            if len(tasks) > 1:
                gc.collect()  # as a worker does
        return
    if needs_theory:
        limber_table(request.chosen_cosmology)  # once for all; CCL's threads do not survive a fork
    alone = request.but(threads=1)
    run_in_processes([partial(task, alone) for task in tasks], workers, label)


def _mark_of(request: Request) -> str:
    paths = [*request.paths(), *map(str, outside.files_of(request.method or ""))]
    given = request.but(threads=None).given()
    # A function that was passed as an object may have been edited since.
    is_object = "()" in (request.method or "") and secrets.token_hex()
    return json.dumps([is_object, __version__, given, files_in(paths), file_stamps(paths)])


@contextmanager
def _locked(path: Path, folder: Path) -> Iterator[None]:
    """The system's lock, which ends with the process, however that ends."""
    busy = MassmapError(
        f"Another run is writing in {folder}. Wait for it, or choose another folder."
    )
    # That lock does not keep apart the threads of one process.
    key, token = path.resolve(), object()
    if _held.setdefault(key, token) is not token:
        raise busy
    try:
        with path.open("a") as stream:
            try:
                fcntl.lockf(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno in (errno.EACCES, errno.EAGAIN):  # else this disk has no locks
                    raise busy from None
            if not path.exists():  # the run that held it has just finished
                raise busy
            yield
    finally:
        del _held[key]


@dataclass
class Work:
    """The `folder` of a run's unfinished work, which is `resumed` if the same request left it."""

    folder: Path
    resumed: bool

    def begin(self, request: Request) -> None:
        """Clear out the work of any other request, and note whose it is now."""
        if self.resumed:
            return
        for path in set(self.folder.iterdir()) - {self.folder / _LOCK}:
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        with atomic(self.folder / _MARK) as partial_file:
            partial_file.write_text(_mark_of(request))

    @contextmanager
    def reading_input(self) -> Iterator[None]:
        """Input that is refused leaves nothing to resume. Any other fault keeps the jobs done."""
        try:
            yield
        except MassmapError as error:
            if not (isinstance(error, ResourceError) and any(self.folder.rglob("[!.]*.np[yz]"))):
                (self.folder / _MARK).unlink(missing_ok=True)
            raise


@contextmanager
def owning(request: Request, folder: Path, name: str) -> Iterator[Work]:
    """Keep other runs out of a folder, and yield the work that lies in it under this name.

    The work is removed if the block succeeds, or if there is none to resume.
    """
    work, is_new = folder / name, not folder.exists()
    make_folder(work)
    with _locked(work / _LOCK, folder):
        mark = work / _MARK
        try:
            yield Work(work, mark.exists() and mark.read_text() == _mark_of(request))
            mark.unlink(missing_ok=True)
        finally:
            if not mark.exists():
                shutil.rmtree(work, ignore_errors=True)
                if is_new and not any(folder.iterdir()):
                    folder.rmdir()
