"""The mapping methods. A new one is a module here and a line in this table."""

METHODS = {
    "kaiser_squires": "massmap.methods.kaiser_squires",
    "wiener": "massmap.methods.wiener",
    "sparse": "massmap.methods.sparse",
    "mcalens": "massmap.methods.mcalens",
    "fast_mcalens": "massmap.methods.fast_mcalens",
    "ks_plus": "massmap.methods.inpainting",
    "gks": "massmap.methods.inpainting",
    "fastlens": "massmap.methods.inpainting",
    "giks": "massmap.methods.inpainting",
    "inpainted_wiener": "massmap.methods.inpainting",
    "glimpse": "massmap.methods.glimpse",
    "posterior": "massmap.methods.posterior",
    "learned": "massmap.learning.learned",
}
CORRELATED_NOISE = ("wiener", "mcalens", "fast_mcalens", "inpainted_wiener")
"""The methods that model a `noise_spectrum`."""
TOGETHER = ("wiener", "fast_mcalens")
"""The methods that can map redshift bins together."""
