"""Weak-lensing mass maps from galaxy shapes, on the plane and the sphere.

`__init__.pyi` lists the public names. Each is imported on first use, so that a job loads only
the libraries that it needs.
"""

import ast
from importlib import import_module
from pathlib import Path
from typing import Any

__version__ = "0.6.0"

_HOMES = {
    alias.name: str(line.module)
    for line in ast.parse(Path(__file__).with_suffix(".pyi").read_text("utf-8")).body
    if isinstance(line, ast.ImportFrom)
    for alias in line.names
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "simulate":
        return import_module(f"massmap.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'massmap' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
