"""Progress bars: off in the library, switched on by the command line."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
ProgressCallback = Callable[[dict[str, object]], None]
"""Takes lines of progress, by their labels."""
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


def track(items: Iterable[T], label: str) -> Iterable[T]:
    """Iterate over `items`, with a bar if bars are on."""
    if not _shown.get():
        return items
    from tqdm import tqdm

    return tqdm(items, desc=label, delay=1, leave=False, disable=None)
