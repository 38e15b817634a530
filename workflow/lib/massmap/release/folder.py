"""`massmap export`: a finished analysis as a data release."""

import re
import shutil
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from astropy.io import fits

from massmap import __version__
from massmap.checks.table import read_checks
from massmap.checks.verdict import verdict
from massmap.core.errors import MassmapError, warn
from massmap.core.messages import Message
from massmap.io.files import PathLike, sha256
from massmap.io.map_names import BAND_POWERS, PATTERN, MapName, map_names
from massmap.io.output_folder import Checksums, Results, guarded
from massmap.io.products import read_map, read_record
from massmap.release.cluster_files import read_clusters, write_regions, write_votable
from massmap.release.cosmology import CosmologyFiles
from massmap.release.hips import write_hips
from massmap.release.options import ReleaseOptions
from massmap.report.viewer import layers_of, snr_layers
from massmap.support.progress import track
from massmap.support.words import marks_of, stamp_of

_NEEDED = ("map.fits", "clusters.csv", "checks.json", "report.html")
_COPIED = ("clusters.csv", "checks.json", "null_tests.csv", "shear.fits", BAND_POWERS)
_CHECKSUMS = "SHA256SUMS"
_OURS = re.compile(
    rf"README\.md|footprint\.fits|clusters\.(vot|reg|csv)|checks\.json|null_tests\.csv"
    rf"|shear\.fits|maps/{PATTERN}\.fits|hips/[^/]+/(properties|Moc\.fits|Norder\d+/.*)"
)
"""The names of the files in a release that has no manifest, as version 0.5 wrote them."""
_ID_DIGITS = 12
"""The digits of the map's checksum that tell one release from another."""
_FILES = """\
| file | holds |
| --- | --- |
| `hips/NAME/` | each map as a HiPS, with FITS and PNG tiles |
| `maps/` | the same maps on their own pixels, with their noise, for `massmap.read_map` |
| `maps/alone_z1.fits`, … | where bins were mapped together, each from its own galaxies alone |
| `band_powers.fits` | where they were measured, the band powers and their covariance, as SACC |
| `cosmology/` | any data vector with its covariance, the mocks' vectors, and the chain |
| `shear.fits` | the binned shear with its noise and n(z), which every massmap command reads |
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


def _readme(
    folder: Path,
    titles: dict[str, str],
    marks: str,
    credits: str | None,
    sums: list[str],
    inference: str,
) -> str:
    has_power = (folder / BAND_POWERS).exists()
    commands = [f"massmap power {BAND_POWERS} -o ../power.fits"] * has_power + [inference]
    repeating = ["## Getting S8 again", _verbatim(commands)] if any(commands) else []
    checks = read_checks(folder / "checks.json")
    sections = [
        "# Mass maps" + f" of {marks} data" * bool(marks),
        f"Weak-lensing convergence κ, released by massmap {__version__}. Shear does not fix the "
        "mean of κ. Lensing makes no B mode, so those maps show the noise.",
        f"## Verdict\n\n{verdict(checks).headline}",
        _verbatim([f"{each.name}, {each.level}: {each.message}" for each in checks]),
        f"## Files\n\n{_FILES}",
        _verbatim([f"hips/{name}: {title}" for name, title in titles.items()]),
        *repeating,
        "## Provenance",
        _verbatim(list(_provenance(folder))),
        "\n\n".join(filter(None, ["## Credits", credits, _CREDITS])),
        f"## Checksums\n\nSHA-256. Those of the tiles are in `{_CHECKSUMS}`.",
        _verbatim([line for line in sums if "  hips/" not in line]),
    ]
    return "\n\n".join(sections) + "\n"


def _unlisted(release: Path) -> Checksums:
    """The files of a release that has no manifest, by its own list of checksums.

    Its owner may have made that list anew after an edit, so the two parts that the manual told
    them to edit are looked at too.
    """
    listing, readme = release / _CHECKSUMS, release / "README.md"
    if not (listing.is_file() and (release / "hips/kappa_e/properties").is_file()):
        return {}
    lines = (line.partition("  ") for line in listing.read_text("utf-8", "replace").splitlines())
    found = {name: checksum for checksum, _, name in lines if _OURS.fullmatch(name)}
    for path in release.glob("hips/*/properties"):
        if b"creator_did = ivo://massmap/" not in path.read_bytes():
            found[path.relative_to(release).as_posix()] = "edited"
    if readme.is_file() and f"Credits\n\n{_CREDITS}\n\n##".encode() not in readme.read_bytes():
        found[readme.name] = "edited"
    return found | {_CHECKSUMS: sha256(listing)}


RELEASE = Results(
    "export",
    ("README.md", "footprint.fits", "clusters.vot", "clusters.reg", "clusters.csv", _CHECKSUMS),
    _unlisted,
    Message(" Your credits and identifier can be given with {--credits} and {--creator-did}."),
)


def _check(folder: Path, release: Path) -> None:
    for name in _NEEDED:
        if not (folder / name).is_file():
            raise MassmapError(f"{folder} has no {name}. Give the folder of a finished analysis.")
    if release.resolve() in (folder.resolve(), *folder.resolve().parents):
        raise MassmapError(f"{release} holds the analysis itself. Give the release its own folder.")
    if release.is_symlink() and not release.exists():
        raise MassmapError(f"{release} is a link to nothing. Make its folder, or name another.")
    is_begun = RELEASE.work_in(release).exists() or RELEASE.manifest_in(release).exists()
    if any(release.glob("[!.]*")) and not (is_begun or _unlisted(release)):
        raise MassmapError(f"{release} is not an earlier release. Give a new folder.")


def _write_maps(folder: Path, release: Path, marks: str, creator_did: str) -> dict[str, str]:
    """Each HiPS's title, by its name."""
    record, titles = read_record(folder / "map.fits"), {}
    bins = list(record.settled.bins)
    paths = [folder / f"{name}.fits" for name in map_names(len(bins), "tracers" in record.request)]
    (release / "maps").mkdir()
    for path in track([path for path in paths if path.exists()], "exporting"):
        name, mass = MapName.parse(path.stem), read_map(path)
        shutil.copyfile(path, release / "maps" / path.name)
        snr = snr_layers(mass) if name == MapName() else ()
        for layer in chain(layers_of(mass, name.ending, name.title(bins)), snr):
            titles[layer.name] = layer.title + f" ({marks})" * bool(marks)
            about = {
                "creator_did": f"{creator_did.rstrip('/')}/{layer.name}",
                "obs_title": titles[layer.name],
            }
            write_hips(layer, release / "hips" / layer.name, about)
    for number in range(1, 1 + len(bins)):
        if (path := folder / f"{MapName(number, 'alone')}.fits").exists():
            shutil.copyfile(path, release / "maps" / path.name)
    shutil.copyfile(release / "hips/kappa_e/Moc.fits", release / "footprint.fits")
    return titles


