"""A chain's files, and its parameters' symbols."""

import re
from pathlib import Path

import numpy as np

from massmap.inference.result import Inference
from massmap.io.files import atomic

SETTINGS = "settings.json"
"""The file that has the flags with which a posterior was made, and whether it is blinded."""
_LATEX = {"Omega_m": r"\Omega_\mathrm{m}", "sigma8": r"\sigma_8", "S8": "S_8", "w0": "w_0"}
_LATEX |= {"log_Mc": r"\log_{10} M_\mathrm{c}"}
_LATEX |= {"A_IA": r"A_\mathrm{IA}", "M_nu": r"M_\nu", "n_s": r"n_\mathrm{s}", "H0": "H_0"}


def latex_of(name: str) -> str:
    """A parameter's symbol. A user's own name keeps only its letters and digits."""
    if of_bin := re.fullmatch(r"(m|dz)(\d+)", name):
        return {"m": "m", "dz": r"\Delta z"}[of_bin[1]] + f"_{{{of_bin[2]}}}"
    return _LATEX.get(name, r"\mathrm{" + re.sub(r"[^A-Za-z0-9]", r"\\,", name) + "}")


def write_chain(result: Inference, folder: Path, note: str) -> None:
    """Write a chain as GetDist reads it.

    A name there is one word, and a star marks a derived one.
    """
    words = {name: re.sub(r"\W", "_", name, flags=re.ASCII) for name in result.samples}
    rows = np.column_stack([np.ones(len(result.samples)), -result.log_posterior, result.samples])
    with atomic(folder / "chain.txt") as partial:
        np.savetxt(partial, rows, "%.9g", header=note)
    names = [f"{w}{'*' * (n not in result.prior)} {latex_of(n)}\n" for n, w in words.items()]
    ranges = [f"{words[name]} {low!r} {high!r}\n" for name, (low, high) in result.prior.items()]
    for ending, lines in (("paramnames", names), ("ranges", ranges)):
        with atomic(folder / f"chain.{ending}") as partial:
            partial.write_text("".join(lines))
