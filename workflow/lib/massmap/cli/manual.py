"""The manual's reference of the commands, from their own help: python -m massmap.cli.manual."""

import click

from massmap.cli import main
from massmap.cli.options import Command
from massmap.support.options import SWITCH, Option, declared_in, flag
from massmap.survey.request import GROUPS, OPTIONS

_TABLE_HEAD = ["| flag | meaning |", "| --- | --- |"]


def _row(usage: str, help_text: str) -> str:
    usage, help_text = (text.replace("|", "\\|") for text in (usage, help_text))
    return f"| `{usage}` | {help_text} |"


def _usage(name: str, declared: Option) -> str:
    value = declared.metavar or "|".join(declared.kind.get("enum", ["FILE"]))
    if name == "input":
        return value
    return flag(name) if declared.kind == SWITCH else f"{flag(name)} {value}"


def _command_section(name: str, command: Command) -> list[str]:
    context = click.Context(command)
    lines = ["", f"### massmap {name}", "", " ".join((command.help or "").split()), "", "```sh"]
    lines += [f"massmap {example}" for example in command.examples]
    lines += ["```", ""]
    own = [each for each in command.params if each.name not in OPTIONS]
    if records := list(filter(None, (each.get_help_record(context) for each in own))):
        lines += [*_TABLE_HEAD, *(_row(*record) for record in records), ""]
    taken = {each.name for each in command.params}
    whole, some = [], []
    for group in GROUPS:
        declared = declared_in(group.options)
        if declared.keys() <= taken:
            whole.append(group.heading)
        else:
            some += [f"`{flag(each)}`" for each in declared if each in taken and each != "input"]
    if whole:
        lines += [f"It takes every option of these groups: {'; '.join(whole)}.", ""]
    if some:
        lines += [f"It also takes {', '.join(some)}.", ""]
    return lines[:-1]


def page() -> str:
    """The text of docs/options.md."""
    lines = [
        "# Commands and options",
        "",
        "`make docs` writes this page from the commands' own help.",
        "",
        "## Commands",
    ]
    for name, command in main.commands.items():
        assert isinstance(command, Command)
        lines += _command_section(name, command)
    lines += [
        "",
        "## Options of a survey",
        "",
        "Each flag is also a key under `surveys` in the config, and an argument of",
        "`massmap.Request`: `--z-bins` is `z_bins`. A switch has a `--no-` form.",
    ]
    for group in GROUPS:
        lines += ["", f"### {group.heading}", "", *_TABLE_HEAD]
        for name, declared in declared_in(group.options).items():
            lines.append(_row(_usage(name, declared), declared.help))
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(page(), end="")
