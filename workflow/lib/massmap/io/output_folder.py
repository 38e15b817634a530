"""The guard of every folder that a command writes.

A command holds the folder's lock, and writes its results in a hidden folder of unfinished work.
Once they are whole, they take the place of the earlier results. A manifest records the checksum
of each file, so that a later run replaces or removes only what massmap wrote and nobody has
changed since.
"""

import errno
import json
import shutil
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from massmap.core.errors import MassmapError, ResourceError, warn
from massmap.core.messages import Message
from massmap.io.files import PathLike, atomic, check_outputs, make_folder, reading, sha256
from massmap.support.machine import cores

Checksums = dict[str, str]
"""The SHA-256 of files, by their paths within a folder."""
_LOCK, _MARK, _HANDOVER = "lock", "request.json", "handover.json"


def checksums_of(folder: Path, paths: Iterable[Path]) -> Checksums:
    """Take the checksums of those of some paths that are files."""
    files = {path.relative_to(folder).as_posix(): path for path in paths if path.is_file()}
    with ThreadPoolExecutor(cores()) as pool:
        return dict(zip(files, pool.map(sha256, files.values()), strict=True))


@dataclass(frozen=True)
class Results:
    """What one command writes in its folder.

    Parameters
    ----------
    name
        It names the hidden files: the work is in .massmap-NAME, and the manifest beside that.
    always
        The files that every run writes. The last of them says that the set is whole, so it is the
        first to go and the last to come.
    unlisted
        Recognises the files of a folder that has no manifest, because release 0.5 or the workflow
        wrote it.
    advice
        What else the user can do about a file that they have edited.
    """

    name: str
    always: tuple[str, ...] = ()
    unlisted: Callable[[Path], Checksums] = lambda folder: {}
    advice: str = ""

    def work_in(self, folder: Path) -> Path:
        """The folder of its unfinished work."""
        return folder / f".massmap-{self.name}"

    def manifest_in(self, folder: Path) -> Path:
        """The file that lists what it wrote."""
        return folder / f".massmap-{self.name}.json"

    def written_in(self, folder: Path) -> Checksums:
        """The files that an earlier run wrote in a folder, and that are still there."""
        if (manifest := self.manifest_in(folder)).exists():
            with reading(manifest):
                listed = dict(json.loads(manifest.read_bytes()))
        else:
            listed = self.unlisted(folder)
        return {
            name: checksum
            for name, checksum in listed.items()
            if (folder / name).is_file() and not {"..", "/"} & set(Path(name).parts)
        }

    def names_in(self, folder: Path) -> str:
        """Name, for people, the files and folders that a run has written in a folder."""
        paths = (Path(name).parts for name in self.written_in(folder))
        names = (f"{first}/" if rest else first for first, *rest in paths)
        return ", ".join(dict.fromkeys([*self.always, *names]))


