"""What the source says, read without running it: Snakemake does not watch imported code."""

import ast
import hashlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from pipeline import ROOT

_LIBRARY = ROOT / "workflow/lib"


def _file_of(module: str) -> Path | None:
    base = _LIBRARY.joinpath(*module.split("."))
    return next((p for p in (base.with_suffix(".py"), base / "__init__.py") if p.is_file()), None)


@cache
def _parsed(path: Path) -> ast.Module:
    return ast.parse(path.read_bytes())


def _imported(node: ast.AST) -> Iterator[str]:
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield from (f"{node.module}{end}" for end in ["", *(f".{a.name}" for a in node.names)])
    elif not (isinstance(node, ast.If) and getattr(node.test, "id", "") == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            if not isinstance(child, ast.expr):
                yield from _imported(child)


@cache
def _summary(path: Path) -> tuple[str, list[Path]]:
    """A file's code without its comments and layout, and the project's files that it imports."""
    by_name = []
    if path == _file_of("massmap.io.tables"):  # it loads the readers of formats by their names
        by_name = [str(n.value) for n in ast.walk(_parsed(path)) if isinstance(n, ast.Constant)]
        by_name = [name for name in by_name if name.startswith("massmap.")]
    files = map(_file_of, {*_imported(_parsed(path)), *by_name})
    return ast.unparse(_parsed(path)), [file for file in files if file]


@cache
def fingerprint(script: str, *modules: str) -> str:
    """A hash of a script, of `modules` that it loads by name, and of all that they import."""
    waiting = [ROOT / f"workflow/scripts/{script}.py", *filter(None, map(_file_of, modules))]
    texts: dict[Path, str] = {}
    while waiting:
        if (path := waiting.pop()) not in texts:
            texts[path], imports = _summary(path)
            waiting += imports
    return hashlib.sha256("\n".join(sorted(texts.values())).encode()).hexdigest()[:16]
