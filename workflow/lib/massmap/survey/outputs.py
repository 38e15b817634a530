"""What each command writes in its folder, and how its files are known where no manifest lists them.

Release 0.5 wrote no manifests, and the workflow writes none.
"""

import json
import re
from contextlib import suppress
from pathlib import Path

from massmap.core.errors import MassmapError
from massmap.io.map_names import MapName, map_names
from massmap.io.output_folder import Checksums, Results, checksums_of
from massmap.io.products import is_ours, read_record
from massmap.survey.outline import close_up_path

_OF_AN_ANALYSIS = (
    *("shear.fits", "map.fits", "clusters.csv", "checks.json", "null_tests.csv", "report.html"),
)
_TILE = re.compile(r"(tile|guided)_-?\d+(_z\d+)?\.fits")


def _is_our_fits(path: Path) -> bool:
    with suppress(MassmapError):  # it is missing, or no FITS file
        return is_ours(path)
    return False


def _is_our_page(path: Path) -> bool:
    return path.is_file() and b"<pre>massmap " in path.read_bytes()


def _unlisted_tiles(folder: Path) -> Checksums:
    named = (path for path in folder.glob("*.fits") if _TILE.fullmatch(path.name))
    return checksums_of(folder, filter(_is_our_fits, named))


def _unlisted_blocks(folder: Path) -> Checksums:
    scripts = folder.glob("*.js")
    return checksums_of(folder, (p for p in scripts if p.read_bytes().startswith(b"massmapBlock(")))


def _unlisted_analysis(folder: Path) -> Checksums:
    if not (_is_our_fits(folder / "map.fits") and _is_our_fits(folder / "shear.fits")):
        return {}
    record = read_record(folder / "map.fits")
    maps = map_names(len(record.settled.bins), "tracers" in record.request)
    paths = [folder / f"{name}.fits" for name in (*maps, "psf_leakage")]
    paths += [folder / f"{MapName(name.bin, 'alone')}.fits" for name in maps]
    number = 1
    while _is_our_fits(path := close_up_path(folder, number)):
        paths.append(path)
        number += 1
    paths = [*filter(_is_our_fits, paths), *(folder / name for name in _OF_AN_ANALYSIS)]
    if record.request.get("stack"):
        paths += [folder / "stack.csv", folder / "stack.png"]
    if record.request.get("image"):
        paths += [folder / "overlay.png", folder / "overlay.pdf"]
    found = checksums_of(folder, paths)
    for name, unlisted in (("tiles", _unlisted_tiles), ("report_files", _unlisted_blocks)):
        found |= {f"{name}/{file}": checksum for file, checksum in unlisted(folder / name).items()}
    return found


def _unlisted_skies(folder: Path) -> Checksums:
    return checksums_of(folder, folder.glob(f"sky_{'[0-9]' * 5}.npz"))


def _unlisted_suite(folder: Path) -> Checksums:
    with suppress(OSError, ValueError, KeyError, TypeError):  # the folder holds no suite of ours
        about = json.loads((folder / "suite.json").read_bytes())
        if about["skies"] and about["mean_redshifts"]:
            skies = folder.glob(f"skies_[0-9]*/sky_{'[0-9]' * 5}.npz")
            return checksums_of(folder, [folder / "suite.json", folder / "parameters.csv", *skies])
    return {}


def _known_by_its_page(name: str, *files: str) -> Results:
    """Results of which the last is a page, which repeats its command."""

    def unlisted(folder: Path) -> Checksums:
        is_result = _is_our_page(folder / files[-1])
        return checksums_of(folder, (folder / file for file in files)) if is_result else {}

    return Results(name, files, unlisted)


def _unlisted_demo(folder: Path) -> Checksums:
    is_demo = _is_our_fits(folder / "catalogue.fits") and _is_our_fits(folder / "map.fits")
    return checksums_of(folder, (folder / name for name in DEMO.always)) if is_demo else {}


ANALYSIS = Results("work", _OF_AN_ANALYSIS, _unlisted_analysis)
SUITE = Results("simulate", ("parameters.csv", "suite.json"), _unlisted_suite)
STATISTICS = _known_by_its_page("statistics", "statistics.npz", "statistics.html")
INFERENCE = _known_by_its_page(
    "infer",
    *(
        "summary.csv",
        "chain.txt",
        "chain.paramnames",
        "chain.ranges",
        "checks.json",
        "settings.json",
    ),
    "inference.html",
)
DEMO = Results("demo", ("catalogue.fits", "map.fits", "map.png"), _unlisted_demo)

# The folders that a job of the workflow writes whole.
TILES = Results("tiles", unlisted=_unlisted_tiles)
BLOCKS = Results("blocks", unlisted=_unlisted_blocks)
SKIES = Results("skies", unlisted=_unlisted_skies)
