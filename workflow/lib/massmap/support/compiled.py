"""The decorator behind every compiled kernel."""

import atexit
import os
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba


def _scratch_cache() -> str:
    """A folder for compiled code that only this user can write to."""
    folder = Path(tempfile.gettempdir(), f"massmap-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid == os.getuid() and not status.st_mode & 0o022:
        return str(folder)
    private = tempfile.mkdtemp(prefix="massmap-kernels-")
    atexit.register(shutil.rmtree, private, ignore_errors=True)
    return private


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile once, and keep the result beside the source, in the home folder or in scratch."""
    jit = numba.njit(cache=True, nogil=True, error_model="numpy")
    try:
        return jit(function)
    except RuntimeError:  # neither the install nor the home folder is writable
        numba.config.CACHE_DIR = _scratch_cache()
        return jit(function)
