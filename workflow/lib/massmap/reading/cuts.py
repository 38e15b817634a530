"""Expressions on a table's columns, such as `hypot(e1, e2) < 1 and flags & 4 == 0`.

The text is parsed into a tree, and only the operations listed here are carried out on it.
"""

import ast
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, NoReturn

import numpy as np

from massmap.core.errors import MassmapError
from massmap.io.table import numbers
from massmap.support.arrays import Array

LONGEST, DEEPEST = 2000, 30


def _separation(ra: Array, dec: Array, ra0: Array, dec0: Array) -> Array:
    lon, lat, lat0 = np.radians(ra - ra0), np.radians(dec), np.radians(dec0)
    haversine = np.sin((lat - lat0) / 2) ** 2 + np.cos(lat) * np.cos(lat0) * np.sin(lon / 2) ** 2
    return np.degrees(2 * np.arcsin(np.sqrt(np.minimum(haversine, 1))))


FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    **{n: (1, getattr(np, n)) for n in ("abs", "sqrt", "exp", "log", "log10", "isfinite", "isnan")},
    "hypot": (2, np.hypot),
    "min": (2, np.minimum),
    "max": (2, np.maximum),
    "separation": (4, _separation),
}
_Operations = dict[type, Callable[..., Any]]
_ARITHMETIC: _Operations = {ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply}
_ARITHMETIC |= {
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
}
_BITS: _Operations = {
    ast.BitAnd: np.bitwise_and,
    ast.BitOr: np.bitwise_or,
    ast.BitXor: np.bitwise_xor,
}
_BITS |= {ast.LShift: np.left_shift, ast.RShift: np.right_shift}
_TESTS: _Operations = {ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater}
_TESTS |= {ast.GtE: np.greater_equal, ast.Eq: np.equal, ast.NotEq: np.not_equal}
_QUOTED = re.compile(r"""'[^']*'|"[^"]*"|`([^`]*)`""")


def _refuse(text: str, problem: str) -> NoReturn:
    shown = text if len(text) < 80 else f"{text[:77]}…"
    raise MassmapError(f"The cut {shown!r} {problem}.")


