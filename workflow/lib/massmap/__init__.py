"""Weak-lensing mass maps from galaxy shapes, on the plane and the sphere.

Names are imported on first use, so that a job loads only the libraries that it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from massmap.methods import METHODS

if TYPE_CHECKING:
    from massmap.binning import bin_catalogue as bin_catalogue
    from massmap.catalogue import Catalogue as Catalogue
    from massmap.errors import ConvergenceWarning as ConvergenceWarning
    from massmap.errors import MassmapError as MassmapError
    from massmap.errors import MassmapWarning as MassmapWarning
    from massmap.geometry.plane import Plane as Plane
    from massmap.geometry.sphere import Sphere as Sphere
    from massmap.io.catalogues import read_catalogue as read_catalogue
    from massmap.io.products import read_map as read_map
    from massmap.io.products import read_shear as read_shear
    from massmap.io.products import write_map as write_map
    from massmap.io.products import write_shear as write_shear
    from massmap.maps import MassMap as MassMap
    from massmap.maps import ShearMap as ShearMap
    from massmap.methods.agnostic import agnostic_spectrum as agnostic_spectrum
    from massmap.methods.glimpse import glimpse as glimpse
    from massmap.methods.inpainting import fastlens as fastlens
    from massmap.methods.inpainting import giks as giks
    from massmap.methods.inpainting import gks as gks
    from massmap.methods.inpainting import inpainted_wiener as inpainted_wiener
    from massmap.methods.kaiser_squires import kaiser_squires as kaiser_squires
    from massmap.methods.learned import learned as learned
    from massmap.methods.mcalens import mcalens as mcalens
    from massmap.methods.posterior import posterior as posterior
    from massmap.methods.sparse import sparse as sparse
    from massmap.methods.wiener import wiener as wiener
    from massmap.metrics import error_versus_scale as error_versus_scale
    from massmap.power import estimate_spectrum as estimate_spectrum
    from massmap.reconstruction import reconstruct as reconstruct
    from massmap.spectrum import Spectrum as Spectrum
    from massmap.statistics import aperture_mass as aperture_mass
    from massmap.statistics import b_mode_test as b_mode_test
    from massmap.statistics import find_peaks as find_peaks
    from massmap.statistics import starlet_statistics as starlet_statistics

__version__ = "0.1.0"

_MODULES = {
    "binning": ["bin_catalogue"],
    "catalogue": ["Catalogue"],
    "errors": ["ConvergenceWarning", "MassmapError", "MassmapWarning"],
    "geometry.plane": ["Plane"],
    "geometry.sphere": ["Sphere"],
    "io.catalogues": ["read_catalogue"],
    "io.products": ["read_map", "read_shear", "write_map", "write_shear"],
    "maps": ["MassMap", "ShearMap"],
    "methods.agnostic": ["agnostic_spectrum"],
    "metrics": ["error_versus_scale"],
    "power": ["estimate_spectrum"],
    "reconstruction": ["reconstruct"],
    "spectrum": ["Spectrum"],
    "statistics": ["aperture_mass", "b_mode_test", "find_peaks", "starlet_statistics"],
}
_HOMES = {name: f"massmap.{module}" for module, names in _MODULES.items() for name in names}
_HOMES |= METHODS
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'massmap' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
