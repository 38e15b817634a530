"""The package's error and warnings, and the checks on scalar arguments that raise them."""

import difflib
import math
import numbers
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class MassmapError(ValueError):
    """Input that cannot be used. The message names the cause and the cure."""


class MassmapWarning(UserWarning):
    """A result that stands, but rests on something that the user should know."""


class ConvergenceWarning(MassmapWarning):
    """A solver stopped before it met its tolerance."""


_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)


@contextmanager
def noting(afresh: bool = False) -> Iterator[list[str]]:
    """Yield the list of the warnings given meanwhile. Each is given once, also when nested."""
    notes = _notes.get()
    token = _notes.set(notes := [] if notes is None or afresh else notes)
    try:
        yield notes
    finally:
        _notes.reset(token)


def warn(message: str, category: type[MassmapWarning] = MassmapWarning) -> None:
    """Warn, pointing at the caller of the function that calls this."""
    if (notes := _notes.get()) is not None:
        if message in notes:
            return
        notes.append(message)
    warnings.warn(message, category, stacklevel=3)


def check_count(name: str, value: object, least: int = 1) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise MassmapError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_positive(name: str, value: object, *, or_zero: bool = False) -> None:
    """Refuse anything but a finite number above zero."""
    finite = isinstance(value, numbers.Real) and math.isfinite(value)
    if not finite or float(value) < 0 or (value == 0 and not or_zero):  # type: ignore[arg-type]
        bound = "zero or more" if or_zero else "above zero"
        raise MassmapError(f"{name} must be a number {bound}, not {value!r}.")


def check_choice(name: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value outside `choices`, suggesting the nearest."""
    choices = list(choices)
    if value not in choices:
        near = difflib.get_close_matches(str(value), choices, n=1)
        hint = f" Did you mean {near[0]!r}?" if near else ""
        raise MassmapError(f"Unknown {name} {value!r}.{hint} Choose from: {', '.join(choices)}.")
