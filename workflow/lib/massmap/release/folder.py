"""`massmap export`: a finished analysis as a data release."""

import re
import shutil
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import pandas as pd
from astropy.io import fits

from massmap import __version__
from massmap.checks.table import read_checks
from massmap.checks.verdict import verdict
from massmap.errors import MassmapError, warn
from massmap.io.files import PathLike, atomic_folder, reading, sha256
from massmap.io.products import read_map, read_record
from massmap.messages import Message
from massmap.release.cluster_files import write_regions, write_votable
from massmap.release.hips import write_hips
from massmap.report.viewer import layers_of, snr_layers
from massmap.support.progress import track
from massmap.support.words import marks_of, stamp_of
from massmap.tiling.names import PATTERN, MapName

_NEEDED = ("map.fits", "clusters.csv", "checks.json", "report.html")
_COPIED = ("clusters.csv", "checks.json", "null_tests.csv")
_CHECKSUMS = "SHA256SUMS"
_FILES = """\
| file | holds |
| --- | --- |
| `hips/NAME/` | each map as a HiPS, with FITS and PNG tiles |
| `maps/` | the same maps on their own pixels, as `massmap.read_map` reads them |
| `footprint.fits` | the footprint, as a MOC |
| `clusters.vot`, `clusters.csv`, `clusters.reg` | the clusters: a VOTable, text, and DS9 regions |
| `checks.json`, `null_tests.csv` | the checks, and each null test |
| `SHA256SUMS` | a checksum of every file, for `sha256sum -c SHA256SUMS` |"""
_CREDITS = (
    "The shear catalogue belongs to those who made it: cite them as they ask. The maps were made "
    "with massmap, which builds on Kaiser & Squires 1993 (ApJ 404, 441) and Starck et al. 2021 "
    "(A&A 649, A99), and uses HEALPix (Górski et al. 2005, ApJ 622, 759)."
)


def _verbatim(lines: list[str]) -> str:
    """An indented block, in which Markdown takes nothing for markup."""
    return "\n".join("    " + " ".join(line.split()) for line in lines)


def _provenance(folder: Path) -> Iterator[str]:
    record = read_record(folder / "map.fits")
    for name, fact in record.choices.items():
        yield from (f"{name}: {line}" for line in (fact if isinstance(fact, list) else [fact]))
    yield from (f"option {name}: {value}" for name, value in record.request.items())
    if (folder / "shear.fits").exists():
        header = fits.getheader(folder / "shear.fits")
        yield f"analysed by massmap {header['MMVERS']}"
        for number in range(1, 1 + len(header["SHA256_*"])):
            yield f"input {header.get(f'INPUT{number}')}: SHA-256 {header[f'SHA256_{number}']}"


def _readme(folder: Path, titles: dict[str, str], marks: str, sums: list[str]) -> str:
    checks = read_checks(folder / "checks.json")
    sections = [
        "# Mass maps" + f" of {marks} data" * bool(marks),
        f"Weak-lensing convergence κ, released by massmap {__version__}. Shear does not fix the "
        "mean of κ. Lensing makes no B mode, so those maps show the noise.",
        f"## Verdict\n\n{verdict(checks).headline}",
        _verbatim([f"{each.name}, {each.level}: {each.message}" for each in checks]),
        f"## Files\n\n{_FILES}",
        _verbatim([f"hips/{name}: {title}" for name, title in titles.items()]),
        "## Provenance",
        _verbatim(list(_provenance(folder))),
        f"## Credits\n\n{_CREDITS}",
        f"## Checksums\n\nSHA-256. Those of the tiles are in `{_CHECKSUMS}`.",
        _verbatim([line for line in sums if "  hips/" not in line]),
    ]
    return "\n\n".join(sections) + "\n"


