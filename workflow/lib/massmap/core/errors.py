"""The package's error and warnings, and the checks on scalar arguments that raise them."""

import difflib
import math
import numbers
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from massmap.core.findings import Finding, Level
from massmap.core.messages import Message, joined

_names_flags = ContextVar("names_flags", default=False)


@contextmanager
def naming_flags() -> Iterator[None]:
    """Have errors and warnings name the command line's flags, and not Python's arguments."""
    token = _names_flags.set(True)
    try:
        yield
    finally:
        _names_flags.reset(token)


def worded(message: str) -> str:
    """A message in the words of the interface in use."""
    if isinstance(message, Message) and not _names_flags.get():
        return message.with_arguments
    return str(message)


class MassmapError(ValueError):
    """Input that cannot be used. The message names the cause and the cure."""

    def __str__(self) -> str:
        return worded(self.args[0]) if len(self.args) == 1 else super().__str__()

    def about(self, subject: object) -> "MassmapError":
        """Say what the error is about.

        Parameters
        ----------
        subject
            A file, for instance.

        Returns
        -------
        MassmapError
            The same error, after that name.
        """
        return type(self)(joined([str(subject), self.args[0]], ": "))


class ResourceError(MassmapError):
    """The machine failed, and not the input: a full disk, or too little memory."""


class MassmapWarning(UserWarning):
    """A result that stands, but rests on something that the user should know.

    Attributes
    ----------
    finding
        The check's finding that it tells of.
    """

    finding: Finding | None = None


class ConvergenceWarning(MassmapWarning):
    """A solver stopped before it met its tolerance."""


_renamed: ContextVar[dict[str, str] | None] = ContextVar("renamed", default=None)


@contextmanager
def quietly() -> Iterator[list[Finding]]:
    """Catch the package's warnings, and yield the list that gathers them as findings.

    A function that users may call, such as a solver, gives its cautions as Python's warnings. A
    step catches them here, to return them with its own findings. A solve that does not converge is
    then an error, since the step's file would outlive a warning.
    """
    cautions: list[Finding] = []
    show = warnings.showwarning

    def gather(warning: Any, *place: Any) -> None:
        finding = getattr(warning, "finding", None)
        if finding is None:
            show(warning, *place)
        elif finding not in cautions:
            cautions.append(finding)

    with warnings.catch_warnings():
        warnings.showwarning = gather  # type: ignore[assignment]
        warnings.simplefilter("always", MassmapWarning)
        warnings.simplefilter("error", ConvergenceWarning)
        yield cautions


@contextmanager
def naming_options(prefix: str) -> Iterator[None]:
    """The reader of tables names the options of shapes. Other tables have theirs, with a prefix."""
    names = ("ra", "dec", "redshift", "weight", "where", "unit", "table")
    own = {name: f"{prefix}-{name}" for name in names}
    token = _renamed.set(own)
    try:
        yield
    except MassmapError as error:
        raise type(error)(joined(error.args).renamed(own)) from None
    finally:
        _renamed.reset(token)


def announce(*findings: Finding, category: type[MassmapWarning] = MassmapWarning) -> None:
    """Give a warning for each caution or failure among some findings."""
    for finding in dict.fromkeys(findings):
        if finding.needs_attention:
            warning = category(worded(finding.message))
            warning.finding = finding
            warnings.warn(warning, stacklevel=_first_frame_outside())


def warn(
    message: str, category: type[MassmapWarning] = MassmapWarning, *, about: str = "input"
) -> None:
    """Give a caution. It is listed among the checks under the name `about`."""
    if own := _renamed.get():
        message = joined([message]).renamed(own)
    announce(Finding(about, Level.CAUTION, message), category=category)


def _first_frame_outside() -> int:
    """The stack level of the user's own call, which is where a warning should point."""
    level, frame = 1, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("massmap."):
        level, frame = level + 1, frame.f_back
    return level


def check_count(name: str, value: object, least: int = 1) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise MassmapError(
            Message(
                "{name} must be a whole number of at least {least}, not {value!r}.",
                name=name,
                least=least,
                value=value,
            )
        )


def check_positive(name: str, value: object, *, or_zero: bool = False) -> None:
    """Refuse anything but a finite number above zero."""
    finite = isinstance(value, numbers.Real) and math.isfinite(value)
    if not finite or float(value) < 0 or (value == 0 and not or_zero):  # type: ignore[arg-type]
        bound = "zero or more" if or_zero else "above zero"
        raise MassmapError(
            Message(
                "{name} must be a number {bound}, not {value!r}.",
                name=name,
                bound=bound,
                value=value,
            )
        )


def check_choice(name: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value outside `choices`, suggesting the nearest."""
    choices = list(choices)
    if value not in choices:
        near = difflib.get_close_matches(str(value), choices, n=1)
        hint = f" Did you mean {near[0]!r}?" if near else ""
        raise MassmapError(
            Message(
                "Unknown {name} {value!r}.{hint} Choose from: {names}.",
                name=name,
                value=value,
                hint=hint,
                names=", ".join(choices),
            )
        )
