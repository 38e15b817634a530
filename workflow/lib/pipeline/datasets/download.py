"""Verified copies of the published files."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from massmap.errors import MassmapError
from massmap.io.files import atomic
from pipeline.datasets.manifest import DOWNLOADS, Published, base_url, read_manifest

_OTHER_WAYS = "Set MASSMAP_DATA to a folder that holds it, or run with --config data=simulated."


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
    import pooch
    import requests

    with atomic(path) as partial:
        try:
            pooch.HTTPDownloader(timeout=30)(url, str(partial), None)
        except requests.RequestException as error:
            status = getattr(error.response, "status_code", type(error).__name__)
            raise MassmapError(f"{url} cannot be downloaded ({status}). {_OTHER_WAYS}") from None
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
