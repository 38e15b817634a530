"""The mapping methods. A new one is a module here and an entry in this table.

The table loads no numerical library, so the command line and the workflow can read it at once.
"""

import ast
from collections.abc import Collection
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from massmap.core.errors import MassmapError, check_choice
from massmap.methods import outside


@dataclass(frozen=True)
class Method:
    """What the rest of the package needs to know of a method.

    Parameters
    ----------
    module
        Where its function is, under `massmap`.
    correlated_noise
        Whether it models a `noise_spectrum`.
    together
        Whether it can map redshift bins together.
    noisy
        Whether it has no prior, so that its map keeps the noise.
    linear
        Whether its map is linear in the shear, so that its noise is the map of noise alone.
    noise_map
        Whether a survey's map has an RMS map by default. That of another method would take long.
    rough_tolerance
        Its tolerance in the first pass of the reduced shear, if that may be rougher. That pass is
        also the last only where κ is weak, and 1 - κ is then right to the usual tolerance.
    cost
        Its run time over MCALens's, where that is well above 1.
    bytes_per_pixel
        The memory that a job should ask for.
    """

    module: str
    correlated_noise: bool = False
    together: bool = False
    noisy: bool = False
    linear: bool = False
    noise_map: bool = False
    rough_tolerance: float | None = None
    cost: float = 1
    bytes_per_pixel: int = 400


TABLE = {
    "kaiser_squires": Method(
        "methods.kaiser_squires",
        noisy=True,
        linear=True,
        noise_map=True,
    ),
    "wiener": Method(
        "methods.wiener", correlated_noise=True, together=True, linear=True, noise_map=True
    ),
    "sparse": Method("methods.sparse"),
    "mcalens": Method("methods.mcalens", correlated_noise=True),
    "fast_mcalens": Method(
        "methods.fast_mcalens",
        correlated_noise=True,
        together=True,
        noise_map=True,
        rough_tolerance=0.02,
    ),
    "ks_plus": Method("methods.inpainting", noisy=True),
    "gks": Method("methods.inpainting", noisy=True),
    "fastlens": Method("methods.inpainting", noisy=True),
    "giks": Method("methods.inpainting", noisy=True),
    "inpainted_wiener": Method("methods.inpainting", correlated_noise=True),
    "glimpse": Method("methods.glimpse", cost=70, bytes_per_pixel=4000),
    "posterior": Method("methods.posterior", cost=12, bytes_per_pixel=4000),
    "guided": Method("methods.guided", noise_map=True, cost=3, bytes_per_pixel=800),
    "learned": Method("learning.learned", bytes_per_pixel=4000),
}

DEFAULT = "fast_mcalens"
"""The method that is used when none is named. The paper's `mcalens` makes spikes out of noise."""

METHODS = {name: f"massmap.{method.module}" for name, method in TABLE.items()}
"""Each method's name, and the module that holds its function."""
TOGETHER = tuple(name for name, method in TABLE.items() if method.together)
CORRELATED_NOISE = tuple(name for name, method in TABLE.items() if method.correlated_noise)


@cache
def _own_arguments(method: str) -> list[str]:
    """Read from the function's source, which is not run."""
    path = Path(__file__).parents[1].joinpath(*TABLE[method].module.split(".")).with_suffix(".py")
    functions = (
        node for node in ast.parse(path.read_bytes()).body if isinstance(node, ast.FunctionDef)
    )
    signature = next(node.args for node in functions if node.name == method)
    return [each.arg for each in (*signature.args, *signature.kwonlyargs)]


def arguments_of(method: str) -> list[str]:
    """The names of a method's arguments, from its signature. A user's begins with `shear`."""
    return _own_arguments(method) if method in TABLE else outside.arguments_of(method)


def described(method: str) -> Method:
    """A method's row of the table. A user's is taken to be an ordinary one."""
    return TABLE.get(method, Method("methods.running"))


def takes(method: str, argument: str) -> bool:
    """Whether a method's function has this argument."""
    return argument in arguments_of(method)


def accepts(method: str, option: str) -> bool:
    """Whether a method can be given this option: it has that argument, or takes any."""
    return takes(method, option) or takes(method, outside.ANY_OPTION)


def method_name(method: Any) -> str:
    """The text that stands for a method, given as a name, a user's function or a command."""
    if callable(method):
        name = getattr(method, "__name__", "")
        is_ours = name in TABLE and getattr(method, "__module__", "") == METHODS[name]
        return name if is_ours else outside.name_of(method)
    if not (isinstance(method, str) and outside.is_outside(method)):
        check_choice("method", method, TABLE)
    return str(method)


def check_option_names(method: str, given: Collection[str]) -> None:
    """Refuse an option that a method does not have, and a call that lacks one that it needs."""
    known = [name for name in arguments_of(method)[1:] if name != "geometry"]
    for name in () if outside.ANY_OPTION in known else given:
        check_choice(f"option of {method}", name, known)
    if method not in TABLE and (
        missing := [n for n in outside.needed_by(method) if n not in given]
    ):
        raise MassmapError(f"The method {method} needs a value for its option {missing[0]}.")
