"""How an option is declared. Its flag, config key, schema entry and help all follow from that."""

import math
import numbers
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

from massmap.core.errors import MassmapError, check_choice
from massmap.core.messages import Message, NamedOption
from massmap.support.units import in_unit, position

Kind = dict[str, Any]
"""What an option accepts, as a fragment of JSON Schema."""
TEXT: Kind = {"type": "string", "minLength": 1}
FILE = TEXT | {"format": "path"}
SWITCH: Kind = {"type": "boolean"}
NUMBER: Kind = {"type": "number"}
POSITIVE = NUMBER | {"exclusiveMinimum": 0}
NATURAL: Kind = {"type": "integer", "minimum": 0}
COUNT = NATURAL | {"minimum": 1}
PAIR: Kind = {"type": "array", "items": NUMBER, "minItems": 2, "maxItems": 2}
TRIPLE: Kind = {"type": "array", "items": NUMBER, "minItems": 3, "maxItems": 3}
"""A low and a high end, and the number of steps between."""
NUMBER_OR_TEXT: Kind = {"type": ["number", "string"]}
FILES: Kind = {"type": ["string", "array"], "items": FILE, "format": "path", "minItems": 1}
NUMBERS: Kind = {"type": ["number", "array"], "items": NUMBER | {"minimum": 0}}
WORDS: Kind = {"type": ["string", "array", "object"], "items": TEXT}
INTERVALS: Kind = {"type": "array", "items": {"type": ["number", "array"], "items": NUMBER}}

Pair = tuple[float, float]


def one_of(choices: Iterable[str]) -> Kind:
    """The kind of an option that takes one of these words."""
    return {"enum": list(choices)}


def flag(name: str) -> Message:
    """An option's name: on the command line its flag, and in a message for Python its argument."""
    return Message.of_parts(name, (), [NamedOption(name.replace("_", "-"))])


@dataclass(frozen=True)
class Option:
    """One choice that a user can make.

    Parameters
    ----------
    kind
        What it accepts.
    meaning
        Full sentences that give its purpose and its unit.
    otherwise
        What happens without it, in words. If this is empty, the option must be given.
    metavar
        What stands for its value in `--help`.
    default
        Its value if it is not given. None leaves the choice to the data or the method.
    unit
        For an angle, the unit of a plain number.
    most
        The highest value accepted.
    stages
        The stages that it bears on, if they are not just its group's. A workflow's job is run again
        only when an option of its own stages changes.
    words
        What it accepts beside a number.
    prepare
        Turns an object that only Python can give into a value of its kind.
    also
        Another name that its flag has.
    """

    kind: Kind
    meaning: str
    otherwise: str
    metavar: str | None = None
    default: Any = None
    unit: str | None = None
    most: float = math.inf
    stages: tuple[str, ...] = ()
    words: tuple[str, ...] = ()
    prepare: Callable[[Any], Any] | None = None
    also: str | None = None

    @property
    def schema(self) -> Kind:
        """What a config may hold for it."""
        return NUMBER_OR_TEXT if self.words else self.kind

    @property
    def help(self) -> str:
        """Its line of help."""
        return f"{self.meaning} Default: {self.otherwise}." if self.otherwise else self.meaning

    def accept(self, name: str, value: Any) -> Any:
        """The value in its one form, whether it came from a flag, a config or Python."""
        if value is None:
            return self.default
        if self.words and isinstance(value, str) and value.isalpha():
            check_choice(name, value.lower(), self.words)
            return value.lower()
        if self.prepare:
            value = self.prepare(value)
        if self.unit and self.kind == PAIR:
            return position(flag(name), value)
        if self.unit:
            value = in_unit(flag(name), value, self.unit)
        value = _converted(flag(name), value, self.kind)
        if self.most < math.inf and value > self.most:
            raise MassmapError(
                Message(
                    "{option} is {value:g}, and the limit is {most:g}.",
                    option=flag(name),
                    value=value,
                    most=self.most,
                )
            )
        return value


def option(
    kind: Kind, meaning: str, otherwise: str, metavar: str | None = None, **more: Any
) -> Any:
    """Declare a field of a group of options. The arguments are those of `Option`."""
    declared = Option(kind, meaning, otherwise, metavar, **more)
    return field(default=declared.default, metadata={"option": declared})


def declared_in(group: type) -> dict[str, Option]:
    """A group's options, by name."""
    return {each.name: each.metadata["option"] for each in fields(group)}


