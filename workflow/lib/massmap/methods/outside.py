"""A user's own method: a function, named as `file.py:name` or `package.module:name`, or a command.

A command is told by its `{shear}`. Code is loaded only by the name that a user has given.
"""

import importlib
import importlib.util
import inspect
import os
import re
import shlex
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from pathlib import Path
from typing import Any

from massmap.core.errors import MassmapError

ANY_OPTION = "**"
"""Among a method's arguments, it stands for any keyword."""
SUPPLIED = ("shear", "map", "spectrum", "seed")
"""What massmap gives a method that names it."""
PLACEHOLDER = re.compile(r"\{([A-Za-z_]\w*)\}")
log: ContextVar[str | None] = ContextVar("log", default=None)
_given: dict[str, Callable[..., Any]] = {}
"""The functions that were passed as objects, by the names that stand for them."""


def is_command(method: str) -> bool:
    """Whether a method is a command."""
    return "{shear}" in method


def is_outside(method: str) -> bool:
    """Whether a method's name is that of a user's."""
    return is_command(method) or ":" in method or method in _given


def name_of(function: Callable[..., Any]) -> str:
    """A name by which this process finds a function again."""
    name = base = getattr(function, "__name__", type(function).__name__) + "()"
    number = 1
    while _given.setdefault(name, function) is not function:
        number += 1
        name = f"{base} {number}"
    return name


def words_of(command: str) -> list[str]:
    """A command's words, as a shell would split them. No shell runs it."""
    try:
        words = shlex.split(command)
    except ValueError as error:
        raise MassmapError(f"The command {command!r} cannot be read: {error}.") from None
    if "{map}" not in command:
        raise MassmapError(f"The command {command!r} has no {{map}}, for the file that it writes.")
    if not shutil.which(words[0]):
        raise MassmapError(f"There is no program {words[0]}. Check the command, and the PATH.")
    return words


@lru_cache(32)
def _module_in(path: Path, changed: int) -> Any:
    name = f"_massmap_method_{len(sys.modules)}"
    spec = importlib.util.spec_from_loader(name, None, origin=str(path))
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    module.__file__ = str(path)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # for the files beside it
    # From the source, since Python's own cache misses an edit within the same second.
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


def function_of(method: str) -> Callable[..., Any]:
    """Load a user's function."""
    if method in _given:
        return _given[method]
    place, _, name = method.rpartition(":")
    if place.endswith(".py") and not Path(place).is_file():
        raise MassmapError(f"There is no file {place}, for the method {name}. Check the path.")
    try:
        if place.endswith(".py"):
            module = _module_in(Path(place).resolve(), Path(place).stat().st_mtime_ns)
        else:
            module = importlib.import_module(place)
    except (Exception, SystemExit) as error:
        raise MassmapError(
            f"{place} cannot be loaded, for the method {name} ({type(error).__name__}: {error})."
        ) from error
    if not callable(function := getattr(module, name, None)):
        found = [key for key, value in vars(module).items() if inspect.isfunction(value)]
        raise MassmapError(f"{place} has no function {name} (found: {', '.join(found) or 'none'}).")
    return function


def _parameters(method: str) -> list[inspect.Parameter]:
    parameters = list(inspect.signature(function_of(method)).parameters.values())
    if not parameters:
        raise MassmapError(f"The method {method} takes no argument. Its first is the ShearMap.")
    return [each for each in parameters[1:] if each.kind != each.VAR_POSITIONAL]


def arguments_of(method: str) -> list[str]:
    """The names of a function's arguments, or of a command's placeholders."""
    if is_command(method):
        names = PLACEHOLDER.findall(" ".join(words_of(method)))
        return list(dict.fromkeys(["shear", *(name for name in names if name != "map")]))
    others = (ANY_OPTION if p.kind == p.VAR_KEYWORD else p.name for p in _parameters(method))
    return ["shear", *others]


def needed_by(method: str) -> list[str]:
    """The options that have no default."""
    names = arguments_of(method)
    if not is_command(method):
        names = [
            p.name for p in _parameters(method) if p.default is p.empty and p.kind != p.VAR_KEYWORD
        ]
    return [name for name in names if name not in SUPPLIED]


def files_of(method: str) -> list[Path]:
    """The user's files that a method runs: a change to any of them outdates its maps."""
    if is_command(method):
        words = words_of(method)
        paths = [Path(shutil.which(words[0]) or words[0]), *map(Path, words[1:])]
        return [path for path in paths if os.path.isfile(path)]  # noqa: PTH113 (a word may be too long for a name)
    if not is_outside(method) or method in _given:
        return []
    place = method.rpartition(":")[0]
    function_of(method)
    path = Path(place if place.endswith(".py") else sys.modules[place].__file__ or "")
    return [path, *_imported_beside(path)] if path.is_file() else []


def _imported_beside(path: Path) -> list[Path]:
    names = re.findall(r"^\s*(?:from|import)\s+(\w+)", path.read_text("utf-8", "replace"), re.M)
    return sorted({file for name in names if (file := path.with_name(f"{name}.py")).is_file()})


@contextmanager
def logging_in(path: str) -> Iterator[None]:
    """Have a method that fails leave its output in this file, and not in a temporary one."""
    token = log.set(path)
    try:
        yield
    finally:
        log.reset(token)
