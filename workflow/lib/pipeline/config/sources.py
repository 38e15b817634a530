"""What the source says, read without running it: Snakemake does not watch imported code."""

import ast
import hashlib
import json
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from pipeline import ROOT

_LIBRARY = ROOT / "workflow/lib"
_PARSER = Path(__file__).read_bytes()
"""A change to this file outdates what it has kept."""


@cache
def _file_of(module: str) -> Path | None:
    base = _LIBRARY.joinpath(*module.split("."))
    return next((p for p in (base.with_suffix(".py"), base / "__init__.py") if p.is_file()), None)


def _imported(node: ast.AST) -> Iterator[str]:
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield from (f"{node.module}{end}" for end in ["", *(f".{a.name}" for a in node.names)])
    elif not (isinstance(node, ast.If) and getattr(node.test, "id", "") == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            if not isinstance(child, ast.expr):
                yield from _imported(child)


def _digest(text: bytes) -> str:
    return hashlib.sha256(text).hexdigest()


class _WithoutDocstrings(ast.NodeTransformer):
    def visit_Expr(self, node: ast.Expr) -> ast.AST | None:
        return None if isinstance(node.value, ast.Constant) else node


def _parse(path: Path, source: bytes) -> tuple[str, list[str]]:
    """A hash of a file's code without its comments, docstrings and layout, and what it imports."""
    tree = _WithoutDocstrings().visit(ast.parse(source))
    modules = set(_imported(tree))
    if path == _file_of("massmap.io.tables"):  # it loads the readers of formats by their names
        words = [str(node.value) for node in ast.walk(tree) if isinstance(node, ast.Constant)]
        modules |= {word for word in words if word.startswith("massmap.")}
    return _digest(ast.unparse(tree).encode()), sorted(modules)


def _parse_once(path: Path) -> tuple[str, list[str]]:
    """Parsing the library takes a second, so each file's result is kept beside its bytecode."""
    source = path.read_bytes()
    mark = _digest(source + _PARSER)
    kept = path.parent / "__pycache__" / f"{path.stem}.{sys.implementation.cache_tag}.json"
    with suppress(OSError, ValueError, KeyError):  # absent, half written or out of date
        code, modules = json.loads(kept.read_bytes())[mark]
        return code, modules
    code, modules = _parse(path, source)
    with suppress(OSError):  # the checkout may be read-only
        kept.parent.mkdir(exist_ok=True)
        kept.write_text(json.dumps({mark: [code, modules]}))
    return code, modules


def _draws_on(module: Path, template: Path) -> bool:
    """A template belongs to the module of its own name, and the base to the one that fills all."""
    return module.stem == ("pages" if template.stem == "base" else template.stem)


@cache
def _summary(path: Path) -> tuple[str, list[Path]]:
    """The hash of a file's code, and the project's files that it imports."""
    code, modules = _parse_once(path)
    pages = sorted(page for page in path.parent.glob("*.html") if _draws_on(path, page))
    code += "".join(_digest(page.read_bytes()) for page in pages)
    return code, [file for file in map(_file_of, modules) if file]


@cache
def fingerprint(script: str, *modules: str) -> str:
    """A hash of a script, of `modules` that it loads by name, and of all that they import."""
    waiting = [ROOT / f"workflow/scripts/{script}.py", *filter(None, map(_file_of, modules))]
    hashes: dict[Path, str] = {}
    while waiting:
        if (path := waiting.pop()) not in hashes:
            hashes[path], imports = _summary(path)
            waiting += imports
    return _digest("\n".join(sorted(hashes.values())).encode())[:16]
