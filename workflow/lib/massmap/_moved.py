"""Module paths of earlier releases, which still import."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "arrays": ["support.arrays"],
    "conventions": ["support.conventions"],
    "cosmology": ["support.cosmology"],
    "footprint": ["survey.footprint"],
    "io.catalogues": ["survey.galaxies", "io.products"],
    "methods.learned": ["learning.learned"],
    "metrics": ["analysis.scores"],
    "plotting": ["plotting.maps"],
    "power": ["methods.shared.power"],
    "progress": ["support.progress"],
    "reconstruction": ["methods.by_name"],
    "signs": ["survey.signs"],
    "statistics": ["analysis.peaks", "analysis.null_test"],
}
"""Under `massmap`: each old module, and the modules that now hold its names."""


def forward(module: ModuleType) -> None:
    """Have a module of the table look its names up in their new homes."""
    homes = MOVED[module.__name__.removeprefix("massmap.")]

    def find(name: str) -> Any:
        if name == "__all__" or not name.startswith("__"):
            names = {n: v for h in homes for n, v in vars(import_module(f"massmap.{h}")).items()}
            if name in (names := names | {"__all__": [n for n in names if n[0] != "_"]}):
                return names[name]
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    vars(module)["__getattr__"] = find


class _Finder:
    """Asked last, so only for a module that has no file."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        moved = name.startswith("massmap.") and name.removeprefix("massmap.") in MOVED
        return ModuleSpec(name, self) if moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    exec_module = staticmethod(forward)


sys.meta_path.append(_Finder())  # type: ignore[arg-type]
