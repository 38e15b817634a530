"""How a noun's `plot`, `write` or `bin` reaches the stage that does the work."""

from importlib import import_module
from typing import Any


def stage(module: str) -> Any:
    """Load a module of a later stage, such as "report.nouns", only when it is called for.

    A solver then loads no plotting or file library, and its jobs do not depend on their code.
    """
    return import_module(f"massmap.{module}")
