"""A message that names options, and is worded for the command line or for Python."""

import numbers
from collections.abc import Iterable, Mapping
from string import Formatter
from typing import Any, NamedTuple, Self


class NamedOption(NamedTuple):
    """An option, as its flag is written without the dashes, and any value that is advised."""

    name: str
    value: str = ""

    @property
    def as_flag(self) -> str:
        """The option as the command line takes it."""
        return f"--{self.name} {self.value}".rstrip()

    @property
    def as_argument(self) -> str:
        """The option as Python and the config take it."""
        name = self.name.removeprefix("no-").replace("-", "_")
        if self.value:
            return f"{name}={self.value}" if self.value[0].isdigit() else f'{name}="{self.value}"'
        if self.name.startswith("no-"):
            return f"`{name}=False`"
        return f"`{name}=True`" if name == "overwrite" else f"`{name}`"


Part = str | NamedOption


class Message(str):
    """Text with its options and values kept apart. As a string, it names flags.

    The template is that of `str.format`. In it {--pixel} is an option, and {--unit deg} one with a
    value. A value may be another message. The values are never searched, so a user's text is safe.
    """

    template: str
    figures: tuple[float, ...]
    parts: tuple[Part, ...]

    def __new__(cls, template: str, /, **values: Any) -> Self:
        formatter, parts = Formatter(), list[Part]()
        for text, name, form, conversion in formatter.parse(template):
            parts.append(text)
            if name is None:
                continue
            if name.startswith("--"):
                parts.append(NamedOption(*name.removeprefix("--").split(" ", 1)))
            elif isinstance(values[name], Message) and not (form or conversion):
                parts += values[name].parts
            else:
                parts.append(format(formatter.convert_field(values[name], conversion), form or ""))
        figures = [float(each) for each in values.values() if isinstance(each, numbers.Real)]
        return cls.of_parts(template, figures, parts)

    @classmethod
    def of_parts(cls, template: str, figures: Iterable[float], parts: Iterable[Any]) -> Self:
        """Rebuild one from its `state`, which may have been JSON."""
        own = tuple(part if isinstance(part, str) else NamedOption(*part) for part in parts if part)
        message = str.__new__(cls, "".join(p if isinstance(p, str) else p.as_flag for p in own))
        message.template, message.figures, message.parts = template, tuple(figures), own
        return message

    @property
    def state(self) -> tuple[str, tuple[float, ...], tuple[Part, ...]]:
        """Its template, the numbers among its values, and its text and options in order."""
        return self.template, self.figures, self.parts

    def __reduce__(self) -> tuple[Any, ...]:
        return self.of_parts, self.state

    @property
    def with_arguments(self) -> str:
        """Worded for Python and the config."""
        return "".join(part if isinstance(part, str) else part.as_argument for part in self.parts)

    def renamed(self, options: Mapping[str, str]) -> Self:
        """With other options in place of some, for a reader that serves another kind of table."""
        parts = (
            part if isinstance(part, str) else part._replace(name=options.get(part.name, part.name))
            for part in self.parts
        )
        return self.of_parts(self.template, self.figures, parts)


def joined(sentences: Iterable[str], separator: str = " ") -> Message:
    """Several texts or messages as one. Empty ones are left out."""
    values = {f"part{number}": each for number, each in enumerate(filter(None, sentences))}
    return Message(separator.join(f"{{{name}}}" for name in values), **values)