def _check(folder: Path, release: Path, overwrite: bool) -> None:
    for name in _NEEDED:
        if not (folder / name).is_file():
            raise MassmapError(f"{folder} has no {name}. Give the folder of a finished analysis.")
    if release.resolve() in (folder.resolve(), *folder.resolve().parents):
        raise MassmapError(f"{release} holds the analysis itself. Give the release its own folder.")
    if release.exists() and not (release.is_dir() and not any(release.iterdir())):
        if not (release / _CHECKSUMS).is_file():
            raise MassmapError(f"{release} is not an earlier release. Give a new folder.")
        if not overwrite:
            raise MassmapError(
                Message("{path} exists. Give {--overwrite} to replace it.", path=release)
            )
        listed = {line[66:] for line in (release / _CHECKSUMS).read_text().splitlines()}
        for path in release.rglob("[!.]*"):
            if path.is_file() and path.relative_to(release).as_posix() not in {*listed, _CHECKSUMS}:
                raise MassmapError(
                    f"{path} is not part of the release, and would be lost. Move it."
                )


def _write_maps(folder: Path, release: Path, marks: str) -> dict[str, str]:
    """Each HiPS's title, by its name."""
    paths = [path for path in sorted(folder.glob("*.fits")) if re.fullmatch(PATTERN, path.stem)]
    bins, titles = list(read_record(folder / "map.fits").settled.bins), {}
    (release / "maps").mkdir()
    for path in track(paths, "exporting"):
        name, mass = MapName.parse(path.stem), read_map(path)
        shutil.copyfile(path, release / "maps" / path.name)
        snr = snr_layers(mass) if name == MapName() else ()
        for layer in chain(layers_of(mass, name.ending, name.title(bins)), snr):
            titles[layer.name] = layer.title + f" ({marks})" * bool(marks)
            about = {
                "creator_did": f"ivo://massmap/P/{layer.name}",
                "obs_title": titles[layer.name],
            }
            write_hips(layer, release / "hips" / layer.name, about)
    shutil.copyfile(release / "hips/kappa_e/Moc.fits", release / "footprint.fits")
    return titles


def export(folder: PathLike, release: PathLike, *, overwrite: bool = False) -> Path:
    """Turn a finished analysis into a data release.

    This is `massmap export`. It writes a HiPS of each map, the footprint as a MOC, the clusters as
    a VOTable and as DS9 regions, and a README with the provenance, the verdict and checksums.

    Parameters
    ----------
    folder
        That of `analyse`.
    release
        The folder to make. It appears only once it is whole.
    overwrite
        Whether an earlier release may be replaced.

    Returns
    -------
    pathlib.Path
        The release's folder.
    """
    folder, release = Path(folder), Path(release).absolute()
    _check(folder, release, overwrite)
    if verdict(read_checks(folder / "checks.json")).trust == "no":
        warn("The analysis failed a check, and the release's README says so.", about="verdict")
    record = read_record(folder / "map.fits")
    marks, stamp = (words(record.simulated, record.blinded) for words in (marks_of, stamp_of))
    with reading(folder / "clusters.csv"):
        text = dict.fromkeys(("name", "note"), str)
        clusters = pd.read_csv(
            folder / "clusters.csv", dtype=text, keep_default_na=False, na_values=""
        )
    with atomic_folder(release) as partial:
        titles = _write_maps(folder, partial, marks)
        write_votable(clusters, partial / "clusters.vot")
        write_regions(clusters, partial / "clusters.reg", stamp)
        for name in (name for name in _COPIED if (folder / name).exists()):
            shutil.copyfile(folder / name, partial / name)
        files = sorted(path for path in partial.rglob("*") if path.is_file())
        sums = [f"{sha256(path)}  {path.relative_to(partial).as_posix()}" for path in files]
        (partial / "README.md").write_text(_readme(folder, titles, marks, sums), "utf-8")
        sums.append(f"{sha256(partial / 'README.md')}  README.md")
        (partial / _CHECKSUMS).write_text("\n".join(sums) + "\n")
    return release
