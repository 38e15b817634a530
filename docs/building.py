"""A Sphinx extension that runs the tutorials, and lists the public names in the reference."""

import os
import subprocess
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx
from sphinx.errors import ExtensionError

import massmap
import massmap.simulate


def _entry(path: str, value: Any) -> str:
    if isinstance(value, type) and issubclass(value, BaseException):
        return f".. autoexception:: {path}\n"
    if value is massmap.Request:  # its arguments are listed below the signature
        return f".. autoclass:: {path}(*, input, **options)\n   :members:\n"
    if isinstance(value, type):
        return f".. autoclass:: {path}\n   :members:\n   :inherited-members: Mapping\n"
    return f".. autofunction:: {path}\n" if callable(value) else ""


def _reference() -> str:
    public = {f"massmap.{name}": getattr(massmap, name) for name in dir(massmap)}
    simulator = massmap.simulate
    sections = {
        "Functions": {path: value for path, value in public.items() if not isinstance(value, type)},
        "Classes": {path: value for path, value in public.items() if isinstance(value, type)},
        "The simulator": {
            f"massmap.simulate.{n}": getattr(simulator, n) for n in simulator.__all__
        },
    }
    text = ""
    for heading, entries in sections.items():
        directives = "\n".join(_entry(path, value) for path, value in entries.items())
        text += f"\n## {heading}\n\n```{{eval-rst}}\n{directives}```\n"
    return text


def _in_a_fresh_interpreter(page: Path, folder: Path, source: Path) -> str:
    """A tutorial must work for a reader who has imported nothing."""
    command = [sys.executable, str(Path(__file__).with_name("tutorial.py")), page, folder, source]
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    if done.returncode:
        raise ExtensionError(f"The tutorial {page.name} failed:\n{done.stderr}")
    return (folder / "page.md").read_text("utf-8")


@cache
def _tutorials(app: Sphinx) -> dict[str, Future[str]]:
    """Start them all, two at a time."""
    pool, source, built = ThreadPoolExecutor(2), Path(app.srcdir), Path(app.outdir).parent
    pages = {f"tutorials/{page.stem}": page for page in sorted(source.glob("tutorials/*.md"))}
    return {
        name: pool.submit(_in_a_fresh_interpreter, page, built / name, source)
        for name, page in pages.items()
    }


def _on_read(app: Sphinx, page: str, source: list[str]) -> None:
    if page.startswith("tutorials/"):
        source[0] = _tutorials(app)[page].result()
    elif page == "reference":
        source[0] += _reference()


def _escape_bars(app: Sphinx, what: str, name: str, value: Any, _: Any, lines: list[str]) -> None:
    """In a docstring, |x| is a modulus and not one of reStructuredText's substitutions."""
    lines[:] = [line.replace("|", "\\|") for line in lines]


def setup(app: Sphinx) -> None:
    """Connect the extension."""
    os.environ["MPLBACKEND"] = "agg"
    app.connect("source-read", _on_read)
    app.connect("autodoc-process-docstring", _escape_bars)