@contextmanager
def _locked(path: Path, folder: Path) -> Iterator[None]:
    """Hold a folder's lock, which ends with the process, however that ends."""
    busy = MassmapError(
        f"Another run is writing in {folder}. Wait for it, or choose another folder."
    )
    lock = FileLock(path, blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise busy from None
    except OSError as error:
        if error.errno != errno.ENOLCK:
            raise
        warn(
            f"The file system of {folder} has no locks, so nothing keeps a second run out of that "
            "folder. Start none until this one ends.",
            about="lock",
        )
    try:
        if not path.parent.exists():  # the run that held the lock has just finished
            raise busy
        yield
    finally:
        lock.release()


@dataclass
class Work:
    """A run's unfinished work.

    Parameters
    ----------
    folder
        The hidden folder that holds it.
    resumed
        Whether an earlier run of the same request left it there.
    """

    folder: Path
    resumed: bool

    @property
    def results(self) -> Path:
        """The folder in which the run writes its results, until they are whole."""
        return self.folder / "results"

    @property
    def jobs_done(self) -> int:
        """The number of jobs that are done."""
        return len(list(self.folder.glob("done/[!.]*")))

    @contextmanager
    def reading_input(self) -> Iterator[None]:
        """Input that is refused leaves nothing to resume. Any other fault keeps the jobs done."""
        try:
            yield
        except MassmapError as error:
            if not (isinstance(error, ResourceError) and self.jobs_done):
                (self.folder / _MARK).unlink(missing_ok=True)
            raise


def _check_replaceable(
    folder: Path, results: Results, earlier: Checksums, names: Iterable[str]
) -> None:
    """Refuse to replace a file that massmap did not write, or that was changed since."""
    for name in names:
        path = folder / name
        in_the_way = [folder / each for each in Path(name).parents if (folder / each).is_file()]
        if name not in earlier and (path.exists() or path.is_symlink()):
            in_the_way.append(path)
        for other in in_the_way:
            raise MassmapError(
                f"{other} is not a result of an earlier run of this command, and would be "
                "replaced. Move it, or choose another folder."
            )
    edited = [name for name, checksum in earlier.items() if sha256(folder / name) != checksum]
    if edited:
        others = f", and so were {len(edited) - 1} more files" if len(edited) > 1 else ""
        raise MassmapError(
            Message(
                "{path} was changed after massmap wrote it{others}. So that nothing is lost, move "
                "or delete what was changed, or choose another folder.{advice}",
                path=folder / edited[0],
                others=others,
                advice=results.advice,
            )
        )


def _hand_over(folder: Path, results: Results, work: Work) -> None:
    """Move the old results out and the new ones in. After a stop, a second call finishes that."""
    old, new = json.loads((work.folder / _HANDOVER).read_bytes())
    last = results.always[-1:]
    make_folder(discarded := work.folder / "discarded")
    for number, name in enumerate(sorted(old, key=lambda name: name not in last)):
        is_replaced = name in new and not (work.results / name).exists()
        if (folder / name).exists() and not is_replaced:
            shutil.move(folder / name, discarded / str(number))
    for name in sorted(new, key=lambda name: name in last):
        if (work.results / name).exists():
            make_folder((folder / name).parent)
            shutil.move(work.results / name, folder / name)
    with atomic(results.manifest_in(folder)) as manifest:
        manifest.write_text(json.dumps(new, indent=0))
    for emptied in sorted({up for name in old for up in Path(name).parents[:-1]}, reverse=True):
        with suppress(OSError):  # it still holds files
            (folder / emptied).rmdir()
    (work.folder / _MARK).unlink(missing_ok=True)
    (work.folder / _HANDOVER).unlink()


def _publish(folder: Path, results: Results, work: Work, inputs: list[PathLike]) -> None:
    """Put a whole set of results in the place of the earlier one."""
    staged = sorted(work.results.rglob("*"))
    # A job that was stopped may have left a file half written.
    whole = (path for path in staged if "/.partial-" not in f"/{path.relative_to(work.results)}")
    new = checksums_of(work.results, whole)
    check_outputs([folder / name for name in new], inputs, overwrite=True)
    read = {Path(path).resolve() for path in inputs}
    old = {
        n: s for n, s in results.written_in(folder).items() if (folder / n).resolve() not in read
    }
    _check_replaceable(folder, results, old, new)
    with atomic(work.folder / _HANDOVER) as partial:
        partial.write_text(json.dumps([old, new]))
    try:
        _hand_over(folder, results, work)
    finally:
        if (work.folder / _HANDOVER).exists():  # Ctrl-C must not leave half of each set
            _hand_over(folder, results, work)


def _begin(work: Work, mark: str | None) -> None:
    """Clear out the work of any other request, and note whose it is now."""
    for path in set(work.folder.iterdir()) - {work.folder / _LOCK}:
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    make_folder(work.results)
    if mark is not None:
        with atomic(work.folder / _MARK) as partial:
            partial.write_text(mark)


@contextmanager
def guarded(
    folder: Path,
    results: Results,
    overwrite: bool,
    inputs: Iterable[PathLike] = (),
    mark: str | None = None,
) -> Iterator[Work]:
    """Keep other runs out of a folder, and publish the results that the block writes.

    Parameters
    ----------
    folder
        Where the results go.
    results
        What the command writes.
    overwrite
        Whether the results of an earlier run may be replaced.
    inputs
        The files that the run reads, which are never replaced or removed.
    mark
        A text that stands for all that the work depends on. A stopped run is resumed by the next
        one with the same mark. With none, a stopped run leaves nothing.

    Yields
    ------
    Work
        The run's work. The block writes its files in `Work.results`.
    """
    inputs, hidden, is_new = list(inputs), results.work_in(folder), not folder.exists()
    check_outputs([folder / name for name in results.always], inputs, overwrite=True)
    make_folder(hidden)
    with _locked(hidden / _LOCK, folder):
        marked = hidden / _MARK
        work = Work(hidden, resumed=marked.exists() and marked.read_text() == mark)
        try:
            if (hidden / _HANDOVER).exists():  # the last run was killed as it moved its results in
                _hand_over(folder, results, work)
                overwrite, work.resumed = overwrite or work.resumed or mark is None, False
            earlier = results.written_in(folder)
            check_outputs([folder / name for name in earlier], [], overwrite)
            _check_replaceable(folder, results, earlier, results.always)
            if not work.resumed:
                _begin(work, mark)
            yield work
            _publish(folder, results, work, inputs)
        finally:
            if not (marked.exists() or (hidden / _HANDOVER).exists()):
                shutil.rmtree(hidden, ignore_errors=True)
                if is_new and not any(folder.iterdir()):
                    folder.rmdir()
