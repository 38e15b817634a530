"""The mapping methods. A new one is a module here and an entry in this table.

The table loads no numerical library, so the command line and the workflow can read it at once.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Method:
    """What the rest of the package needs to know of a method.

    Parameters
    ----------
    module
        Where its function is, under `massmap`.
    signature
        The names of that function's arguments.
    correlated_noise
        Whether it models a `noise_spectrum`.
    together
        Whether it can map redshift bins together.
    noisy
        Whether it has no prior, so that its map keeps the noise.
    cost
        Its run time over MCALens's, where that is well above 1.
    bytes_per_pixel
        The memory that a job should ask for.
    """

    module: str
    signature: str
    correlated_noise: bool = False
    together: bool = False
    noisy: bool = False
    cost: float = 1
    bytes_per_pixel: int = 400

    @property
    def arguments(self) -> list[str]:
        """The names of its arguments."""
        return self.signature.split()


TABLE = {
    "kaiser_squires": Method("methods.kaiser_squires", "shear smoothing", noisy=True),
    "wiener": Method(
        "methods.wiener",
        "shear spectrum iterations stationary joint b_mode tolerance max_iterations",
        correlated_noise=True,
        together=True,
    ),
    "sparse": Method("methods.sparse", "shear iterations threshold b_mode"),
    "mcalens": Method(
        "methods.mcalens",
        "shear spectrum iterations threshold sparse_b detection lone_spikes errors seed",
        correlated_noise=True,
    ),
    "fast_mcalens": Method(
        "methods.fast_mcalens",
        "shear spectrum iterations threshold detection b_mode tolerance errors seed",
        correlated_noise=True,
        together=True,
    ),
    "ks_plus": Method("methods.inpainting", "shear iterations", noisy=True),
    "gks": Method("methods.inpainting", "shear iterations", noisy=True),
    "fastlens": Method("methods.inpainting", "shear iterations", noisy=True),
    "giks": Method("methods.inpainting", "shear iterations", noisy=True),
    "inpainted_wiener": Method(
        "methods.inpainting", "shear spectrum iterations fill", correlated_noise=True
    ),
    "glimpse": Method(
        "methods.glimpse",
        "catalogue geometry threshold iterations reweightings positive reduced_shear flexion "
        "lens_redshift debias errors seed cosmology",
        cost=70,
        bytes_per_pixel=4000,
    ),
    "posterior": Method(
        "methods.posterior",
        "shear spectrum seed prior iterations samples",
        cost=12,
        bytes_per_pixel=4000,
    ),
    "learned": Method("learning.learned", "shear model", bytes_per_pixel=4000),
}

DEFAULT = "mcalens"
"""Of `reconstruct`: the paper's method."""
QUICK_DEFAULT = "fast_mcalens"
"""Of `analyse`, and of bins mapped together."""

METHODS = {name: f"massmap.{method.module}" for name, method in TABLE.items()}
"""Each method's name, and the module that holds its function."""
TOGETHER = tuple(name for name, method in TABLE.items() if method.together)
CORRELATED_NOISE = tuple(name for name, method in TABLE.items() if method.correlated_noise)


def default_method(quick: bool) -> str:
    """The method to use when none is named: `quick` for an analysis, or for bins together."""
    return QUICK_DEFAULT if quick else DEFAULT


def takes(method: str, argument: str) -> bool:
    """Whether a method's function has this argument."""
    return argument in TABLE[method].arguments
