"""The decorator behind every compiled kernel."""

import atexit
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numba

_KNOWN_VERSIONS = {(0, 61), (0, 68)}
"""The versions of numba whose loader the tests have met. Any other version uses its own."""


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


class _BySignature:
    """Gives each signature of a kernel cache files of its own.

    numba numbers a kernel's files from one shared index, with no lock. Two jobs that compile
    different signatures at once take the same number, and one can then load the other's code.
    """

    def __init__(self, shared: Any) -> None:
        self._shared = shared

    def _files(self, key: Any) -> Any:
        shared, mark = self._shared, hashlib.sha256(repr(key).encode()).hexdigest()[:16]
        name = f"{shared._index_name.removesuffix('.nbi')}-{mark}"
        return type(shared)(shared._cache_path, name, shared._source_stamp)

    def save(self, key: Any, data: Any) -> None:
        self._files(key).save(key, data)

    def load(self, key: Any) -> Any:
        return self._files(key).load(key)

    def flush(self) -> None:
        self._shared.flush()


def _load_quickly(cache: Any, signature: Any, context: Any) -> Any:
    """numba's own loader first imports its whole compiler, which takes half a second. Code that
    is compiled already needs only the runtime. Every job of the workflow, and every command, would
    lose that time."""
    from numba.core.runtime import rtsys

    rtsys.initialize(context)
    with cache._guard_against_spurious_io_errors():
        return cache._load_overload(signature, context)


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile once, and keep the result beside the source, in the home folder or in scratch."""
    # No kernel is called through a pointer, and one that another calls is part of its inner loop.
    jit = numba.njit(
        cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True, forceinline=True
    )
    try:
        kernel = jit(function)
    except RuntimeError:  # neither the install nor the home folder is writable
        numba.config.CACHE_DIR = _scratch_cache()
        kernel = jit(function)
    if cache := getattr(kernel, "_cache", None):  # absent if compilation is switched off
        cache._cache_file = _BySignature(cache._cache_file)
        if numba.version_info.short in _KNOWN_VERSIONS:
            cache.load_overload = partial(_load_quickly, cache)
    return kernel


@compiled
def times(a: complex, b: complex) -> complex:
    """a·b, for a kernel. numba's product allows for infinities, which is slow to compile."""
    return complex(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)
