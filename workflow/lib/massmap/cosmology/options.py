"""The option that gives the cosmology."""

from dataclasses import dataclass
from typing import Any

from massmap.cosmology.model import DEFAULT, Cosmology, cosmology_of
from massmap.support.options import TEXT, Options, option


def _as_text(given: Any) -> str:
    return str(cosmology_of(given))


@dataclass(frozen=True, kw_only=True)
class CosmologyOptions(Options):
    """The universe behind every distance and theory spectrum."""

    cosmology: Any = option(
        TEXT,
        "Use this cosmology: an astropy name such as Planck18, or parameters such as "
        "'Om0=0.27,H0=72,sigma8=0.8'. Python also takes an astropy or CCL object.",
        f"flat, with {DEFAULT}",
        "MODEL",
        prepare=_as_text,
        stages=("cosmology", "map", "test", "tiles", "clusters", "power", "suite"),
    )

    @property
    def chosen_cosmology(self) -> Cosmology:
        """The cosmology that is given, or else the default."""
        return cosmology_of(self.cosmology)
