"""Verified copies of the published files."""

import json
import time
from collections.abc import Mapping
from email.utils import mktime_tz, parsedate_tz
from pathlib import Path
from typing import Any

from massmap.core.errors import MassmapError
from massmap.io.files import atomic
from pipeline.datasets.manifest import DOWNLOADS, Published, base_url, read_manifest

_OTHER_WAYS = "Set MASSMAP_DATA to a folder that holds it, or run with --config data=simulated."


TRIES, FIRST_WAIT, LONGEST_WAIT = 5, 1.0, 120.0
"""Waits are in seconds, and double after each try."""


def _asked_wait(header: str) -> float | None:
    """Retry-After, which is seconds or a date."""
    try:
        return float(int(header))
    except ValueError:
        date = parsedate_tz(header)
        return max(mktime_tz(date) - time.time(), 0) if date else None


def _download(url: str, path: Path) -> None:
    """Tries again while the server is busy or failing, or the transfer breaks off."""
    import pooch
    import requests

    for attempt in range(TRIES):
        try:
            return pooch.HTTPDownloader(timeout=30)(url, str(path), None)
        except requests.RequestException as error:
            status = getattr(error.response, "status_code", 0)
            asked = _asked_wait(getattr(error.response, "headers", {}).get("Retry-After", ""))
            wait = FIRST_WAIT * 2**attempt if asked is None else max(asked, 0)
            broken = isinstance(error, requests.Timeout | requests.exceptions.ChunkedEncodingError)
            passing = broken or status == 429 or status >= 500
            if not passing or attempt == TRIES - 1 or wait > LONGEST_WAIT:
                cause = f"{status or type(error).__name__}"
                if asked:
                    cause += f", for {wait:.0f} s"
                raise MassmapError(f"{url} cannot be downloaded ({cause}). {_OTHER_WAYS}") from None
        time.sleep(wait)


def fetch(entry: Published, server: str) -> Path:
    """The file from MASSMAP_DATA, from an earlier download, or from the network."""
    if local := entry.local:
        if not entry.matches(local):
            raise MassmapError(
                f"{local} does not match its checksum: it is damaged, or another version. "
                "Replace it, or remove it to have it downloaded."
            )
        return local
    path, url = DOWNLOADS / entry.file, f"{server}/{entry.url}"
    if path.is_file() and entry.matches(path):
        return path
    with atomic(path) as partial:
        _download(url, partial)
        if not entry.matches(partial):
            raise MassmapError(
                f"{url} arrived corrupt or cut short: it does not match its checksum. Run again. "
                f"{_OTHER_WAYS}"
            )
    return path


def files_of(
    dataset: str, origin_record: str, config: Mapping[str, Any]
) -> tuple[dict[str, Path], dict[str, str]]:
    """A data set's verified files by role, and their checksums. A simulated run has none."""
    if json.loads(Path(origin_record).read_text())["origin"] == "simulated":
        return {}, {}
    entries = [entry for entry in read_manifest(config["manifest"]) if entry.dataset == dataset]
    if not entries:
        raise MassmapError(f"The manifest lists no files of {dataset}. Add them to it.")
    files = {entry.role: fetch(entry, base_url(config["data_url"])) for entry in entries}
    return files, {entry.file: entry.checksum for entry in entries}
