"""Flags, made from the options that a `Request` declares, and their help in groups."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import wraps
from pathlib import Path
from typing import Any

import click

from massmap.io.files import check_ending
from massmap.support.options import (
    FILES,
    INTERVALS,
    NUMBERS,
    SWITCH,
    WORDS,
    Option,
    declared_in,
    flag,
)
from massmap.survey.request import GROUPS, OPTIONS, Request, options_of

FILE = click.Path(dir_okay=False, path_type=Path)
FOLDER = click.Path(file_okay=False, path_type=Path)
Decorator = Callable[[Any], Any]
_COMMON = "Common options"
_HEADINGS = {name: group.heading for group in GROUPS for name in declared_in(group.options)}

overwrite = click.option(
    "--overwrite", is_flag=True, help="Replace outputs that exist already. Default: no."
)


def output(example: str) -> Decorator:
    """Give a command -o, for one file, and --overwrite."""

    def checked(context: click.Context, parameter: click.Parameter, path: Path) -> Path:
        check_ending(path, Path(example).suffix.lower())
        return path

    path = click.option(
        "-o",
        "--output",
        type=FILE,
        required=True,
        metavar=example,
        callback=checked,
        help="Write this file.",
    )
    return lambda command: path(overwrite(command))


def output_folder(default: str | None = None) -> Decorator:
    """Give a command -o, for a folder, and --overwrite."""
    choice: dict[str, Any] = {"default": default} if default else {"required": True}
    folder = click.option(
        "-o",
        "--output",
        "folder",
        type=FOLDER,
        metavar="FOLDER",
        help=f"Write in this folder. Default: {default}." if default else "Write in this folder.",
        **choice,
    )
    return lambda command: folder(overwrite(command))


def _flag(name: str, declared: Option) -> Decorator:
    """Make an option's flag. Its value stays text, which the option's group converts."""
    if declared.kind == SWITCH:
        return click.option(f"{flag(name)}/{flag(f'no_{name}')}", default=None, help=declared.help)
    flags = [str(flag(each)) for each in (declared.also, name) if each]
    return click.option(
        *flags,
        name,
        nargs=declared.kind.get("maxItems", 1),
        multiple=declared.kind in (FILES, INTERVALS, NUMBERS, WORDS),
        required=not declared.otherwise,
        metavar=declared.metavar or "|".join(declared.kind.get("enum", ["FILE"])),
        help=declared.help,
    )


def group(options: type, *only: str) -> Decorator:
    """Give a command the flags of a group of options, or `only` some, and pass it their values."""
    chosen = {n: each for n, each in declared_in(options).items() if not only or n in only}

    def decorate(command: Any) -> Any:
        @wraps(command)
        def run(*arguments: Any, **values: Any) -> Any:
            accepted = {name: each.accept(name, values[name]) for name, each in chosen.items()}
            return command(*arguments, **values | accepted)

        for name, declared in reversed(chosen.items()):
            _flag(name, declared)(run)
        return run

    return decorate


def request(*stages: str) -> Decorator:
    """Give a command INPUT and the flags of these stages, and call it with their `Request`."""

    def decorate(command: Any) -> Any:
        @wraps(command)
        def run(**values: Any) -> Any:
            chosen = {name: values.pop(name) for name in values.keys() & OPTIONS}
            return command(Request(**chosen), **values)

        for name, declared in reversed(options_of(*stages).items()):
            if name != "input":
                _flag(name, declared)(run)
        return click.argument("input", nargs=-1, required=True)(run)

    return decorate


def _continues_a_list(word: str, earlier_flag: str, input_came_first: bool) -> bool:
    if earlier_flag == "--methods":
        return not word.startswith("-")
    if earlier_flag in ("--prior", "--priors"):
        return "=" in word and not word.startswith("-")
    declared = OPTIONS.get(earlier_flag.removeprefix("--").replace("-", "_"))
    if declared is None or not earlier_flag.startswith("--") or word.startswith("-"):
        return False
    if (declared.metavar or "").endswith("HIGH..."):
        return "=" in word
    if earlier_flag in ("--statistics", "--keep", "--drop"):
        return input_came_first or not Path(word).exists()
    if declared.kind in (INTERVALS, NUMBERS):
        return not word.replace("inf", "").strip("0123456789.,:")
    # A file after a list of files may be INPUT, unless that came first.
    return declared.kind == FILES and input_came_first


class Command(click.Command):
    """A command whose help begins with examples and its most common flags.

    Parameters
    ----------
    examples
        What may follow `massmap`.
    common
        The names of the request's options that most runs need.
    """

    def __init__(
        self, *arguments: Any, examples: Sequence[str], common: str = "", **settings: Any
    ) -> None:
        super().__init__(*arguments, **settings)
        self.examples, self._common = examples, common.split()

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Let an option that takes a list be followed by all of it: --z-bins 0.2 0.5 0.9."""
        words: list[str] = []
        for word in args:
            if len(words) > 1 and _continues_a_list(word, words[-2], not args[0].startswith("-")):
                words.append(words[-2])
            words.append(word)
        flags = [word.partition("=")[0] for word in words]
        for name in (name for name, declared in OPTIONS.items() if declared.metavar == "CUT"):
            if flags.count(flag(name)) > 1:
                raise click.UsageError(
                    f"{flag(name)} is given twice, and the first cut would be lost. Join the two "
                    "with `and`."
                )
        return super().parse_args(ctx, words)

    def get_help_option(self, ctx: click.Context) -> click.Option | None:
        """--help, with a line like the others'."""
        option = super().get_help_option(ctx)
        if option:
            option.help = "Show this help."
        return option

    def grouped_options(self, ctx: click.Context) -> dict[str, list[tuple[str, str]]]:
        """Each flag's usage and help, under its heading."""
        groups: dict[str, list[tuple[str, str]]] = defaultdict(list, {_COMMON: []})
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                name = str(parameter.name)
                common = name in self._common or name not in _HEADINGS
                groups[_COMMON if common else _HEADINGS[name]].append(record)
        return groups

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write the examples, and then the flags in their groups."""
        with formatter.section("Examples"):
            for example in self.examples:
                formatter.write(f"  massmap {example}\n")
        for heading, records in self.grouped_options(ctx).items():
            with formatter.section(heading):
                formatter.write_dl(records, col_max=24)
