"""Run one tutorial's blocks: python tutorial.py PAGE FOLDER SOURCE writes FOLDER/page.md."""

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
        sys.exit(f"This block of a tutorial failed:\n{code}\n{done.stdout}")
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


if __name__ == "__main__":
    page, folder, source = map(Path, sys.argv[1:])
    text = _run_tutorial(page.read_text("utf-8"), folder, source)
    (folder / "page.md").write_text(text, "utf-8")
