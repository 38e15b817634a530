"""The published files: where they are, and what they must hash to."""

import csv
import hashlib
import os
from dataclasses import dataclass
from pathlib import Path

from massmap.core.errors import MassmapError
from pipeline import ROOT

DEFAULT_URL = "https://raw.githubusercontent.com"
EXTRAS = ("paper_sky", "bullet", "light_cone", "des", "zcosmos")
"""The data sets that the default run does not need."""
DOWNLOADS = Path("resources")
"""Under the working directory, laid out as MASSMAP_DATA is."""


@dataclass(frozen=True)
class Published:
    """`file` is relative to MASSMAP_DATA, and `url` to the base URL."""

    dataset: str
    role: str
    file: str
    checksum: str
    url: str
    credit: str

    def matches(self, path: Path) -> bool:
        kind, expected = self.checksum.split(":")
        content = path.read_bytes()
        if kind == "git-blob":
            return hashlib.sha1(b"blob %d\0" % len(content) + content).hexdigest() == expected
        return hashlib.sha256(content).hexdigest() == expected

    @property
    def local(self) -> Path | None:
        """The copy under MASSMAP_DATA, if there is one."""
        folder = os.environ.get("MASSMAP_DATA")
        return Path(folder, self.file) if folder and Path(folder, self.file).is_file() else None


def read_manifest(path: str | None = None) -> list[Published]:
    try:
        with Path(path or ROOT / "resources/manifest.csv").open(encoding="utf-8-sig") as stream:
            return [Published(**row) for row in csv.DictReader(stream)]
    except (OSError, TypeError, ValueError) as error:
        raise MassmapError(
            f"The manifest cannot be read ({error}). Give one like resources/manifest.csv."
        ) from None


def base_url(setting: str | None) -> str:
    return (setting or os.environ.get("MASSMAP_DATA_URL") or DEFAULT_URL).rstrip("/")
