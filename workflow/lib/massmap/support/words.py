"""Small matters of wording."""

_SMALLEST_QUOTED = 1e-4


def counted(number: int, noun: str) -> str:
    """A number with its noun: "1 cluster", or "1,200 clusters"."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def p_value_in_words(p_value: float) -> str:
    """Word a p-value, as in "p = 0.31".

    Far in the tail, no test is calibrated well enough to give the figure.
    """
    if p_value < _SMALLEST_QUOTED:
        return f"p < {_SMALLEST_QUOTED:g}"
    return f"p = {p_value:.2f}" if p_value >= 0.01 else f"p = {p_value:.1g}"


def percent(share: float) -> str:
    """A share as "43%", or as "0.7%" if it is small."""
    return f"{share:.0%}" if share >= 0.1 else f"{100 * share:.2g}%"


def as_plain_text(text: str) -> str:
    """A user's text for matplotlib, which would take what lies between two $ for a formula."""
    return text.replace("$", r"\$")


def marks_of(simulated: bool, blinded: bool) -> str:
    """The words that a product of simulated or blinded data must carry; empty for neither."""
    return ", ".join(["simulated"] * simulated + ["blinded"] * blinded)


def stamp_of(simulated: bool, blinded: bool) -> str:
    """The stamp that a figure or a page of simulated or blinded data carries."""
    marks = marks_of(simulated, blinded)
    return f"{marks.capitalize()} data" if marks else ""


def skies_in_words(model: str) -> str:
    """The skies of one of the models of `massmap simulate`, as a sentence names them."""
    return "skies with haloes" if model == "haloes" else f"{model} skies"