@dataclass(frozen=True)
class Expression:
    """`quoted` holds the names written in backticks, by the stand-ins that the tree has."""

    text: str
    tree: ast.expr
    quoted: Mapping[str, str]

    def _name(self, node: ast.AST) -> str | None:
        """The column that a node names: `a`, `a.b` or `a[0]`."""
        if isinstance(node, ast.Name):
            return self.quoted.get(node.id, node.id)
        if isinstance(node, ast.Attribute) and (start := self._name(node.value)):
            return f"{start}.{node.attr}"
        if isinstance(node, ast.Subscript) and (start := self._name(node.value)):
            return f"{start}[{ast.unparse(node.slice)}]"
        return None

    @property
    def columns(self) -> list[str]:
        """The names of the columns that it uses."""

        def within(node: ast.AST) -> list[str]:
            if name := self._name(node):
                return [] if name in ("true", "false") else [name]
            parts = node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node)
            return [name for part in parts for name in within(part)]

        return list(dict.fromkeys(within(self.tree)))

    def terms(self) -> list["Expression"]:
        """The parts that `and` joins."""
        if not (isinstance(self.tree, ast.BoolOp) and isinstance(self.tree.op, ast.And)):
            return [self]
        parts = []
        for part in self.tree.values:
            text = re.sub(r"\w+", lambda word: self.quoted.get(word[0], word[0]), ast.unparse(part))
            parts.append(Expression(text, part, self.quoted))
        return parts

    def values(self, row: Mapping[str, Array]) -> Any:
        """The numbers that it stands for, given its `columns`."""
        with np.errstate(all="ignore"):
            return self._number(self.tree, row)

    def holds(self, row: Mapping[str, Array]) -> Any:
        """Find the rows in which the expression is true."""
        with np.errstate(all="ignore"):
            return self._truth(self.tree, row)

    def _number(self, node: ast.expr, row: Mapping[str, Array]) -> Any:
        value = self._value(node, row)
        if isinstance(value, str):
            _refuse(self.text, "does arithmetic on text. Text takes ==, != and in")
        return numbers(value, str(self._name(node))) if isinstance(value, np.ndarray) else value

    def _real(self, node: ast.expr, row: Mapping[str, Array]) -> Any:
        """In floating point, where nothing wraps around or grows without bound."""
        value = self._number(node, row)
        if isinstance(value, np.ndarray):
            return value if value.dtype.kind == "f" else value.astype(float)
        return float(value)

    def _truth(self, node: ast.expr, row: Mapping[str, Array]) -> Any:
        value = np.asarray(self._number(node, row))
        bit_test = isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd)
        if (
            value.dtype != bool
            and not bit_test
            and not np.isin(value[value == value], (0, 1)).all()
        ):
            _refuse(self.text, "has a number where true or false belongs. Compare it, as in x > 0")
        return np.abs(value) > 0 if value.dtype != bool else value

    def _whole(self, node: ast.expr, row: Mapping[str, Array]) -> Array:
        value = np.asarray(self._number(node, row))
        if value.dtype.kind == "f":
            if np.any((np.abs(value) > 2**53) | (value % 1 > 0)):
                _refuse(
                    self.text, "tests the bits of a number that is not whole. Join tests by `and`"
                )
            value = np.nan_to_num(value, nan=-1)  # a blank has every flag set
        return value if value.dtype == bool else value.astype(np.int64)

    def _compare(self, test: ast.cmpop, a: ast.expr, b: ast.expr, row: Mapping[str, Array]) -> Any:
        if isinstance(test, ast.In | ast.NotIn) and isinstance(b, ast.Tuple | ast.List | ast.Set):
            found = reduce(
                np.logical_or, (self._compare(ast.Eq(), a, c, row) for c in b.elts), False
            )
            return found if isinstance(test, ast.In) else np.logical_not(found)
        if type(test) not in _TESTS:
            _refuse(self.text, "has an unknown comparison. Use < <= > >= == != or in (a, b)")
        if any(isinstance(getattr(side, "value", None), str) for side in (a, b)):
            sides = [np.asarray(self._value(side, row)) for side in (a, b)]
            if not isinstance(test, ast.Eq | ast.NotEq) or any(s.dtype.kind != "U" for s in sides):
                _refuse(self.text, "compares text with a number, or by size. Text takes == and !=")
        else:
            # A plain number takes the column's precision, so 0.7 equals a float32 0.7.
            sides = [self._number(side, row) for side in (a, b)]
            sides = [s.item() if np.ndim(s) == 0 and hasattr(s, "item") else s for s in sides]
            sides = [s.view(np.uint8) if getattr(s, "dtype", 0) == np.bool_ else s for s in sides]
        return _TESTS[type(test)](*sides)

    def _value(self, node: ast.expr, row: Mapping[str, Array]) -> Any:
        if name := self._name(node):
            return name == "true" if name in ("true", "false") else row[name]
        match node:
            case ast.Constant(value=int() as value) if value >= 2**63:
                _refuse(self.text, "has a whole number past 63 bits. Write it as 1e19")
            case ast.Constant(value=int() | float() | str() as value):
                return value
            case ast.BoolOp(op=op, values=parts):
                join = np.logical_and if isinstance(op, ast.And) else np.logical_or
                return reduce(join, (self._truth(part, row) for part in parts))
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return np.logical_not(self._truth(operand, row))
            case ast.UnaryOp(op=ast.Invert(), operand=operand):
                return np.invert(self._whole(operand, row))
            case ast.UnaryOp(op=op, operand=operand):
                return self._real(operand, row) * (-1 if isinstance(op, ast.USub) else 1)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _ARITHMETIC:
                result = _ARITHMETIC[type(op)](self._real(left, row), self._real(right, row))
                return result if np.ndim(result) else float(result)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _BITS:
                return _BITS[type(op)](self._whole(left, row), self._whole(right, row))
            case ast.Compare(left=left, ops=tests, comparators=others):
                if any(isinstance(n, ast.BinOp) and type(n.op) in _BITS for n in others[:-1]):
                    _refuse(self.text, "joins comparisons by & or |. Use `and` and `or`")
                pairs = zip(tests, [left, *others], others, strict=False)
                return reduce(np.logical_and, (self._compare(*pair, row) for pair in pairs))
            case ast.Call(func=ast.Name(id=name), args=given, keywords=[]) if name in FUNCTIONS:
                count, function = FUNCTIONS[name]
                if len(given) != count:
                    _refuse(self.text, f"gives {name} {len(given)} arguments. It takes {count}")
                return function(*(self._real(argument, row) for argument in given))
        _refuse(
            self.text,
            "has something other than columns, numbers, text, comparisons, arithmetic, bit tests, "
            f"and, or, not and the functions {', '.join(FUNCTIONS)}",
        )


def parse(text: str) -> Expression:
    """Refuses text that is too long, too deep or malformed."""
    if len(text) > LONGEST:
        _refuse(text, f"has {len(text):,} characters, and the limit is {LONGEST:,}. Shorten it")
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0]
        quoted[name := f"_quoted{len(quoted)}_"] = match[1]
        return f" {name} "

    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(
                _QUOTED.sub(stand_in, text).replace("\n", " ").strip(), mode="eval"
            ).body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        _refuse(text, "is malformed. Write it like \"a < 1 and b == 'ns'\", with odd names in `…`")
    level: list[ast.AST] = [tree]
    for _ in range(DEEPEST):
        level = [part for node in level for part in ast.iter_child_nodes(node)]
    if level:
        _refuse(text, f"is nested more than {DEEPEST} deep. Simplify it")
    return Expression(text.strip(), tree, quoted)
