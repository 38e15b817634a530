"""`repeated_rows`: the same galaxy twice, as where tiles overlap. Errors then look too small."""

from massmap.checks.evidence import Rows
from massmap.core.findings import Finding, Level
from massmap.core.messages import Message, joined
from massmap.reading.census import COPY, SAME_POSITION, share_at_one_position

NAME = "repeated_rows"


def judge(rows: Rows) -> Finding:
    """Report the exact copies that were dropped, and any rows that still share a position."""
    census, copies = rows.census, rows.dropped.get(COPY, 0)
    messages = []
    if copies:
        messages.append(
            f"Dropped {copies:,} repeated rows, each an exact copy of another, as where tiles "
            "overlap. Each galaxy now counts once."
        )
    if share := share_at_one_position(census):
        messages.append(
            Message(
                "About {share:,} rows ({other_share:.1%}) share a position with another to "
                "{same}″, but differ in their values. If they are the same galaxies measured "
                "twice, the errors are too small: keep one of each with {--where}.",
                share=round(share * census.count),
                other_share=share,
                same=SAME_POSITION,
            )
        )
    if messages:
        return Finding(NAME, Level.CAUTION, joined(messages))
    message = f"None of the {census.count:,} rows is a copy, or lies on another beyond chance."
    return Finding(NAME, Level.PASS, message)
