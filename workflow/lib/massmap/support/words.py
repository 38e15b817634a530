"""Small matters of wording."""


def counted(number: int, noun: str) -> str:
    """A number with its noun: "1 cluster", or "1,200 clusters"."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"
