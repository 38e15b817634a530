"""Whether a folder of unfinished work belongs to this request, on these very files."""

import json
from pathlib import Path

from massmap import __version__
from massmap.io.files import atomic, file_stamps, files_in
from massmap.steps.request import Request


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