@dataclass(frozen=True, kw_only=True)
class Options:
    """A group of options, which converts and checks its values."""

    def __post_init__(self) -> None:
        for name, declared in declared_in(type(self)).items():
            object.__setattr__(self, name, declared.accept(name, getattr(self, name)))

    @classmethod
    def _taken_from(cls, larger: "Options") -> Self:
        return cls(**{name: getattr(larger, name) for name in declared_in(cls)})

    def _refuse_both(self, first: str, second: str) -> None:
        if getattr(self, first) and getattr(self, second):
            raise MassmapError(
                Message(
                    "Give one of {option} and {other_option}.",
                    option=flag(first),
                    other_option=flag(second),
                )
            )


def chosen_in(group: Options) -> dict[str, Any]:
    """The values in a group that differ from their defaults."""
    return {
        name: getattr(group, name)
        for name, declared in declared_in(type(group)).items()
        if getattr(group, name) != declared.default
    }


def _number(name: str, value: Any, kind: Kind) -> float:
    whole = kind["type"] == "integer"
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    above = kind.get("exclusiveMinimum", -math.inf)
    least = kind.get("minimum", -math.inf)
    in_range = above < number < math.inf and number >= least
    if not in_range or (whole and number % 1):
        wanted = "a whole number" if whole else "a number"
        if above > -math.inf:
            wanted += f" above {above:g}"
        if least > -math.inf:
            wanted += f" from {least:g}"
        raise MassmapError(
            Message(
                "{name} must be {wanted}, not {value!r}.", name=name, wanted=wanted, value=value
            )
        )
    if whole:
        # A large seed would lose digits as a float.
        return int(value if isinstance(value, numbers.Integral) else number)
    return number


def _listed(value: Any) -> list[Any]:
    several = isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)
    return list(value) if several and getattr(value, "ndim", 1) != 0 else [value]


def _pair(name: str, value: Any) -> tuple[float, ...]:
    ends = _listed(value)
    if len(ends) != 2:
        raise MassmapError(
            Message("{name} takes two numbers, not {value!r}.", name=name, value=value)
        )
    # An open end, such as a highest redshift, may be infinite.
    return tuple(
        math.inf if end in (math.inf, "inf") else _number(name, end, NUMBER) for end in ends
    )


def _triple(name: str, value: Any) -> tuple[float, float, int]:
    parts = _listed(value)
    if len(parts) != 3:
        raise MassmapError(
            Message("{name} takes LOW, HIGH and N, not {value!r}.", name=name, value=value)
        )
    low, high = (_number(name, end, NUMBER) for end in parts[:2])
    if low >= high:
        raise MassmapError(
            Message(
                "{name} runs from {low:g} to {high:g}. Put the lower first.",
                name=name,
                low=low,
                high=high,
            )
        )
    return low, high, int(_number(Message("The N of {name}", name=name), parts[2], COUNT))


def _intervals(name: str, value: Any) -> tuple[tuple[float, ...], ...]:
    """From edges, pairs, or words such as "0.2,0.5,0.9" and "0.2:0.5"."""
    items: list[Any] = []
    for item in _listed(value):
        words = item.replace(",", " ").split() if isinstance(item, str) else []
        if words:
            items += [word.split(":") if ":" in word else word for word in words]
        else:
            items.append(item)
    are_edges = len(items) > 1 and all(len(_listed(item)) == 1 for item in items)
    if are_edges:
        items = [items[i : i + 2] for i in range(len(items) - 1)]
    return tuple(_pair(name, item) for item in items)


def _converted(name: str, value: Any, kind: Kind) -> Any:
    if "enum" in kind:
        check_choice(name.removeprefix("--"), value, kind["enum"])
        return value
    if kind == PAIR:
        return _pair(name, value)
    if kind == TRIPLE:
        return _triple(name, value)
    if kind == INTERVALS:
        return _intervals(name, value)
    if kind == NUMBERS:
        return tuple(_number(name, item, kind["items"]) for item in _listed(value))
    if kind in (FILES, WORDS):
        return tuple(_converted(name, item, FILE) for item in _listed(value))
    if kind["type"] in ("number", "integer"):
        return _number(name, value, kind)
    if kind == SWITCH:
        if not isinstance(value, bool):
            raise MassmapError(
                Message("{name} is true or false, not {value!r}.", name=name, value=value)
            )
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    is_column_number = kind == TEXT and type(value) is int
    if is_column_number or (kind == NUMBER_OR_TEXT and isinstance(value, numbers.Real)):
        return str(value)
    if not isinstance(value, str) or not value:
        raise MassmapError(
            Message("{name} must be a name or other text, not {value!r}.", name=name, value=value)
        )
    return value
