"""Jobs on the local cores, in processes that neither outlive their parent nor hide its errors."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool

from massmap.errors import MassmapError
from massmap.support.progress import showing, track

_WATCH_SECONDS = 0.2


def _follow(parent: int) -> None:
    """In a worker: leave an interruption to the parent, and end when the parent does."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=watch, daemon=True).start()


def _without_progress(job: Callable[[], None]) -> None:
    with showing(False):
        job()


def run_in_processes(jobs: Sequence[Callable[[], None]], workers: int, label: str) -> None:
    """Run jobs that each write a file, at most `workers` at a time."""
    context = multiprocessing.get_context("fork")
    pool = ProcessPoolExecutor(min(workers, len(jobs)), context, _follow, (os.getpid(),))
    try:
        futures = [pool.submit(_without_progress, job) for job in jobs]
        finished = as_completed(futures)
        for _ in track(futures, label):
            next(finished).result()
    except BrokenProcessPool:
        raise MassmapError(
            "A job was killed, most likely for memory. Run again with fewer --threads or a "
            "smaller --tile."
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)
