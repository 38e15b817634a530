"""A user's own method: how it is found and run, and what it must give.

A command is told by its `{shear}`. Code is loaded only by the name that a user has given.
"""

import copy
import importlib
import importlib.util
import inspect
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from massmap.core.errors import MassmapError
from massmap.core.maps import MassMap, ShearMap
from massmap.core.messages import Message
from massmap.io.layers import kappa_in, read_layers
from massmap.io.products import write_shear

ANY_OPTION = "**"
"""Among a method's arguments, it stands for any keyword."""
SUPPLIED = ("shear", "map", "spectrum", "seed")
"""What massmap gives a method that names it."""
PLACEHOLDER = re.compile(r"\{([A-Za-z_]\w*)\}")
log: ContextVar[str | None] = ContextVar("log", default=None)
_given: dict[str, Callable[..., Any]] = {}
"""The functions that were passed as objects, by the names that stand for them."""
_QUOTED = 300
"""The characters of a method's last words that its error repeats."""
_WATCHER = ("/bin/sh", "-c", "read line; kill -KILL 0")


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


def _failure(method: str, fault: str, output: str = "") -> MassmapError:
    if (path := log.get()) is None:
        with tempfile.NamedTemporaryFile(
            prefix="massmap-method-", suffix=".log", delete=False
        ) as file:
            path = file.name
    with Path(path).open("a", encoding="utf-8") as stream:
        stream.write(
            Message(
                "{output}\nThe method {method} {fault}.\n",
                output=output,
                method=method,
                fault=fault,
            )
        )
    return MassmapError(
        Message(
            "The method {method} {fault}. Its log is {path}.", method=method, fault=fault, path=path
        )
    )


def _of_function(method: str, shear: ShearMap, options: dict[str, Any]) -> Any:
    function, own = function_of(method), copy.copy(shear)
    # Other methods are given the same data, so this one may change only its own copy.
    own.gamma, own.variance, own.mask = shear.gamma.copy(), shear.variance.copy(), shear.mask.copy()
    try:
        return function(own, **options)
    except (Exception, SystemExit) as error:
        fault = f"raised {type(error).__name__}: {str(error)[:_QUOTED].rstrip('.')}"
        raise _failure(method, fault, traceback.format_exc()) from error


def _finished(words: list[str]) -> tuple[int, str]:
    """Run a command to its end: its status, and what it printed. It ends when this process does."""
    # The watcher leads the command's process group. When our end of its pipe closes, for whatever
    # reason, it kills the whole group.
    with (
        subprocess.Popen(_WATCHER, stdin=subprocess.PIPE, process_group=0) as watcher,
        tempfile.TemporaryFile() as printed,
    ):
        status = subprocess.call(
            words,
            stdin=subprocess.DEVNULL,
            stdout=printed,
            stderr=printed,
            process_group=watcher.pid,
        )
        printed.seek(0)
        return status, printed.read().decode(errors="replace")


def _of_command(method: str, shear: ShearMap, options: dict[str, Any]) -> Any:
    with tempfile.TemporaryDirectory(prefix="massmap-") as folder:
        values = options | {"shear": Path(folder, "shear.fits"), "map": Path(folder, "map.fits")}
        write_shear(shear, values["shear"])
        if "spectrum" in options:
            rings = np.arange(round(float(shear.geometry.rings.max())) + 1)
            power = options["spectrum"].at(rings, shear.geometry)
            values["spectrum"] = Path(folder, "spectrum.txt")
            np.savetxt(values["spectrum"], np.c_[rings, power], header="ring power")
        words = [
            PLACEHOLDER.sub(lambda name: str(values[name[1]]), word) for word in words_of(method)
        ]
        try:
            status, output = _finished(words)
        except OSError as error:
            raise _failure(method, f"cannot be started ({error.strerror})") from None
        if status:
            last = "".join(output.strip().splitlines()[-1:])[:_QUOTED]
            raise _failure(method, f"exited with status {status} ({last})", output)
        # np.save adds its own ending to a name that lacks it.
        written = [p for p in (values["map"], Path(f"{values['map']}.npy")) if p.is_file()]
        if not written:
            raise _failure(method, "wrote no file at {map}", output)
        try:
            return kappa_in("Its file", read_layers(written[0]))[0]
        except MassmapError as error:
            raise _failure(method, f"wrote no map ({error})", output) from None


def run_outside(method: str, shear: ShearMap, **options: Any) -> MassMap:
    """Map the shear by a user's function or command."""
    result = (_of_command if is_command(method) else _of_function)(method, shear, options)
    kappa: Any = np.ma.asarray(result.e if isinstance(result, MassMap) else result)
    if kappa.dtype.kind not in "fiu":
        raise _failure(method, f"gave {type(result).__name__} of {kappa.dtype}, not a real map")
    if kappa.shape != shear.mask.shape:
        raise _failure(method, f"gave a map of shape {kappa.shape} for shear of {shear.mask.shape}")
    e = kappa.astype(shear.geometry.real).filled(np.nan)
    if blank := np.count_nonzero(~np.isfinite(e)):
        raise _failure(
            method, f"gave NaN or infinity in {blank:,} pixels; give 0 where there are no data"
        )
    if isinstance(result, MassMap):
        return replace(result, method=method, mask=shear.mask.copy())
    parameters = {name: value for name, value in options.items() if name != "spectrum"}
    return MassMap(e, np.zeros_like(e), shear.mask.copy(), shear.geometry, method, parameters)
