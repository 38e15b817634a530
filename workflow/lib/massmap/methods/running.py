"""Run a user's method, and hold what it gives to the terms of ours."""

import copy
import subprocess
import tempfile
import traceback
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from massmap.core.errors import MassmapError
from massmap.core.maps import MassMap, ShearMap
from massmap.core.messages import Message
from massmap.io.layers import kappa_in, read_layers
from massmap.io.products import write_shear
from massmap.methods import outside

_QUOTED = 300
"""The characters of a method's last words that its error repeats."""
_WATCHER = ("/bin/sh", "-c", "read line; kill -KILL 0")


def _failure(method: str, fault: str, output: str = "") -> MassmapError:
    if (path := outside.log.get()) is None:
        with tempfile.NamedTemporaryFile(
            prefix="massmap-method-", suffix=".log", delete=False
        ) as file:
            path = file.name
    with Path(path).open("a", encoding="utf-8") as log:
        log.write(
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
    function, own = outside.function_of(method), copy.copy(shear)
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
            outside.PLACEHOLDER.sub(lambda name: str(values[name[1]]), word)
            for word in outside.words_of(method)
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
    result = (_of_command if outside.is_command(method) else _of_function)(method, shear, options)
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
