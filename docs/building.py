"""A Sphinx extension that runs the tutorials, and lists the public names in the reference."""

import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
import warnings
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx
from sphinx.errors import ExtensionError

import massmap
import massmap.simulate

ROOT = Path(__file__).parents[1]
_BLOCK = re.compile(r"```(python|sh)\n(.*?)```\n", re.DOTALL)
_CHECKOUT = ("Snakefile", "config", "envs", "workflow")
"""What the workflow needs in the folder that a tutorial runs in."""
_MOST_LINES = 30


def _run_shell(code: str) -> str:
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["bash", "-e", "-c", code],
        env=os.environ | {"PATH": path},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        check=False,
    )
    if done.returncode:
        raise ExtensionError(f"This block of a tutorial failed:\n{code}\n{done.stdout}")
    return done.stdout


def _run_python(code: str, names: dict[str, Any]) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: print(f"Warning: {message}")  # type: ignore
        exec(code, names)
    return printed.getvalue()


def _run_tutorial(text: str, folder: Path, source: Path) -> str:
    """The page with what each block printed and drew."""
    from matplotlib import pyplot

    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    for name in _CHECKOUT:
        (folder / name).symlink_to(ROOT / name)
    names: dict[str, Any] = {}

    def with_output(block: re.Match[str]) -> str:
        language, code = block.groups()
        printed = _run_shell(code) if language == "sh" else _run_python(code, names)
        shown = block[0]
        if lines := printed.splitlines()[-_MOST_LINES:]:
            shown += "\n```{code-block} text\n:class: output\n" + "\n".join(lines) + "\n```\n"
        for number in pyplot.get_fignums():
            picture = folder / f"{folder.name}-{block.start()}-{number}.png"
            pyplot.figure(number).savefig(picture, dpi=110)
            shown += f"\n![What that code draws](/{os.path.relpath(picture, source)})\n"
        pyplot.close("all")
        return shown

    with contextlib.chdir(folder):
        return _BLOCK.sub(with_output, text)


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


def _on_read(app: Sphinx, page: str, source: list[str]) -> None:
    if page.startswith("tutorials/"):
        folder = Path(app.outdir).parent / page
        source[0] = _run_tutorial(source[0], folder, Path(app.srcdir))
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
