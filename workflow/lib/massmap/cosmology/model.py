"""The user's cosmology, from a name, from parameters, or from an astropy or CCL object."""

import math
import re
from dataclasses import dataclass, field, fields, replace
from functools import cache
from typing import Any

from massmap.core.errors import MassmapError, check_choice, warn
from massmap.core.messages import Message

_RANGES = {
    "Om0": (0.05, 1),
    "H0": (20, 150),
    "Ob0": (0, 0.2),
    "Ode0": (0, 1.2),
    "w0": (-3, -0.3),
    "wa": (-3, 3),
    "sigma8": (0.2, 2),
    "ns": (0.5, 1.5),
    "Tcmb0": (0, 3),
    "Neff": (0, 10),
    "m_nu": (0, 3),
}
"""Each parameter's plausible range. A value outside is a slip, such as h for H₀."""
_ALIASES = {"omega_m": "Om0", "om": "Om0", "omega_b": "Ob0", "n_s": "ns", "sigma_8": "sigma8"}
_ALIASES |= {"w": "w0", "omega_k": "Ok0", "mnu": "m_nu"}
_DERIVED = ("h", "S8", "Ok0")
_S8_PIVOT = 0.3
_EV_PER_DENSITY = 93.14
"""The neutrinos' summed mass over Ω_ν·h²."""


@dataclass(frozen=True)
class Cosmology:
    """Parameters by astropy's names. `Ode0` is None in a flat universe; `m_nu` is a sum, in eV."""

    Om0: float = 0.3
    H0: float = 70
    Ob0: float = 0.045
    Ode0: float | None = None
    w0: float = -1
    wa: float = 0
    sigma8: float = 0.8
    ns: float = 0.96
    Tcmb0: float = 0
    Neff: float = 3.046
    m_nu: float = 0
    name: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        for key, (low, high) in _RANGES.items():
            value = getattr(self, key)
            if value is not None and not low <= value <= high:
                raise MassmapError(
                    Message(
                        "The cosmology has {key} = {value:g}, outside {low:g} to {high:g}. Check "
                        "{--cosmology}; H0 is in km/s/Mpc.",
                        key=key,
                        value=value,
                        low=low,
                        high=high,
                    )
                )
        if self.Ob0 >= self.Om0:
            raise MassmapError("The cosmology has Ob0 above Om0, which includes it. Lower Ob0.")

    def __str__(self) -> str:
        """Its name, or parameters that `cosmology_of` reads back."""
        if self.name:
            return self.name
        shown = [
            each.name
            for each in fields(self)
            if each.name in ("Om0", "H0", "sigma8") or getattr(self, each.name) != each.default
        ]
        return ",".join(f"{key}={getattr(self, key):.10g}" for key in shown)

    @property
    def h(self) -> float:
        """H₀ over 100 km/s/Mpc."""
        return self.H0 / 100

    @property
    def matter_density(self) -> float:
        """Ωm as lensing counts it: `Om0`, and the massive neutrinos."""
        return self.Om0 + self.m_nu / _EV_PER_DENSITY / self.h**2

    @property
    def S8(self) -> float:
        """σ8·√(Ωm/0.3), the amplitude that lensing measures best."""
        return self.sigma8 * math.sqrt(self.matter_density / _S8_PIVOT)

    def but(self, **changes: Any) -> "Cosmology":
        """A copy with other parameters, and no name."""
        return replace(self, name="", **changes)


DEFAULT = Cosmology()


@cache
def _named(name: str) -> Cosmology:
    from astropy.cosmology import realizations

    known = {each.lower(): each for each in realizations.available}
    check_choice("cosmology", known.get(name.lower(), name), known.values())
    name = known[name.lower()]
    return replace(_from_astropy(getattr(realizations, name)), name=name)


def _from_astropy(model: Any) -> Cosmology:
    if not re.fullmatch("(Flat)?(Lambda|w|w0wa)CDM", type(model).__name__):
        raise MassmapError(
            f"The cosmology is a {type(model).__name__}. Give ΛCDM, or one with w0 and wa."
        )
    return Cosmology(
        Om0=float(model.Om0),
        H0=float(model.H0.value),
        Ob0=float(model.Ob0 or DEFAULT.Ob0),
        Ode0=None if model.is_flat else float(model.Ode0),
        w0=float(getattr(model, "w0", -1)),
        wa=float(getattr(model, "wa", 0)),
        sigma8=float(model.meta.get("sigma8", DEFAULT.sigma8)),
        ns=float(model.meta.get("n", DEFAULT.ns)),
        Tcmb0=float(model.Tcmb0.value),
        Neff=float(model.Neff) if model.Tcmb0.value else DEFAULT.Neff,
        m_nu=0 if model.m_nu is None else float(model.m_nu.value.sum()),
    )


