"""`failed_shapes`: rows whose shape is a mark of failure. Left in, they dilute the shear."""

from massmap.checks.evidence import Rows
from massmap.core.findings import Finding, Level
from massmap.core.messages import Message
from massmap.reading.census import pile_reason
from massmap.reading.piles import FEWEST_IN_A_PILE
from massmap.reading.selection import MARKED_SHAPE

NAME = "failed_shapes"


def judge(rows: Rows) -> Finding:
    """Report the failed shapes among the rows that were dropped."""
    piles, dropped, kept = rows.repairs.piles, rows.dropped, rows.census.count
    counts = {str(pile): dropped.get(pile_reason(pile), 0) for pile in piles}
    if dropped.get(MARKED_SHAPE, 0) >= FEWEST_IN_A_PILE:
        counts["a sentinel such as −10"] = dropped[MARKED_SHAPE]
    total = sum(counts.values())
    if not total:
        return Finding(NAME, Level.PASS, "The shapes pile up at no one value.")
    values = " and ".join(f"{count:,} read {value}" for value, count in counts.items() if count)
    return Finding(
        NAME,
        Level.CAUTION,
        Message(
            "Dropped {total:,} failed shapes, {other_total:.1%} of the rows: {values}. If the "
            "catalogue flags its failures, cut on that with {--where}.",
            total=total,
            other_total=total / (total + kept),
            values=values,
        ),
    )
