"""Small matters of wording."""

_SMALLEST_QUOTED = 1e-4


def counted(number: int, noun: str) -> str:
    """A number with its noun: "1 cluster", or "1,200 clusters"."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def p_value_in_words(p_value: float) -> str:
    """As "p = 0.31". Far in the tail, no test is calibrated well enough to give the figure."""
    if p_value < _SMALLEST_QUOTED:
        return f"p < {_SMALLEST_QUOTED:g}"
    return f"p = {p_value:.2f}" if p_value >= 0.01 else f"p = {p_value:.1g}"
