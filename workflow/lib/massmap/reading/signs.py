"""Which sign convention the data favour.

Lensing makes E modes, and the wrong relative sign of e1 and e2 shares them evenly with B. Mass
is concentrated, so κ is skewed to the positive, and the wrong overall sign reverses that. Both
are weighed against the same data with every pixel's shear turned at random.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from massmap.errors import check_choice, warn
from massmap.maps import ShearMap
from massmap.support.arrays import Array, ratio
from massmap.support.conventions import CONVENTIONS
from massmap.support.progress import track

DECISIVE = 3.5
"""In standard deviations of the rotated data."""
_ROTATIONS = 64
_SIGMAS = (1, 2, 4)
_OPPOSITE = {"east": "healpix", "west": "iau"}


@dataclass(frozen=True)
class Evidence:
    """By convention, in standard deviations: the excess of E power over B, and the skewness."""

    excess: dict[str, float]
    skewness: dict[str, float]

    @classmethod
    def pooled(cls, fields: "list[Evidence]") -> "Evidence":
        """Of separate fields together."""
        excess, skewness = (
            {n: sum(getattr(f, kind)[n] for f in fields) / len(fields) ** 0.5 for n in CONVENTIONS}
            for kind in ("excess", "skewness")
        )
        return cls(excess, skewness)

    @property
    def allowed(self) -> list[str]:
        """The conventions that the data do not contradict."""
        best = max(self.excess.values())
        close = [name for name, z in self.excess.items() if best - z < DECISIVE or best < DECISIVE]
        if len(close) == len(CONVENTIONS):
            return close
        return [name for name in close if self.skewness[name] > -DECISIVE]

    @property
    def verdict(self) -> str | None:
        """The convention, if the data leave only one."""
        return self.allowed[0] if len(self.allowed) == 1 else None


def weigh(signed: Callable[[str], ShearMap], seed: int = 0) -> Evidence:
    """Weigh the conventions, given a function that bins the data under one."""
    shears = {name: signed(name) for name in _OPPOSITE}
    shear, rng = shears["east"], np.random.default_rng(seed)
    geometry, mask = shear.geometry, shear.geometry.embed(shear.mask)
    filters = [geometry.gaussian(sigma) - geometry.gaussian(4 * sigma) for sigma in _SIGMAS]
    whitening = 1 / np.sqrt(shear.variance)

    def moments(gamma: Array) -> Array:
        modes = geometry.shear_adjoint(geometry.embed((gamma * whitening).astype(geometry.complex)))
        rows = []
        for gain in filters:
            e, b = (to(modes * gain)[mask].astype(float) for to in (geometry.e_map, geometry.b_map))
            power = max(np.mean(e * e), 1e-100)
            rows.append((power - np.mean(b * b), np.mean(e * e * e) / power**1.5))
        return np.array(rows)

    turns = (
        np.exp(2j * np.pi * rng.random(shear.mask.shape)) for _ in track(range(_ROTATIONS), "signs")
    )
    null = np.array([moments(shear.gamma * turn) for turn in turns])
    scatter = np.sqrt(np.mean(null**2, axis=0))
    joint = np.sqrt(np.mean(ratio(null, scatter).sum(axis=1) ** 2, axis=0))
    excess, skewness = {}, {}
    for name, opposite in _OPPOSITE.items():
        power, skew = ratio(ratio(moments(shears[name].gamma), scatter).sum(axis=0), joint)
        excess[name] = excess[opposite] = float(power)
        skewness[name], skewness[opposite] = float(skew), -float(skew)
    return Evidence({n: excess[n] for n in CONVENTIONS}, {n: skewness[n] for n in CONVENTIONS})


def choose(evidence: Evidence, given: str | None, usual: str = "west") -> tuple[str, str]:
    """The convention to use, and why. Warns unless the data or the user settle it in agreement."""
    allowed = " or ".join(evidence.allowed)
    if given is not None:
        check_choice("convention", given, CONVENTIONS)
        if given not in evidence.allowed:
            warn(
                f"The data contradict the convention {given}: they point to {allowed}. "
                "The map will have the wrong sign or mix E with B; see `massmap inspect`."
            )
        return given, "as given"
    if evidence.verdict:
        return evidence.verdict, "from the data"
    chosen = (
        usual
        if usual in evidence.allowed
        else max(evidence.allowed, key=evidence.skewness.__getitem__)
    )
    warn(
        f"The data do not settle the sign convention (it may be {allowed}), so {chosen} is "
        "assumed. Check the catalogue's documentation and give --convention."
    )
    return chosen, "assumed"
