"""Jobs on the local cores, in processes that neither outlive their parent nor hide its errors."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any

from ducc0 import misc

from massmap.core.errors import ResourceError
from massmap.core.messages import Message
from massmap.support.machine import one_blas_thread
from massmap.support.progress import showing, track

_WATCH_SECONDS = 0.2
_KEPT_GIGABYTES = 0.25
"""A worker keeps this much freed memory for its next arrays."""
_batches: dict[int, Sequence[Callable[[], Any]]] = {}
"""The workers inherit their jobs, with whatever files those have open, so none is pickled."""


def _follow(parent: int) -> None:
    """In a worker: leave an interruption to the parent, and end when the parent does."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    gc.freeze()  # what it inherits is no garbage, and would only slow each collection
    one_blas_thread()  # for good: each worker has one core
    # Else every large array's memory goes back to the system, and is cleared again for the next.
    misc.set_heap_trim_limit(_KEPT_GIGABYTES)
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(1)  # its threads do not survive a fork, and it would wait for them
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=watch, daemon=True).start()


def _run(batch: int, number: int) -> Any:
    with showing(False):
        result = _batches[batch][number]()
    # A tile's geometry and its transforms refer to each other, and would pile up over many tiles.
    gc.collect()
    return result


@contextmanager
def _without_transform_threads() -> Iterator[None]:
    """ducc0 stops its threads before each fork, and starts them again after it.

    One that has only just started can miss the call to stop, and the next fork then waits for ever.
    """
    threads = misc.thread_pool_size()
    misc.resize_thread_pool(1)
    try:
        yield
    finally:
        misc.resize_thread_pool(threads)


def run_in_processes(jobs: Sequence[Callable[[], Any]], workers: int, label: str) -> list[Any]:
    """Run jobs, at most `workers` at a time, and return their results in order."""
    context, own = multiprocessing.get_context("fork"), multiprocessing.current_process()
    # A worker of a user's Pool may have no children, lest they outlive it. Ours do not.
    was_daemon, own.daemon = own.daemon, False
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(min(workers, len(jobs)), context, _follow, (os.getpid(),))
    try:
        _batches[id(jobs)] = jobs
        with _without_transform_threads():  # the first job forks all the workers
            futures = [pool.submit(_run, id(jobs), number) for number in range(len(jobs))]
        finished = as_completed(futures)
        for _ in track(futures, label):
            next(finished).result()
        return [future.result() for future in futures]
    except KeyboardInterrupt:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()  # a job writes its files whole or not at all, so nothing is spoilt
        raise
    except BrokenProcessPool:
        raise ResourceError(
            Message(
                "A job was killed, most likely for memory. Run again with fewer {--threads} or a "
                "smaller {--tile}."
            )
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)
        own.daemon = was_daemon
        del _batches[id(jobs)]


def side_by_side(jobs: Sequence[Callable[[], Any]], workers: int, label: str) -> list[Any]:
    """Run jobs as `run_in_processes` does.

    One worker's jobs, or a lone job, run in this process.
    """
    if min(workers, len(jobs)) > 1:
        return run_in_processes(jobs, workers, label)
    return [job() for job in jobs]


def in_a_fresh_process(job: Callable[[], Any]) -> Any:
    """Run a job in a copy of this process, so that it leaves no state behind."""
    with showing(False):
        return run_in_processes([job], 1, "")[0]
