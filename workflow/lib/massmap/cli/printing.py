"""What the commands print."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from massmap.inference.result import Inference
    from massmap.report.analysis import Analysis


def report(facts: Mapping[str, Any]) -> None:
    """Print each fact after its label. A list takes a line for each item."""
    for label, fact in facts.items():
        for index, line in enumerate(fact if isinstance(fact, list) else [fact]):
            click.echo(f"{'' if index else label:<12} {line}")


class WarningPrinter:
    """Prints each warning once, as a plain line.

    Attributes
    ----------
    printed
        The messages so far.
    checks
        The names of the checks that they came from.
    """

    def __init__(self) -> None:
        self.printed: set[str] = set()
        self.checks: set[str] = set()

    def __call__(self, message: Warning | str, *_: Any, **__: Any) -> None:
        if finding := getattr(message, "finding", None):
            self.checks.add(finding.name)
        if str(message) not in self.printed:
            self.printed.add(str(message))
            click.secho(f"Warning: {message}", fg="yellow", err=True)


def report_verdict(analysis: "Analysis | Inference") -> None:
    """Print the verdict. A reason that was a warning is named, and not repeated."""
    printed = click.get_current_context().ensure_object(WarningPrinter).checks
    serious = [check for check in analysis.checks if check.needs_attention]
    warned = [check for check in serious if check.name in printed]
    lines = [analysis.verdict.headline]
    if warned:
        names = ", ".join(check.name for check in warned)
        lines.append(f"See the warnings above, from the checks: {names}.")
    told = {check.message for check in warned}
    lines += [reason for reason in analysis.verdict.reasons if reason not in told]
    report({"verdict": lines})
