"""A quick start and end for a process that does one job."""

import atexit
import gc


def pause_garbage_collection() -> None:
    """Importing the libraries makes a great many objects, and none of them is garbage."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