def export(
    folder: PathLike,
    release: PathLike,
    *,
    overwrite: bool = False,
    credits: str | None = None,
    creator_did: str | None = None,
    include: PathLike | Sequence[PathLike] = (),
) -> Path:
    """Turn a finished analysis into a data release.

    This is `massmap export`. It writes a HiPS of each map, the footprint as a MOC, the clusters as
    a VOTable and as DS9 regions, and a README with the provenance, the verdict and checksums.

    Parameters
    ----------
    folder
        The folder that `analyse` wrote.
    release
        The folder to make. Its files appear only once they are all there.
    overwrite
        Whether an earlier release may be replaced. One with an edited file never is.
    credits
        The text with which the README's credits begin.
    creator_did
        The release's IVOA identifier, such as "ivo://my.survey/P/dr1". Each HiPS adds its name.
    include
        The folders of `statistics` and `infer`, whose data vector, covariance and chain are added.

    Returns
    -------
    pathlib.Path
        The release's folder.
    """
    folder, release = Path(folder), Path(release).absolute()
    given: dict[str, Any] = {"credits": credits, "creator_did": creator_did, "include": include}
    options = ReleaseOptions(**given)
    _check(folder, release)
    if verdict(read_checks(folder / "checks.json")).trust == "no":
        warn("The analysis failed a check, and the release's README says so.", about="verdict")
    record = read_record(folder / "map.fits")
    marks, stamp = (words(record.simulated, record.blinded) for words in (marks_of, stamp_of))
    cosmology = CosmologyFiles.among(options.include, record.blinded)
    clusters = read_clusters(folder / "clusters.csv")
    identifier = (
        options.creator_did or f"ivo://massmap/P/{sha256(folder / 'map.fits')[:_ID_DIGITS]}"
    )
    with guarded(release, RELEASE, overwrite) as work:
        partial = work.results
        titles = _write_maps(folder, partial, marks, identifier)
        write_votable(clusters, partial / "clusters.vot")
        write_regions(clusters, partial / "clusters.reg", stamp)
        for name in (name for name in _COPIED if (folder / name).exists()):
            shutil.copyfile(folder / name, partial / name)
        cosmology.write(partial)
        files = sorted(path for path in partial.rglob("*") if path.is_file())
        sums = [f"{sha256(path)}  {path.relative_to(partial).as_posix()}" for path in files]
        (partial / "README.md").write_text(
            _readme(folder, titles, marks, options.credits, sums, cosmology.command), "utf-8"
        )
        sums.append(f"{sha256(partial / 'README.md')}  README.md")
        (partial / _CHECKSUMS).write_text("\n".join(sums) + "\n")
    return release
