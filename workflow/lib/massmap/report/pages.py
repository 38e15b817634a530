"""What the pages share: figures held as text, and a template that escapes all it is given."""

import base64
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from massmap import __version__
from massmap.io.files import PathLike, atomic
from massmap.report.maps import figure
from massmap.support.words import stamp_of
from massmap.support.workers import side_by_side


class Pictures(dict[str, str]):
    """Figures by name, as text for the page. Each carries the `stamp`, if there is one."""

    def __init__(self, stamp: str) -> None:
        self._label = stamp

    @contextmanager
    def saved(self, name: str) -> Iterator[Path]:
        with tempfile.TemporaryDirectory() as folder:
            yield (path := Path(folder, "figure.png"))
            self[name] = base64.b64encode(path.read_bytes()).decode()

    @contextmanager
    def drawn(self, name: str, size: tuple[float, float]) -> Iterator[Figure]:
        with self.saved(name) as path, figure([path], size, self._label, dpi=150) as canvas:
            yield canvas


def drawn_side_by_side(
    drawings: Sequence[Callable[[Pictures], None]], stamp: str, workers: int
) -> dict[str, str]:
    """All the pictures that these functions draw."""

    def drawn(draw: Callable[[Pictures], None]) -> dict[str, str]:
        draw(pictures := Pictures(stamp))
        return dict(pictures)

    jobs = [partial(drawn, draw) for draw in drawings]
    results = side_by_side(jobs, workers, "pictures")
    return {name: picture for result in results for name, picture in result.items()}


def write_html(template: str | Path, path: PathLike, /, **values: Any) -> None:
    """Fill a template, one of this folder's or a file elsewhere, and write the page."""
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(
            [Path(__file__).parent, Path(__file__).parent / Path(template).parent]
        ),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    page = templates.get_template(Path(template).name).render(
        values, version=__version__, stamp_of=stamp_of
    )
    with atomic(path) as partial:
        partial.write_text(page, "utf-8", "backslashreplace")
