"""A folder of unfinished work, which one run holds at a time and a later one may resume."""

import errno
import fcntl
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from massmap.errors import MassmapError, ResourceError, warn
from massmap.io.files import atomic, make_folder

_LOCK, _MARK = "lock", "request.json"
_held: dict[Path, object] = {}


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
                if error.errno in (errno.EACCES, errno.EAGAIN):
                    raise busy from None
                warn(
                    f"The file system of {folder} has no locks ({error.strerror}), so nothing "
                    "keeps a second run out of that folder. Start none until this one ends.",
                    about="lock",
                )
            if not path.exists():  # the run that held it has just finished
                raise busy
            yield
    finally:
        del _held[key]


@dataclass
class Work:
    """The `folder` of a run's unfinished work, which is `resumed` if it has the same `mark`."""

    folder: Path
    mark: str
    resumed: bool

    @property
    def jobs_done(self) -> int:
        """Their number."""
        return len(list(self.folder.glob("done/[!.]*")))

    def begin(self) -> None:
        """Clear out the work of any other request, and note whose it is now."""
        if self.resumed:
            return
        for path in set(self.folder.iterdir()) - {self.folder / _LOCK}:
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        with atomic(self.folder / _MARK) as partial_file:
            partial_file.write_text(self.mark)

    @contextmanager
    def reading_input(self) -> Iterator[None]:
        """Input that is refused leaves nothing to resume. Any other fault keeps the jobs done."""
        try:
            yield
        except MassmapError as error:
            if not (isinstance(error, ResourceError) and self.jobs_done):
                (self.folder / _MARK).unlink(missing_ok=True)
            raise


@contextmanager
def owning(folder: Path, name: str, mark: str) -> Iterator[Work]:
    """Keep other runs out of a folder, and yield the work that lies in it under this name.

    `mark` stands for all that the work depends on. The work is removed if the block succeeds, or
    if there is none to resume.
    """
    work, is_new = folder / name, not folder.exists()
    make_folder(work)
    with _locked(work / _LOCK, folder):
        marked = work / _MARK
        try:
            yield Work(work, mark, marked.exists() and marked.read_text() == mark)
            marked.unlink(missing_ok=True)
        finally:
            if not marked.exists():
                shutil.rmtree(work, ignore_errors=True)
                if is_new and not any(folder.iterdir()):
                    folder.rmdir()
