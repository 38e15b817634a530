"""The mapping methods. A new one is a module here and a line in this table."""

METHODS = {
    "kaiser_squires": "massmap.methods.kaiser_squires",
    "wiener": "massmap.methods.wiener",
    "sparse": "massmap.methods.sparse",
    "mcalens": "massmap.methods.mcalens",
    "gks": "massmap.methods.inpainting",
    "fastlens": "massmap.methods.inpainting",
    "giks": "massmap.methods.inpainting",
    "inpainted_wiener": "massmap.methods.inpainting",
    "glimpse": "massmap.methods.glimpse",
    "posterior": "massmap.methods.posterior",
    "learned": "massmap.learning.learned",
}
