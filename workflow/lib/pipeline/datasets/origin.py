"""Whether a run uses the published files or stand-ins."""

import contextlib
import json
import threading
import urllib.request
from http.client import HTTPException
from pathlib import Path
from urllib.error import HTTPError

from massmap.core.errors import MassmapError
from pipeline.datasets.manifest import DOWNLOADS, EXTRAS, Published

PATIENCE = 4
"""Seconds that the server gets to answer."""
HOW_TO_GET_THEM = (
    "For the published data, set MASSMAP_DATA to a folder that holds the files of "
    "resources/manifest.csv, or run with --config data=published where they can be downloaded."
)


def _answers(url: str) -> bool:
    answered = threading.Event()

    def ask() -> None:
        with contextlib.suppress(OSError, ValueError, HTTPException):
            try:
                urllib.request.urlopen(url, timeout=PATIENCE).close()
            except HTTPError as error:  # a busy server is there, and the download will wait for it
                if error.code != 429 and error.code < 500:
                    raise
            answered.set()

    # A name lookup ignores the socket's timeout, so the wait is on a thread.
    thread = threading.Thread(target=ask, daemon=True)
    thread.start()
    thread.join(PATIENCE)
    return answered.is_set()


def missing(manifest: list[Published]) -> list[Published]:
    """The files of the default run that would have to be downloaded."""
    wanted = (entry for entry in manifest if entry.dataset not in EXTRAS)
    return [entry for entry in wanted if not (entry.local or (DOWNLOADS / entry.file).is_file())]


def decide(setting: str, record: Path, manifest: list[Published], base_url: str) -> str:
    """The origin to use. With `auto`, the recorded choice holds until the files appear."""
    absent = missing(manifest)
    if setting != "auto":
        return setting
    with contextlib.suppress(OSError, ValueError, KeyError):
        held = json.loads(record.read_text())
        return held["origin"] if absent or held["files_at_hand"] else "published"
    return "simulated" if absent and not _answers(f"{base_url}/{absent[0].url}") else "published"


def confirm(origin: str, manifest: list[Published], base_url: str) -> dict[str, object]:
    """The record of a choice. Refuses one that cannot be met, before any result is touched."""
    absent = missing(manifest)
    if origin == "published" and absent and not _answers(f"{base_url}/{absent[0].url}"):
        raise MassmapError(
            f"The published data cannot be had: {absent[0].file} is not under MASSMAP_DATA, and "
            f"{base_url} does not serve it. Set MASSMAP_DATA to a folder that holds the files of "
            "resources/manifest.csv, or run with --config data=simulated."
        )
    return {"origin": origin, "files_at_hand": not absent}
