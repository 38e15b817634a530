"""Flags, made from the options that a `Request` declares."""

from collections.abc import Callable, Mapping
from functools import wraps
from pathlib import Path
from typing import Any

import click

from massmap.steps.request import OPTIONS, Request, options_of
from massmap.support import options as kinds

FILE = click.Path(dir_okay=False, path_type=Path)
Decorator = Callable[[Any], Any]
overwrite = click.option("--overwrite", is_flag=True, help="Replace existing outputs.")


def output(example: str) -> Decorator:
    path = click.option(
        "-o", "--output", type=FILE, required=True, metavar=example, help="The file to write."
    )
    return lambda command: path(overwrite(command))


def _flag(name: str, declared: kinds.Option) -> Decorator:
    """Values stay text: the request converts them, as it does the config's."""
    flag, kind = kinds.flag(name), declared.kind
    if kind == kinds.SWITCH:
        return click.option(f"{flag}/--no-{flag[2:]}", default=None, help=declared.help)
    return click.option(
        flag,
        nargs=2 if kind == kinds.PAIR else 1,
        multiple=kind in (kinds.FILES, kinds.INTERVALS),
        metavar=declared.metavar or "|".join(kind.get("enum", ["FILE"])),
        help=declared.help,
    )


def request(*groups: str) -> Decorator:
    """Give a command INPUT and these groups' flags, and call it with their `Request`."""

    def decorate(command: Any) -> Any:
        @wraps(command)
        def run(**values: Any) -> Any:
            chosen = {name: values.pop(name) for name in values.keys() & OPTIONS}
            return command(Request(**chosen), **values)

        for name, declared in reversed(options_of(*groups).items()):
            if name != "input":
                _flag(name, declared)(run)
        return click.argument("input", nargs=-1, required=True)(run)

    return decorate


class SurveyCommand(click.Command):
    """Lets an option that takes a list be followed by all of it, as in --z-bins 0.2 0.5 0.9."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        lists = {kinds.flag(n): o.kind for n, o in OPTIONS.items()}
        words: list[str] = []
        for word in args:
            kind = lists.get(words[-2]) if len(words) > 1 and not word.startswith("-") else None
            numbers = kind == kinds.INTERVALS and not word.replace("inf", "").strip("0123456789.,:")
            # A file after a list of files may be INPUT, unless that came first.
            if numbers or (kind == kinds.FILES and not args[0].startswith("-")):
                words.append(words[-2])
            words.append(word)
        return super().parse_args(ctx, words)


def report(facts: Mapping[str, Any]) -> None:
    for name, value in facts.items():
        for index, line in enumerate(value if isinstance(value, list) else [value]):
            click.echo(f"{'' if index else name:<12} {line}")