def _from_ccl(model: Any) -> Cosmology:
    effects = {"baryons": "baryons", "modified gravity": "mg_parametrization"}
    for name, attribute in effects.items():
        effect = getattr(model, attribute, None)
        if effect is not None and (name == "baryons" or effect.mu_0 or effect.sigma_0):
            warn(f"The CCL cosmology's model of {name} is left out.", about="cosmology")
    sigma8 = model["sigma8"]
    if not sigma8 > 0:  # it was given A_s
        try:
            sigma8 = model.sigma8()
        except Exception as error:
            raise MassmapError(f"CCL cannot find σ8 from A_s ({error}). Give sigma8.") from None
    return Cosmology(
        Om0=float(model["Omega_c"] + model["Omega_b"]),
        H0=100 * float(model["h"]),
        Ob0=float(model["Omega_b"]),
        Ode0=float(model["Omega_l"]) if model["Omega_k"] else None,
        w0=float(model["w0"]),
        wa=float(model["wa"]),
        sigma8=float(sigma8),
        ns=float(model["n_s"]),
        Tcmb0=float(model["T_CMB"]),
        Neff=float(model["Neff"]),
        m_nu=float(sum(model["m_nu"])),
    )


def _parameters(parts: list[str]) -> dict[str, float]:
    known = {name.lower(): name for name in (*_RANGES, *_DERIVED)} | _ALIASES
    values = {}
    for part in parts:
        key, _, text = part.partition("=")
        try:
            value = float(text)
        except ValueError:
            raise MassmapError(
                f'The cosmology has {part!r}. Write it like "Om0=0.27,H0=72,sigma8=0.8".'
            ) from None
        key = known.get(key.lower(), key)
        check_choice("cosmological parameter", key, (*_RANGES, *_DERIVED))
        if key in values:
            raise MassmapError(f"The cosmology gives {key} twice. Give it once.")
        values[key] = value
    return values


def _from_text(text: str) -> Cosmology:
    parts = re.sub(r"\s*=\s*", "=", text).replace(",", " ").replace(";", " ").split()
    base = _named(parts.pop(0)) if parts and "=" not in parts[0] else DEFAULT
    values = _parameters(parts)
    for derived, own in zip(_DERIVED, ("H0", "sigma8", "Ode0"), strict=True):
        if derived in values and own in values:
            raise MassmapError(f"The cosmology gives both {derived} and {own}. Give one.")
    if not values:
        return base
    if "h" in values:
        values["H0"] = 100 * values.pop("h")
    S8, curvature = values.pop("S8", None), values.pop("Ok0", None)
    model = base.but(**values)
    if S8 is not None:
        model = model.but(sigma8=S8 * math.sqrt(_S8_PIVOT / model.matter_density))
    if curvature:
        from massmap.cosmology.distances import universe

        # What a flat universe leaves for dark energy, after its radiation and neutrinos too.
        model = model.but(Ode0=float(universe(model.but(Ode0=None)).Ode0) - curvature)
    return model


def cosmology_of(given: Any) -> Cosmology:
    """The cosmology that a user means. None is the default."""
    if given is None:
        return DEFAULT
    if isinstance(given, Cosmology):
        return given
    if isinstance(given, str):
        return _from_text(given)
    library = type(given).__module__.partition(".")[0]
    if library == "pyccl":
        return _from_ccl(given)
    if library == "astropy" and hasattr(given, "Om0"):
        from astropy.cosmology import realizations

        own = _from_astropy(given)
        published = given.name in realizations.available and _named(given.name) == own
        return _named(given.name) if published else own
    raise MassmapError(
        f"The cosmology is a {type(given).__name__}. Give a name such as Planck18, parameters such "
        'as "Om0=0.27,H0=72", or an astropy or CCL cosmology.'
    )
