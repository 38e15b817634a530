"""Times and memory, measured so that a busy machine skews them little."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import scipy.fft
from ducc0 import healpix, sht

Work = Callable[[], Any]
Row = tuple[str, str, str]
"""What was measured, the result, and what it stands beside."""


def seconds(work: Work, calls: int = 1) -> float:
    start = time.perf_counter()
    for _ in range(calls):
        work()
    return (time.perf_counter() - start) / calls


def fft_unit(shape: tuple[int, ...]) -> Callable[[], float]:
    array = np.ones(shape, np.complex64)
    calls = max(1, 2**22 // array.size)
    return lambda: seconds(lambda: scipy.fft.fft2(array), calls)


def sht_unit(nside: int) -> Callable[[], float]:
    layout = healpix.Healpix_Base(nside, "RING").sht_info() | {"lmax": 2 * nside, "spin": 2}
    maps = np.random.default_rng(0).standard_normal((2, 12 * nside**2), np.float32)
    return lambda: seconds(
        lambda: sht.synthesis(alm=sht.adjoint_synthesis(map=maps, **layout), **layout)
    )


def ratio(cost: Callable[[], float], unit: Callable[[], float], rounds: int) -> float:
    """The median of cost over unit, each cost being set against the units timed around it."""
    units, ratios = [unit()], []
    for _ in range(rounds):
        measured = cost()
        units.append(unit())
        ratios.append(measured / np.mean(units[-2:]))
    return float(np.median(ratios))


def in_units(work: Work, unit: Callable[[], float], rounds: int = 9, calls: int = 1) -> float:
    if rounds > 1:
        work()  # loads the compiled code
    return ratio(lambda: seconds(work, calls), unit, rounds)


def mcalens_step(work: Work) -> float:
    """The median time of a step of the MCALens run in `work`, without its set-up."""
    times = []

    def timed(steps: Iterable[int], label: str) -> Iterator[int]:
        for step in steps:
            start = time.perf_counter()
            yield step
            times.append(time.perf_counter() - start)

    with patch("massmap.methods.mcalens.track", timed):
        work()
    return float(np.median(times))


def peak_bytes() -> int:
    """The most memory that this process has held."""
    if sys.platform == "linux":  # where ru_maxrss starts from the parent's
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def afresh(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function in a new process, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def in_parallel(draw: Callable[[int], Any], seeds: Iterable[int]) -> list[Any]:
    """The result of each seed, from two processes."""
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(draw, seeds, chunksize=1))
