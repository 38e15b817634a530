"""How an option is declared. Its kind is a fragment of JSON Schema, which serves every road."""

import math
import numbers
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from massmap.errors import MassmapError, check_choice

Kind = dict[str, Any]
TEXT: Kind = {"type": "string", "minLength": 1}
FILE = TEXT | {"format": "path"}
SWITCH: Kind = {"type": "boolean"}
NUMBER: Kind = {"type": "number"}
POSITIVE = NUMBER | {"exclusiveMinimum": 0}
NATURAL: Kind = {"type": "integer", "minimum": 0}
COUNT = NATURAL | {"minimum": 1}
PAIR: Kind = {"type": "array", "items": NUMBER, "minItems": 2, "maxItems": 2}
NUMBER_OR_TEXT: Kind = {"type": ["number", "string"]}
FILES: Kind = {"type": ["string", "array"], "items": FILE, "format": "path", "minItems": 1}
INTERVALS: Kind = {"type": "array", "items": {"type": ["number", "array"], "items": NUMBER}}


def one_of(choices: Iterable[str]) -> Kind:
    return {"enum": list(choices)}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


@dataclass(frozen=True)
class Option:
    """`groups` names the parts of the road that it bears on."""

    kind: Kind
    groups: tuple[str, ...]
    help: str
    metavar: str | None
    default: Any


def option(
    kind: Kind, groups: str, help: str, metavar: str | None = None, default: Any = None
) -> Any:
    declared = Option(kind, tuple(groups.split()), help, metavar, default)
    return field(default=default, metadata={"option": declared})


def _number(name: str, value: Any, kind: Kind) -> float:
    whole = kind["type"] == "integer"
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    above, least = kind.get("exclusiveMinimum", -math.inf), kind.get("minimum", -math.inf)
    if not (above < number < math.inf and number >= least) or (whole and number % 1):
        bound = f" above {above:g}" * (above > -math.inf) + f" from {least:g}" * (least > -math.inf)
        raise MassmapError(f"{name} must be a {'whole ' * whole}number{bound}, not {value!r}.")
    if whole:
        return int(value if isinstance(value, numbers.Integral) else number)
    return number


def _listed(value: Any) -> list[Any]:
    several = isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)
    return list(value) if several else [value]


def _pair(name: str, value: Any) -> tuple[float, ...]:
    if len(_listed(value)) != 2:
        raise MassmapError(f"{name} takes two numbers, not {value!r}.")
    # An open end, such as a highest redshift, may be infinite.
    return tuple(
        math.inf if v in (math.inf, "inf") else _number(name, v, NUMBER) for v in _listed(value)
    )


def _intervals(name: str, value: Any) -> tuple[tuple[float, ...], ...]:
    """From edges, pairs, or words such as "0.2,0.5,0.9" and "0.2:0.5"."""
    items: list[Any] = []
    for item in _listed(value):
        words = item.replace(",", " ").split() if isinstance(item, str) else []
        items += [word.split(":") if ":" in word else word for word in words] or [item]
    if len(items) > 1 and all(len(_listed(item)) == 1 for item in items):
        items = [items[i : i + 2] for i in range(len(items) - 1)]
    return tuple(_pair(name, item) for item in items)


def converted(name: str, value: Any, kind: Kind) -> Any:
    """`value` in its kind's one form, whether it came from a flag, a config or Python."""
    if "enum" in kind:
        check_choice(name.lstrip("-"), value, kind["enum"])
    elif kind in (PAIR, INTERVALS):
        return (_pair if kind == PAIR else _intervals)(name, value)
    elif kind == FILES:
        return tuple(converted(name, item, FILE) for item in _listed(value))
    elif kind["type"] in ("number", "integer"):
        return _number(name, value, kind)
    elif kind == SWITCH:
        if not isinstance(value, bool):
            raise MassmapError(f"{name} is true or false, not {value!r}.")
    elif isinstance(value, os.PathLike):
        return os.fspath(value)
    elif kind == NUMBER_OR_TEXT and isinstance(value, numbers.Real):
        return str(value)
    elif not isinstance(value, str) or not value:
        raise MassmapError(f"{name} must be a name or other text, not {value!r}.")
    return value
