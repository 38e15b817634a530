"""A quick start and end for a process that does one job."""

import atexit
import gc

from ducc0 import misc

_KEPT_GIGABYTES = 0.06
"""The freed memory that is kept for the next arrays. The system would clear it again for each."""


def tune_for_one_job() -> None:
    """Collect no garbage among the libraries' many objects, and keep a little freed memory."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    misc.set_heap_trim_limit(_KEPT_GIGABYTES)
