"""What the source says, read without running it: Snakemake does not watch imported code."""

import ast
import hashlib
import json
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from pipeline import ROOT

_LIBRARY = ROOT / "workflow/lib"
_PARSER = Path(__file__).read_bytes()
"""A change to this file outdates what it has kept."""
_FOR_NOTEBOOKS = "plot"
"""No job calls an object's method of this name, which matplotlib's axes share."""


@cache
def _file_of(module: str) -> Path | None:
    base = _LIBRARY.joinpath(*module.split("."))
    return next((p for p in (base.with_suffix(".py"), base / "__init__.py") if p.is_file()), None)


def _imported(node: ast.AST, function: str = "") -> Iterator[tuple[str, str]]:
    """Each module that is imported, after the name of the function that does so, if any does."""
    if isinstance(node, ast.Import):
        yield from ((function, alias.name) for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        ends = ["", *(f".{alias.name}" for alias in node.names)]
        yield from ((function, f"{node.module}{end}") for end in ends)
    elif not (isinstance(node, ast.If) and getattr(node.test, "id", "") == "TYPE_CHECKING"):
        if isinstance(node, ast.FunctionDef) and not node.name.startswith("__"):
            function = function or node.name
        for child in ast.iter_child_nodes(node):
            if not isinstance(child, ast.expr):
                yield from _imported(child, function)


def _digest(text: bytes) -> str:
    return hashlib.sha256(text).hexdigest()


class _WithoutDocstrings(ast.NodeTransformer):
    def visit_Expr(self, node: ast.Expr) -> ast.AST | None:
        return None if isinstance(node.value, ast.Constant) else node


class _Source(NamedTuple):
    """A hash of a file's code, its `imports` as `_imported` gives them, and the names it uses."""

    code: str
    imports: list[tuple[str, str]]
    names: list[str]


def _parse(path: Path, source: bytes) -> _Source:
    """The hash leaves out comments, docstrings and layout."""
    tree = _WithoutDocstrings().visit(ast.parse(source))
    imports, nodes = set(_imported(tree)), list(ast.walk(tree))
    if path == _file_of("massmap.io.tables"):  # it loads the readers of formats by their names
        words = [str(node.value) for node in nodes if isinstance(node, ast.Constant)]
        imports |= {("", word) for word in words if word.startswith("massmap.")}
    names = {node.id for node in nodes if isinstance(node, ast.Name)}
    names |= {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    return _Source(_digest(ast.unparse(tree).encode()), sorted(imports), sorted(names))


def _parse_once(path: Path) -> _Source:
    """Parsing the library takes a second, so each file's result is kept beside its bytecode."""
    source = path.read_bytes()
    mark = _digest(source + _PARSER)
    kept = path.parent / "__pycache__" / f"{path.stem}.{sys.implementation.cache_tag}.json"
    with suppress(OSError, ValueError, KeyError):  # absent, half written or out of date
        return _Source(*json.loads(kept.read_bytes())[mark])
    parsed = _parse(path, source)
    with suppress(OSError):  # the checkout may be read-only
        kept.parent.mkdir(exist_ok=True)
        kept.write_text(json.dumps({mark: parsed}))
    return parsed


def _draws_on(module: Path, template: Path) -> bool:
    """A template belongs to the module of its own name, and the base to the one that fills all.

    Every script is a part of the viewer's.
    """
    if template.suffix == ".js":
        return module.stem == "viewer"
    return module.stem == ("pages" if template.stem == "base" else template.stem)


@cache
def _summary(path: Path) -> _Source:
    """A file with its templates."""
    parsed = _parse_once(path)
    pages = sorted(
        page
        for page in (*path.parent.glob("*.html"), *path.parent.glob("*.js"))
        if _draws_on(path, page)
    )
    return parsed._replace(code=parsed.code + "".join(_digest(p.read_bytes()) for p in pages))


@cache
def files_behind(script: str, *modules: str) -> frozenset[Path]:
    """A script, the `modules` that it loads by name, and all that those may import.

    An import within a function counts if any of these files uses that function's name.
    """
    roots = {ROOT / f"workflow/scripts/{script}.py", *filter(None, map(_file_of, modules))}
    files, used, waiting, late = set[Path](), {""}, set(roots), set[tuple[str, str]]()
    while waiting:
        files |= waiting
        for path in waiting:
            source = _summary(path)
            used.update(source.names)
            late.update(("" if path in roots else name, module) for name, module in source.imports)
        called = {each for each in late if each[0] in used and each[0] != _FOR_NOTEBOOKS}
        late -= called
        waiting = {file for _, module in called if (file := _file_of(module))} - files
    return frozenset(files)


@cache
def fingerprint(script: str, *modules: str) -> str:
    """A hash of the code in `files_behind`."""
    hashes = sorted(_summary(path).code for path in files_behind(script, *modules))
    return _digest("\n".join(hashes).encode())[:16]
