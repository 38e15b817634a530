"""Progress bars: off in the library, switched on by the command line."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
ProgressCallback = Callable[[dict[str, object]], None]
"""Takes lines of progress, by their labels."""
_SECONDS_BETWEEN_LINES = 30
_shown = ContextVar("shown", default=False)


def say_nothing(lines: dict[str, object]) -> None:
    """The `ProgressCallback` of a caller that wants no progress."""


@contextmanager
def showing(on: bool = True) -> Iterator[None]:
    """Draw a bar on the terminal for each loop that lasts more than a second."""
    token = _shown.set(on)
    try:
        yield
    finally:
        _shown.reset(token)


def _in_lines(items: Sequence[T], label: str) -> Iterator[T]:
    """For a log, in which a bar cannot be redrawn."""
    start = told = time.monotonic()
    for done, item in enumerate(items, 1):
        yield item
        if (now := time.monotonic()) - told > _SECONDS_BETWEEN_LINES and done < len(items):
            told, left = now, (now - start) * (len(items) / done - 1)
            print(f"{label}: {done} of {len(items)}, {left / 60:.1f} min left", file=sys.stderr)


def track(items: Iterable[T], label: str) -> Iterable[T]:
    """Iterate over `items` and, if bars are on, show the progress and the time left."""
    if not _shown.get():
        return items
    if isinstance(items, Sequence) and not sys.stderr.isatty():
        return _in_lines(items, label)
    from tqdm import tqdm

    return tqdm(items, desc=label, delay=1, leave=False, disable=None)
