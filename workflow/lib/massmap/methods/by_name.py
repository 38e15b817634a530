"""Run a method by its name, as the command line and the workflow do."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from massmap.core.errors import MassmapError, check_choice
from massmap.core.maps import MassMap, ShearMap
from massmap.core.spectrum import Spectrum
from massmap.geometry.base import Details
from massmap.methods import (
    DEFAULT,
    METHODS,
    check_option_names,
    described,
    method_name,
    takes,
)
from massmap.methods.shared import reduced
from massmap.methods.shared.scatter import NOISE_TOLERANCE, check_realisations, scatter
from massmap.support.arrays import Array

_FIT_THEIR_OWN = ("posterior", "guided")
"""These must know that the spectrum is not the user's."""


def method_named(name: str) -> Callable[..., MassMap]:
    """Load a method's function."""
    if method_name(name) not in METHODS:
        from massmap.methods.running import run_outside

        return partial(run_outside, name)
    return getattr(import_module(METHODS[name]), name)


def check_options(method: str, options: Mapping[str, Any]) -> None:
    """Refuse an option that the method does not have, or a word where it takes a switch."""
    check_option_names(method, options.keys())
    if method not in METHODS:
        return
    parameters = inspect.signature(method_named(method)).parameters
    known = {n: p for n, p in parameters.items() if p.kind is p.KEYWORD_ONLY or n == "tracers"}
    for name, value in options.items():
        check_choice(f"option of {method}", name, known)
        if isinstance(known[name].default, bool) and not isinstance(value, bool):
            raise MassmapError(f"The option {name} of {method} is true or false, not {value!r}.")


def reconstruct(
    shear: ShearMap,
    method: str | Callable[..., Any] = DEFAULT,
    spectrum: Spectrum | None = None,
    *,
    errors: int = 0,
    seed: int = 0,
    reduced_shear: bool | None = None,
    **options: Any,
) -> MassMap:
    """Map binned shear by any method, with an error map or the reduced shear if wanted.

    Parameters
    ----------
    shear
        The binned shear and its noise.
    method
        One of `METHODS`, other than "glimpse". Or your own: a function, "file.py:name", or a
        command with {shear} and {map}. A function takes the `ShearMap`, then `spectrum` and `seed`
        if it names them, and its own options. It returns a `MassMap`, or the E map as an array.
    spectrum
        The power of the convergence. By default it is estimated from the data.
    errors
        The number of noise realisations behind the map's `rms`, which its signal-to-noise needs.
        MCALens propagates noise by its own rule, and a linear method maps the noise alone. Other
        methods are run again on their own map's shear plus noise. `posterior` has its `std`
        instead.
    seed
        Seeds the random draws.
    reduced_shear
        True takes the data as g = γ/(1 - κ), and sets the map's median to zero. False says that
        they are γ. By default shear that was binned from galaxies is g, and any other is γ.
    **options
        The method's own arguments.

    Returns
    -------
    MassMap
        The method's map.
    """
    method = method_name(method)
    function = method_named(method)
    check_options(method, options)
    check_realisations(errors)
    if not takes(method, "shear"):
        raise MassmapError(f"{method} works on galaxies, not on binned shear. Give it a catalogue.")
    if takes(method, "spectrum"):
        if spectrum is None and method not in _FIT_THEIR_OWN:
            from massmap.methods.shared.power import estimate_spectrum

            spectrum = estimate_spectrum(shear)
        options["spectrum"] = spectrum
    if takes(method, "seed"):
        options["seed"] = seed
    noisy, tolerance = described(method).noisy, described(method).rough_tolerance
    # The passes need E alone, which is the same without the B map.
    passing = options | ({"b_mode": False} if takes(method, "b_mode") else {})
    rough = {"tolerance": tolerance} if tolerance else {}
    linear = reduced.linearised_as_asked(
        [shear],
        reduced_shear,
        lambda one: [function(one[0], **passing)],
        noisy,
        first=lambda one: [function(one[0], **passing | rough)],
    )
    if linear:
        return reduced.levelled(_with_errors(method, linear[0], errors, seed, options))
    mass = _with_errors(method, shear, errors, seed, options)
    if reduced_shear is None:
        reduced.warn_if_strong(shear, mass, noisy)
    return mass


def e_details(
    shear: ShearMap,
    method: str,
    spectrum: Spectrum | None,
    options: Mapping[str, Any],
    details: Details,
) -> Array:
    """Map the shear, taken as γ unless the options say otherwise, and return E's `details`.

    A method whose module has a function `e_modes` gives its modes directly. On the sphere that
    saves two transforms.
    """
    options = {"reduced_shear": False, **options}
    e_modes = (
        getattr(import_module(METHODS[method]), "e_modes", None) if method in METHODS else None
    )
    if e_modes and not options["reduced_shear"]:
        own = {name: value for name, value in options.items() if takes(method, name)}
        return details.of_modes(e_modes(shear, **own), shear.geometry)
    if takes(method, "b_mode"):
        options["b_mode"] = False  # E is the same either way
    return details.of_map(reconstruct(shear, method, spectrum, **options).e)


def _with_errors(
    method: str,
    shear: ShearMap,
    errors: int,
    seed: int,
    options: dict[str, Any],
) -> MassMap:
    function = method_named(method)
    if takes(method, "errors"):
        return function(shear, errors=errors, **options)
    mass = function(shear, **options)
    if not errors or mass.std is not None:
        return mass
    model = shear.with_gamma(shear.geometry.shear_of(mass.e))
    if described(method).linear:
        model = shear.with_gamma(np.zeros_like(shear.gamma))
        quick = {"b_mode": False, "tolerance": NOISE_TOLERANCE}
        options = options | {name: value for name, value in quick.items() if takes(method, name)}

    def rerun(rng: np.random.Generator) -> Array:
        return function(model.realisation(rng), **options).e

    parameters = mass.parameters | {"errors": errors, "seed": seed}
    return replace(mass, rms=scatter(rerun, errors, seed), parameters=parameters)
